"""Logs, through structlog, on standard error: readable by default, JSON on request."""

import functools
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

import click

from pacecast.cli.running import despite_hangup, end_with_parent
from pacecast.protocol.events import Event
from pacecast.protocol.machine import printable

CROWD = 32
"""More receivers than this are summed up."""
_BURST = 3
_PERIOD = 10.0
_MAX_KINDS = 2048


@dataclass
class _Choices:
    json: bool = False
    quiet: bool = False
    verbose: bool = False
    supervised: bool = False


choices = _Choices()


def log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that every command with logs or progress takes."""

    @click.option("-q", "--quiet", is_flag=True, help="No progress, and only warnings.")
    @click.option("-v", "--verbose", is_flag=True, help="Log more.")
    @click.option("--log-json", is_flag=True, help="Write logs as JSON lines.")
    @click.option("--supervised", is_flag=True, hidden=True)
    @functools.wraps(command)
    def configured(
        quiet: bool, verbose: bool, log_json: bool, supervised: bool, **rest: Any
    ) -> Any:
        choices.quiet, choices.verbose = quiet, verbose
        choices.json, choices.supervised = log_json or supervised, supervised
        if supervised:
            end_with_parent()
        return command(**rest)

    return configured


class _Stderr:
    """Looks the stream up at each line, because progress bars put their own in its place."""

    def msg(self, line: str) -> None:
        # A closed log must not end a transfer.
        with suppress(OSError, AttributeError), despite_hangup(sys.__stderr__ or sys.stderr):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = msg


@functools.cache
def logger() -> Any:
    import structlog

    stamp = structlog.processors.TimeStamper("iso" if choices.json else "%H:%M:%S", choices.json)
    render: Any = (
        structlog.processors.JSONRenderer()
        if choices.json
        else structlog.dev.ConsoleRenderer(colors=False, sort_keys=False, pad_level=False)
    )
    level = 30 if choices.quiet else 10 if choices.verbose else 20
    return structlog.wrap_logger(
        _Stderr(),
        processors=[structlog.processors.add_log_level, stamp, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )


def printing_result() -> AbstractContextManager[None]:
    """For standard output, once the work is done."""

    def warn(error: OSError) -> None:
        logger().warning("cannot print the result", why=error.strerror)

    return despite_hangup(sys.stdout, warn)


class EventLog:
    """Logs a machine's events. One that recurs, or a crowd's, gets three lines in ten seconds."""

    def __init__(self, detail: bool = False, clock: Callable[[], float] = time.monotonic) -> None:
        self._detail = detail
        self._clock = clock
        self._recent: dict[tuple[str, object], tuple[float, int]] = {}
        self._log = logger()  # now, so that the import does not interrupt a transfer

    def __call__(self, event: Event) -> None:
        if len(self._recent) > _MAX_KINDS:
            self._recent.clear()
        number = event.fields.get("receiver")
        number = min(number, CROWD + 1) if isinstance(number, int) else number
        now, kind = self._clock(), (event.text, number)
        kind = kind if "process" not in event.fields else (event.text, repr(event.fields))
        since, count = self._recent.get(kind, (now, 0))
        fields = event.fields
        if now - since >= _PERIOD:
            fields = fields | {"suppressed": count - _BURST} if count > _BURST else fields
            since, count = now, 0
        self._recent[kind] = since, count + 1
        if count < _BURST:
            level = "warning" if event.warning else "debug" if self._detail else "info"
            getattr(self._log, level)(event.text, **fields)


def details(notes: Iterable[str]) -> None:
    """An error's notes, such as a plug-in's traceback: for -v, and for a parent process."""
    for note in notes if choices.verbose or choices.supervised else ():
        if choices.json:
            logger().error("details", note=note)
        else:
            _Stderr().msg("\n".join(map(printable, note.splitlines())))


def warn_unused(option: str, why: str) -> None:
    """For an option that does no harm where it does nothing, so that scripts may always pass it."""
    source = click.get_current_context().get_parameter_source(option)
    if source == click.core.ParameterSource.COMMANDLINE:
        logger().warning(f"--{option.replace('_', '-')} has no effect", why=why)


def fatal(text: str) -> None:
    """The one line with which a command fails."""
    if choices.json:
        logger().error(text)
    else:
        _Stderr().msg(f"pacecast: {text}")
