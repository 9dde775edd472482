"""The page of a `netsim` run: the rate, the queues and each receiver's progress, over time."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import asdict

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pacecast.channel.link import Impairments
from pacecast.channel.loss.models import Channel
from pacecast.lab.outputs import StrPath, rows_of
from pacecast.lab.pages import charts
from pacecast.lab.pages.page import Page, listed
from pacecast.lab.report.command import channel_words
from pacecast.lab.virtual.result import VirtualOutcome
from pacecast.lab.virtual.timeline import Timeline
from pacecast.sender.coding.plan import label

_MOST_LINES = 8
_RATE_POINTS = 200
_PACKETS_A_POINT = 20_000  # bytes; with fewer, a rate shows single packets
_TIMES = "delay", "jitter", "queue"


def write_report(
    path: StrPath,
    outcome: VirtualOutcome,
    channel: Channel,
    faults: Impairments,
    options: Mapping[str, object],
) -> None:
    receivers, timeline = outcome.receivers, outcome.timeline
    title = f"{outcome.size:,} bytes to {len(receivers)} receiver{'s' * (len(receivers) > 1)}"
    page = Page("network simulation", title, outcome.summary)
    facts = {"channel rates": listed(channel.rates), "round trip": f"{2000 * faults.delay:g} ms"}
    if faults.bandwidth:
        facts["bandwidth"] = f"{listed([rate / 1e6 for rate in faults.bandwidth])} Mbit/s"
    facts |= {"repair": outcome.repair, "slots": f"{outcome.slots:,}"}
    page.facts(facts | {"seed": options["seed"]})
    if timeline and len(timeline.seconds) > 1:
        page.section("Over time")
        some = f"{_MOST_LINES} receivers hold" if len(receivers) > _MOST_LINES else "receivers hold"
        caption = f"What the sender sends, the wait in each bottleneck, and what {some}."
        page.fitted("time", lambda: _figure(outcome, timeline, faults), caption)
    page.section("Receivers")
    columns: dict[str, Iterable[object]] = {
        "receiver": [r.name for r in receivers],
        "result": [r.state for r in receivers],
        "channel rate": channel.rates,
        "share heard": [float(r.mu) for r in receivers],
        "seconds": [r.seconds for r in receivers],
        "over limit": [r.over_limit for r in receivers],
    }
    page.table(rows_of(**columns), left=2)
    for receiver in [r for r in receivers if r.detail][:_MOST_LINES]:
        page.note(f"{receiver.name}: {receiver.detail}")
    page.text(
        "A receiver's limit is size / (channel rate x the narrower of rate and bandwidth). Its "
        "time over that ends when it has its copy"
        + (", and its seconds when the sender knows." if outcome.feedback_bytes else ".")
    )
    page.section("To repeat it")
    losses, gaps = channel_words(channel)
    page.code(shlex.join(["pacecast", "netsim", *losses, *_words(faults, options)]))
    for gap in gaps:
        page.note(gap)
    page.write(path)


def _words(faults: Impairments, options: Mapping[str, object]) -> list[str]:
    defaults = asdict(Impairments())
    given = {name: value for name, value in asdict(faults).items() if value != defaults[name]}
    given |= {name: f"{given[name]!r}s" for name in _TIMES if name in given}
    given |= {**options, "rate": options["rate"] or "max"}
    if isinstance(share := given.get("redundancy"), float | int):
        given["redundancy"] = f"{100 * share:g}%"
    words = []
    for name, value in given.items():
        if isinstance(value, tuple | list | np.ndarray):
            value = ",".join(repr(float(item)) for item in value)
        if isinstance(value, bool):
            words += [f"--{name.replace('_', '-')}"] * value
        elif value is not None:
            text = str(value) if isinstance(value, str | int | float) else label(value)
            words += [f"--{name.replace('_', '-')}", text]
    return words


def _figure(outcome: VirtualOutcome, timeline: Timeline, faults: Impairments) -> Figure:
    seconds, queues = timeline.seconds, timeline.queue_delay.shape[1]
    figure, grid = charts.panels(3 if queues else 2, columns=1, height=1.9, sharex=True)
    points = np.clip(timeline.sent_bytes[-1] // _PACKETS_A_POINT, 1, _RATE_POINTS)
    step = max(1, int((len(seconds) - 1) // points))
    edges, sent = seconds[::step], timeline.sent_bytes[::step]
    grid[0].stairs(8e-6 * np.diff(sent) / np.diff(edges), edges, baseline=None, color=charts.INK)
    if faults.bandwidth:
        widest = max(faults.bandwidth) / 1e6
        grid[0].axhline(widest, color=charts.GREY, linestyle=":", label="bandwidth")
    grid[0].set(title="Rate", ylabel="Mbit/s")
    count = len(outcome.receivers)
    shown = np.linspace(0, count - 1, min(count, _MOST_LINES)).round().astype(int)
    for index, colour in zip(shown, charts.SERIES, strict=False):
        share = timeline.packets[:, index] / (outcome.packets or 1)
        name = charts.short(outcome.receivers[index].name, 16)
        grid[-1].plot(seconds, share, color=colour, label=name)
        if queues > 1:
            grid[1].plot(seconds, 1000 * timeline.queue_delay[:, index], color=colour, linewidth=1)
    if queues == 1:
        grid[1].plot(seconds, 1000 * timeline.queue_delay[:, 0], color=charts.INK, linewidth=0.8)
    if queues:
        grid[1].set(title="Queueing delay", ylabel="ms")
    grid[-1].set(title="Progress", xlabel="seconds from the first data", xlim=(0, seconds[-1]))
    grid[-1].yaxis.set_major_formatter(PercentFormatter(1))
    for axes in grid:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1] if axes is grid[0] else None)
    charts.legend(figure, columns=9)
    return figure
