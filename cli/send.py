import os
import stat
import sys
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from pacecast.cli import logs, options, tables
from pacecast.cli.channel_options import channel_options
from pacecast.cli.progress import sender_progress
from pacecast.cli.running import run
from pacecast.protocol.errors import InputError, TransferError

if TYPE_CHECKING:
    from pacecast.channel.loss.models import Channel
    from pacecast.sender import Outcome

_WALL_ONLY = (
    "receivers",
    "rate",
    "repair",
    "one_way",
    "redundancy",
    "name",
    "key_file",
    "sign",
    "ttl",
    "spool",
    "on_lag",
)


class _Send(click.Command):
    """The options from --clock on are an experiment's, which `emulate` and Compose pass."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        first = [parameter.name for parameter in self.params].index("clock")
        self.slot_only = [str(parameter.name) for parameter in self.params[first + 1 :]]
        for option in self.params[first:]:
            assert isinstance(option, click.Option)
            option.hidden = True


@click.command(cls=_Send)
@click.argument("source", metavar="PATH...|-", nargs=-1)
@click.option(
    "--to",
    required=True,
    multiple=True,
    metavar="HOST[:PORT]",
    help="A multicast group, or once for each unicast receiver.  [default port: 7477]",
)
@click.option("--receivers", type=int, metavar="N", help="Wait for N.  [default: one per --to]")
@options.rate_option
@options.repair_option
@options.one_way_option
@options.redundancy_option
@click.option(
    "--beta",
    metavar="B",
    help="Modes: fastest, adaptive, fair or a vector.  "
    "[default: fastest for a file, adaptive for a pipe]",
)
@click.option(
    "--scheme", metavar="NAME", help="paper or lookahead.  [default: lookahead only for a pipe]"
)
@click.option(
    "--name",
    metavar="NAME",
    help="What receivers call it; for several paths, their folder.  [default: its own]",
)
@click.option("--sign", metavar="KEY", help="Sign it with an Ed25519 key from ssh-keygen.")
@options.host_options
@click.option("--ttl", default=1, show_default=True, help="How many hops multicast may take.")
@click.option("--mtu", type=int, help="Largest IP packet.  [default: 1500, or the route's if less]")
@click.option(
    "--listen", metavar="HOST:PORT", help="Where feedback comes to.  [default port: 7478, if free]"
)
@click.option(
    "--spool",
    type=options.SIZE,
    default="256M",
    show_default=True,
    help="For a pipe: how far a receiver can lag, in bytes kept on disk.",
)
@click.option(
    "--on-lag",
    type=click.Choice(["wait", "drop"]),
    default="wait",
    show_default=True,
    help="What to do about a receiver that is a whole spool behind.",
)
@options.field_option
@options.resolve_option
@options.json_option
@logs.log_options
@click.option(
    "--clock",
    type=click.Choice(["wall", "slot"]),
    default="wall",
    help="slot runs an exact experiment through a relay, with the options below.",
)
@channel_options(required=False)
@options.length_options
@options.window_option
@options.seed_option
@options.slot_log_option
@options.report_option
def send(clock: str, as_json: bool, timeout: float | None, wait: float | None, **given: Any) -> int:
    """Send files, folders, or standard input, to many receivers at once.

    \b
    Examples: pacecast send disk.img --to 239.255.74.77 --receivers 3
              pacecast send photos notes.txt --to host1 --to host2
              zcat disk.img.gz | pacecast send - --to host1
    """
    context = click.get_current_context()
    assert isinstance(context.command, _Send)
    for name in _WALL_ONLY if clock == "slot" else context.command.slot_only:
        if context.get_parameter_source(name) != ParameterSource.DEFAULT:
            other = "wall" if clock == "slot" else "slot"
            raise InputError(f"--{name.replace('_', '-')} is only for --clock {other}")
        given.pop(name, None)
    given |= options.limits_of(timeout, wait) | {"on_event": logs.EventLog()}
    channel = given.pop("channel")
    if clock == "wall":
        return _on_wall(as_json, **given)
    if len(paths := given.pop("source")) > 1:
        raise InputError("--clock slot takes one FILE")
    return _on_slots(channel, as_json, paths[0] if paths else None, **given)


def _on_wall(
    as_json: bool,
    source: tuple[str, ...],
    key_file: str | None,
    spool: float,
    **given: Any,
) -> int:
    from pacecast import sender
    from pacecast.channel.local.keys import read_key

    if not source:
        raise InputError(
            "there is nothing to send: name a FILE or a folder, or - for standard input"
        )
    if len(source) > 1 and "-" in source:
        raise InputError("standard input cannot go together with other paths: send it alone")
    given |= {"spool": int(spool)}
    given |= {"key": None if key_file is None else read_key(key_file)}
    opened = _opened(source[0]) if len(source) == 1 else source
    if isinstance(opened, str | tuple):
        for option in ("spool",) if given["one_way"] else ("spool", "on_lag"):
            logs.warn_unused(option, "it is for a pipe, and a file's receivers can lag at will")
    if given["redundancy"] == "endless":
        logs.warn_unused("timeout", "an endless sender never gives up")
    latest: list[Outcome] = []
    try:
        with sender_progress(named=True) as show:

            def remember(outcome: "Outcome") -> None:
                latest[:] = [outcome]
                show(outcome)

            return _status(run(sender.send(opened, on_progress=remember, **given)))
    finally:  # an endless stream ends with Ctrl-C, and that deserves its table too
        for outcome in latest:
            counts = {"slots": outcome.slots, "feedback_bytes": outcome.feedback_bytes}
            logs.logger().debug("counted", **counts, dropped=outcome.dropped)
            with logs.printing_result():
                tables.print_json(outcome.to_json()) if as_json else tables.print_outcome(outcome)


def _opened(source: str) -> str | AsyncIterator[bytes]:
    from pacecast.channel.local.pipes import read_pipe

    if source == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed: pipe something in, or name a FILE")
        fd = sys.stdin.fileno()
        return read_pipe(fd, may_be_empty=not stat.S_ISBLK(os.fstat(fd).st_mode))
    kind = stat.S_IFMT(os.stat(source).st_mode) if os.path.exists(source) else None
    if kind in (stat.S_IFIFO, stat.S_IFCHR):
        try:
            return read_pipe(os.open(source, os.O_RDONLY), may_be_empty=kind == stat.S_IFIFO)
        except OSError as error:
            raise InputError(f"cannot read {source}: {error.strerror}") from None
    return source


def _on_slots(channel: "Channel | None", as_json: bool, source: str | None, **given: Any) -> int:
    from pacecast.lab.experiment import Experiment
    from pacecast.lab.report import reporting
    from pacecast.lab.run import run_of
    from pacecast.sender.slots.service import send_slots

    if channel is None:
        raise InputError("--clock slot needs the relay's --mu or --trace, to rank the receivers")
    coding = {name: given.pop(name) for name in ("beta", "slots", "window", "field", "seed")}
    coding["arrivals"] = given.pop("arrivals")
    scheme, file = given.pop("scheme") or "paper", source is not None
    experiment = Experiment.of(
        channel, packets=given["packets"], file=file, scheme=scheme, **coding
    )
    outputs = given.pop("report"), given.pop("slot_log")
    waits: list[Any] = []
    with (
        reporting(*outputs, "live run over UDP", source) as reporter,
        sender_progress(experiment.slots) as show,
    ):
        given |= {"plan": experiment.plan, "rates": channel.rates, "slots": experiment.slots}
        given["on_waits"] = waits.extend
        outcome = run(send_slots(source, slot_log=reporter.slot_log, on_progress=show, **given))
        if reporter.page and not outcome.error:
            reporter.finish(experiment, run_of(experiment, outcome, waits))
    with logs.printing_result():
        if logs.choices.supervised:
            tables.print_json(outcome.to_json() | {"waits": waits})
        elif not outcome.error:
            tables.print_run(run_of(experiment, outcome, waits), as_json)
    return _status(outcome)


def _status(outcome: "Outcome") -> int:
    if outcome.ok:
        return 0
    total = max(outcome.expected, len(outcome.receivers))
    missing = total - sum(receiver.verified for receiver in outcome.receivers)
    raise TransferError(outcome.error or f"{missing} of {total} receivers have no verified copy")
