import os
import re
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacecast.cli.logs import EventLog, log_options, printing_result, warn_unused
from pacecast.cli.options import host_options, json_option, limits_of
from pacecast.cli.receiving import take_all, take_one
from pacecast.cli.running import run
from pacecast.cli.tables import print_json
from pacecast.protocol.errors import InputError, TransferError
from pacecast.protocol.machine import printable

if TYPE_CHECKING:
    from pacecast.receiver.target import Sink


@click.command()
@click.option(
    "--listen",
    required=True,
    metavar="HOST[:PORT]",
    help="A multicast group, or an address of this host.  [default port: 7477]",
)
@click.option(
    "--out",
    required=True,
    metavar="PATH|-",
    help="A file, a disk, a folder (the sender names what goes in it), or - for standard output.",
)
@click.option("--overwrite", is_flag=True, help="Let the sender's name replace a file there.")
@click.option("--preserve", is_flag=True, help="Give a single file its source's mode and time.")
@click.option("--again", is_flag=True, help="Also take a transfer that this host has completed.")
@click.option("--forever", is_flag=True, help="Keep receiving; with --json, a line a transfer.")
@click.option("--one-way", is_flag=True, help="Never transmit: take what `send --one-way` sends.")
@click.option("--name", metavar="NAME", help="Take only a transfer of this name.")
@click.option("--trust", metavar="FILE", help="Take only what one of these SSH public keys signed.")
@host_options
@click.option("--number", default=0, metavar="N", help="In an experiment: the relay's Nth --to.")
@json_option
@log_options
def receive(
    out: str,
    key_file: str | None,
    timeout: float | None,
    wait: float | None,
    forever: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Receive a file, a tree or a stream, verify it, and exit, or with --forever wait for the next.

    An interrupted file or tree is resumed by running the same command again.

    \b
    Examples: pacecast receive --listen 239.255.74.77 --out .
              pacecast receive --listen 239.255.74.77 --out - | tar x
    """
    from pacecast.channel.local.keys import read_key

    if as_json and out == "-":
        raise InputError("--json and --out - both need standard output: use --log-json")
    options |= limits_of(timeout, wait) | {"key": None if key_file is None else read_key(key_file)}
    try:
        with _target(out) as target:
            if callable(target) or Path(target).is_block_device():
                warn_unused("overwrite", "the output is not a file")
            take = take_all if forever else take_one
            run(take(as_json, out=target, on_event=EventLog(), **options))
    except TransferError as error:
        if as_json:
            with printing_result():
                print_json({"ok": False, "error": str(error)})
        raise


@contextmanager
def _target(out: str) -> Iterator["str | Sink"]:
    """Standard output, a FIFO or a character device is written in order, as bytes are delivered."""
    from pacecast.channel.local.pipes import PipeSink
    from pacecast.channel.local.worker import Worker

    # These may lead to a file that the shell opened, which is not ours to replace.
    out = {"-": "/dev/fd/1", "/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}.get(out, out)
    inherited = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,6})", out)
    if not inherited and not (Path(out).is_fifo() or Path(out).is_char_device()):
        yield out
        return
    standard = {"0": sys.__stdin__, "1": sys.__stdout__, "2": sys.__stderr__}
    if inherited and standard.get(inherited[1], True) is None:
        raise InputError(f"cannot write {printable(out)}, as it is closed: name a file with --out")
    try:
        fd = os.dup(int(inherited[1])) if inherited else os.open(out, os.O_WRONLY)
    except OSError as error:
        raise InputError(f"cannot write {printable(out)}: {error.strerror}") from None
    with closing(Worker()) as worker:
        yield PipeSink(fd, worker)
