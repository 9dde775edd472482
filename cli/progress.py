"""Progress: a bar for each receiver on a terminal, and an occasional log line elsewhere."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from pacecast.cli import logs
from pacecast.cli.logs import CROWD
from pacecast.cli.running import despite_hangup

if TYPE_CHECKING:
    from pacecast.sender import Outcome

_LOG_INTERVAL = 2.0
_MAX_LOGGED = 8
STRAGGLERS = 5


class Row(NamedTuple):
    label: str
    done: int
    total: int | None
    note: str


@contextmanager
def progress_rows() -> Iterator[Callable[[Sequence[Row]], None]]:
    """A function that shows the latest rows."""
    if logs.choices.quiet or logs.choices.supervised:
        yield lambda rows: None
    elif sys.stderr.isatty() and not logs.choices.json:
        with _bars() as show:
            yield show
    else:
        yield _log_lines()


def _log_lines() -> Callable[[Sequence[Row]], None]:
    started = time.monotonic()
    due = started + _LOG_INTERVAL

    def show(rows: Sequence[Row]) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        due = now + max(_LOG_INTERVAL, min(60, (now - started) / 10))
        for row in _slowest(rows, _MAX_LOGGED):
            done = f"{row.done / row.total:.0%}" if row.total else row.done
            logs.logger().info("progress", of=row.label, done=done, detail=row.note)

    return show


@contextmanager
def _bars() -> Iterator[Callable[[Sequence[Row]], None]]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    console, terminal = Console(stderr=True), sys.stderr
    due = 0.0

    def show(rows: Sequence[Row]) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        grid = Table.grid(padding=(0, 1))
        top = max((row.done for row in rows), default=0)
        for row in _slowest(rows, min(CROWD, max(4, console.height - 4))):
            bar = ProgressBar(max(1, row.total or top), row.done, width=min(30, console.width // 5))
            share = f"{row.done / row.total:4.0%}" if row.total else ""
            grid.add_row(Text(row.label), bar, share, Text(row.note, no_wrap=True))
        with despite_hangup(terminal):
            live.update(grid, refresh=True)
        # Drawing shares a thread with the transfer, so it gets at most a fiftieth of the time.
        due = now + max(0.1, 50 * (time.monotonic() - now))

    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    with despite_hangup(terminal):
        live.start()
    try:
        yield show
    finally:
        with despite_hangup(terminal):
            live.stop()


def _slowest(rows: Sequence[Row], count: int) -> Sequence[Row]:
    return rows if len(rows) <= count else sorted(rows, key=lambda row: row.done)[:count]


def _crowd(rows: Sequence[Row], outcome: "Outcome") -> list[Row]:
    """A row for all, with their mean, and one for each straggler."""
    states = Counter(receiver.state for receiver in outcome.receivers)
    note = ", ".join(f"{count:,} {state}" for state, count in sorted(states.items()))
    mean = sum(row.done for row in rows) // len(rows)
    running = [row for row, r in zip(rows, outcome.receivers, strict=True) if r.state == "running"]
    return [Row(f"all {len(rows):,}", mean, rows[0].total, note), *_slowest(running, STRAGGLERS)]


@contextmanager
def sender_progress(
    slots: int | None = None, named: bool = False
) -> Iterator[Callable[["Outcome"], None]]:
    """Shows a sender's receivers. A run of `slots` slots could deliver that many packets."""

    def update(outcome: "Outcome") -> None:
        if logs.choices.supervised:
            logs.logger().info("progress", **outcome.to_json())
            return
        if outcome.repair == "one-way":
            show([Row("sent", outcome.slots, None, f"{outcome.sent_bytes / 1e6:,.1f} MB, one way")])
            return
        rows = []
        for r in outcome.receivers:
            note = f"{r.delivered:,} in order, loss {1 - r.mu if r.heard else 0:.0%}"
            note += f", {r.lag:,} behind" if r.lag else ""
            note = note if r.state == "running" else r.state
            done = r.delivered if outcome.packets is None else max(r.seen, r.delivered)
            label = f"rx{r.number} {r.name[:20]}" if r.name and named else f"rx{r.number}"
            rows.append(Row(label, done, outcome.packets or slots, note))
        show(rows if len(rows) <= CROWD else _crowd(rows, outcome))

    with progress_rows() as show:
        yield update
