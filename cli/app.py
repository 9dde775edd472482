"""The list of commands, and the one place where errors become exit statuses."""

import importlib
import io
import os
import shlex
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

import click

from pacecast import core
from pacecast.cli import logs
from pacecast.cli.running import Interrupted, fill_closed_streams
from pacecast.protocol.errors import PacecastError
from pacecast.protocol.machine import printable

# Each command is the function of its name in the module of its name. A module imports what is
# heavy inside its command, so that --help and a receiver start quickly.
_COMMANDS = (
    "send",
    "receive",
    "keygen",
    "predict",
    "simulate",
    "emulate",
    "netsim",
    "inspect",
    "sweep",
    "paper",
    "relay",
)
_LAB_LIBRARIES = "numpy", "galois", "matplotlib"  # an install for hosts leaves these out
_VERSION = "%(prog)s, version %(version)s (" + core.DESCRIPTION.replace("%", "%%") + ")"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"pacecast.cli.{cmd_name}"), cmd_name
        )
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pacecast", message=_VERSION)
def pacecast() -> None:
    """Broadcast one file or stream over lossy UDP to many receivers, each at its own pace.

    \b
    On each receiving host:  pacecast receive --listen 239.255.74.77 --out .
    On the sending host:     pacecast send FILE --to 239.255.74.77 --receivers 3
    An experiment, here:     pacecast emulate --mu 0.8,0.6,0.4,0.2 --slots 10000
    """


def main() -> NoReturn:
    fill_closed_streams()
    # The matrices here are tiny, and starting a thread pool for them is slow.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal must not fail a finished run
    _on_signals(_interrupt)
    try:
        status = pacecast.main(prog_name="pacecast", standalone_mode=False) or 0
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f" See `{context.command_path} --help`." if context else ""
        status = _fail(error.format_message() + hint, 2)
    except Interrupted as stop:
        _on_signals(signal.SIG_IGN)
        status = _fail("interrupted", 128 + stop.signal)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (PacecastError, OSError) as error:
        logs.details(getattr(error, "__notes__", ()))
        status = _fail(str(error), 2 if isinstance(error, ValueError) else 1)
    except MemoryError:
        status = _fail("out of memory: ask for less", 1)
    except ModuleNotFoundError as error:
        if error.name not in _LAB_LIBRARIES:
            raise
        status = _fail(_how_to_get(error.name), 2)
    except ValueError as error:
        analysis = sys.modules.get("pacecast.analysis")  # importing it would need NumPy
        if not (analysis and isinstance(error, analysis.ModelError)):
            raise
        status = _fail(str(error), 2)
    sys.exit(status)


def _how_to_get(library: str) -> str:
    cause = f"{library} is not installed, and the laboratory and --beta fair need it"
    if getattr(sys, "frozen", False):
        return f"{cause}. This file is for hosts: for those, run `pip install .` in a clone"
    pip = shlex.join([sys.executable, "-m", "pip", "install", *_LAB_LIBRARIES])
    return f"{cause}. Run `{pip}`"


def _on_signals(handler: Callable[[int, object], None] | signal.Handlers) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _interrupt(number: int, frame: object) -> NoReturn:
    raise Interrupted(number)


def _fail(text: str, status: int) -> int:
    logs.fatal(printable(text))
    return status
