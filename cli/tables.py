"""Results on standard output, as a table or as JSON."""

import json
import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from pacecast.cli.logs import CROWD, logger
from pacecast.cli.progress import STRAGGLERS

if TYPE_CHECKING:
    from pacecast.lab import Run
    from pacecast.sender import Outcome, ReceiverOutcome

R = TypeVar("R", bound="ReceiverOutcome")


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def print_table(columns: Mapping[str, Iterable[object]], left: Sequence[str] = ()) -> None:
    """Every cell is shown as plain text, whatever it holds."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in columns:
        table.add_column(heading, justify="left" if heading in left else "right", overflow="fold")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 240).print(table)


def decimals(values: Iterable[float], places: int = 3) -> list[str]:
    return ["-" if math.isnan(value) else f"{value:.{places}f}" for value in values]


def show_beta(beta: Iterable[float]) -> str:
    shown = [f"{round(share, 4):g}" for share in beta]
    return ",".join(shown if len(shown) <= 16 else [*shown[:8], "..."])


def show_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return (
                f"{size:.0f} byte{'s' * (size != 1)}" if unit == "bytes" else f"{size:.1f} {unit}"
            )
        size /= 1000
    return f"{size:.1f} TB"


def show_loss(receiver: "ReceiverOutcome") -> str:
    return f"{1 - receiver.mu:.1%}" if receiver.heard else "-"


def show_result(receiver: "ReceiverOutcome") -> str:
    return f"{receiver.state}: {receiver.detail}" if receiver.detail else receiver.state


def receiver_columns(names: Sequence[str]) -> dict[str, Iterable[object]]:
    from pacecast.lab.run import is_named

    return {"receiver": range(1, len(names) + 1), **({"name": names} if is_named(names) else {})}


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        logger().warning(warning)


def print_run(run: "Run", as_json: bool) -> int:
    """Print an experiment's result, and return the exit status."""
    print_json(run.to_json()) if as_json else _print_figures(run)
    warn(run.warnings)
    return int(not run.ok)


def _print_figures(run: "Run") -> None:
    from pacecast.lab.run import measured

    columns = receiver_columns(run.names) | {
        "channel": decimals(run.mu),
        "predicted": decimals(run.predicted),
        "measured": measured(run, "rates", 3),
        "min-cut": decimals([run.min_cut] * len(run.mu)),
        "ratio": measured(run, "ratios", 3),
    }
    if run.packets is None:
        columns["delivered"] = [f"{count:,.0f}" for count in run.delivered]
    else:
        ends = run.finished_slots
        columns["last slot"] = ["unfinished" if slot is None else f"{slot:,.0f}" for slot in ends]
    print_table(columns, left=("name",))
    if run.arrivals is not None:  # a backlog's delay mostly measures the length of the run
        print()
        waits = {
            "mean delay": measured(run, "delay.mean", 2),
            "median": measured(run, "delay.p50", 0),
            "99%": measured(run, "delay.p99", 0),
            "longest stall": measured(run, "stall.max", 0),
        }
        print_table(receiver_columns(run.names) | waits, left=("name",))
    packets = "" if run.packets is None else f"{run.packets:,} packets in "
    print(f"\n{packets}{run.slots:,} slots, {run.seconds:.1f} s; beta {show_beta(run.beta)}")
    if len(run.runs) > 1:
        print(f"Means of {len(run.runs)} seeds from {run.seed} on, with 95% intervals.")
    print("Rates are packets delivered in order per slot. A block code gives everyone the min-cut.")
    if run.arrivals is not None:
        print("Delay is the slots from a packet's arrival to its delivery in order.")
    if run.caveat:
        print(f"The analysis does not apply: {run.caveat}.")
    if not run.ok:
        print("The slots ran out before every receiver had the whole file.")


def singled_out(receivers: Sequence[R]) -> tuple[Sequence[R], str]:
    """The rows of a table, and for a crowd a summary: only those without a copy and the slowest."""
    if len(receivers) <= CROWD:
        return receivers, ""
    lacking = [r for r in receivers if not r.verified]
    verified = sorted((r for r in receivers if r.verified), key=lambda r: r.seconds)
    lines = ["Shown are the slowest, and those without a copy; --json lists everyone."]
    if len(lacking) > CROWD:
        causes = Counter(map(show_result, lacking))
        lines += [f"{count:,} {cause}" for cause, count in causes.most_common(CROWD)]
    if verified:
        times = [r.seconds for r in verified]
        losses = sorted(1 - r.mu for r in verified if r.heard) or [0]
        lines.append(
            f"Copies took {times[0]:.1f} to {times[-1]:.1f} s, half of them at most "
            f"{times[len(times) // 2]:.1f} s, with {losses[0]:.1%} to {losses[-1]:.1%} loss."
        )
    return [*verified[-STRAGGLERS:], *lacking[:CROWD]], "\n".join(["", *lines])


def print_outcome(outcome: "Outcome") -> None:
    """Who has a verified copy."""
    size = "" if outcome.size is None else f" of {show_size(outcome.size)}"
    sent = f"{show_size(outcome.sent_bytes)} sent in {outcome.seconds:.1f} s"
    if outcome.repair == "one-way" and outcome.seconds:
        print(f"{sent}. The one-way transfer{size} is over: only the receivers know who has a copy")
    elif outcome.receivers:
        _print_receivers(outcome.receivers)
        verified, total = sum(r.verified for r in outcome.receivers), len(outcome.receivers)
        print(f"\n{verified} of {max(total, outcome.expected)} have a verified copy{size}; {sent}")
    else:
        return
    if outcome.sha256:
        print(f"SHA-256 {outcome.sha256}")


def _print_receivers(everyone: Sequence["ReceiverOutcome"]) -> None:
    receivers, summary = singled_out(everyone)
    columns: dict[str, Iterable[object]] = {
        "receiver": [r.number for r in receivers],
        "host": [r.name for r in receivers],
        "address": [r.address for r in receivers],
        "loss": map(show_loss, receivers),
        "seconds": decimals((r.seconds for r in receivers), 1),
        "result": map(show_result, receivers),
    }
    print_table(columns, left=("host", "address", "result"))
    if summary:
        print(summary)
