"""Options that several commands share, and the notation of rates, sizes and times."""

import re
from collections.abc import Callable
from typing import Any

import click

from pacecast.channel.notation import parse_count, ungrouped

Command = Callable[..., Any]


class _Quantity(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A number with an optional unit. `doubts` says why a unit could mean two things."""

    def __init__(
        self, name: str, units: dict[str, float], example: str, doubts: dict[str, str] | None = None
    ) -> None:
        self.name, self._units, self._example, self._doubts = name, units, example, doubts or {}

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = str(value).strip()
        found = re.fullmatch(
            r"(\d+\.?\d*(?:e[+-]?\d\d?)?|\.\d+)\s*([a-z/%]*)", ungrouped(text), re.I | re.A
        )
        unit = self._unit(found[2]) if found else None
        if not found or unit not in self._units:
            why = self._doubts.get(unit or "", "")
            if not found and re.match(r"\d+,\d", text):
                why = ", as the comma could mark decimals or thousands"
            self.fail(f"cannot read {text!r}{why}: write {self._example}.", param, ctx)
        return float(found[1]) * self._units[unit]

    def _unit(self, written: str) -> str:
        return written.lower()


class _Rate(_Quantity):
    def _unit(self, written: str) -> str:
        """Only here does case matter: b is a bit, and B a byte."""
        return re.sub(r"B(?=/s|ps|$)", "byte", written).lower().replace("/sec", "/s")


def _sending_rate(context: click.Context, option: click.Parameter, text: str) -> Any:
    """As the API takes it."""
    words = {"auto": "auto", "max": None}
    if (word := text.strip().lower()) in words:
        return words[word]
    try:
        return RATE.convert(text, option, context)
    except click.BadParameter as error:
        raise click.BadParameter(f"{error.message[:-1]}, or auto, or max.") from None


class _Count(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "n"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        return parse_count(value, param.opts[0] if param else "the count")


def _scaled(base: int, *suffixes: str, times: int = 1) -> dict[str, float]:
    prefixes = {prefix: times * base**power for power, prefix in enumerate(["", *"kmgt"])}
    return {prefix + suffix: scale for prefix, scale in prefixes.items() for suffix in suffixes}


_TIMES = {
    name: seconds
    for seconds, names in {
        1e-6: "us usec",
        1e-3: "ms msec millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
    }.items()
    for name in names.split()
}
RATE = _Rate(
    "rate",
    _scaled(1000, "", "b", "b/s", "bit", "bits", "bit/s", "bits/s", "bps")
    | _scaled(1000, "byte/s", "bytes/s", "byteps", times=8)
    | _scaled(1024, "ibyte/s", "ibyteps", times=8),
    "bits per second, such as 500k, 20M or 1Gb/s, or bytes as in 25MB/s",
    dict.fromkeys(_scaled(1, "byte", "ibyte"), ", as B is bytes and there is no /s"),
)
SIZE = _Quantity("size", _scaled(1024, "", "b", "ib", "byte", "bytes"), "bytes, such as 64M or 2G")
SECONDS = _Quantity("seconds", _TIMES | {"": 1, "m": 60}, "30, or 5min")
MILLISECONDS = _Quantity(
    "ms",
    _TIMES | {"": 1e-3},
    "milliseconds, such as 25 or 25ms",
    {"m": ", as m could be minutes or milliseconds"},
)
CHANCE = _Quantity("chance", {"": 1, "%": 0.01}, "0.01 or 1%")
COUNT = _Count()


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option("--seed", default=0, help="The same seed gives the same run.")
rate_option = click.option(
    "--rate",
    default="auto",
    show_default=True,
    metavar="RATE",
    callback=_sending_rate,
    help="auto finds the rate and shares the link. Or bits per second on the wire, or max: as fast "
    "as feedback allows.",
)
repair_option = click.option(
    "--repair",
    type=click.Choice(["auto", "mirrors", "blocks"]),
    default="auto",
    show_default=True,
    help="mirrors is the paper's coding, and blocks is for crowds.",
)
one_way_option = click.option(
    "--one-way", is_flag=True, help="Take no feedback. It needs a --rate."
)
redundancy_option = click.option(
    "--redundancy",
    metavar="N%|endless",
    help="With --one-way: repair data, as a share of the size.  [default: 30%]",
)
field_option = click.option(
    "--field", default=256, show_default=True, help="Field size: 2, 4, 16 or 256."
)
resolve_option = click.option(
    "--resolve-wait",
    type=SECONDS,
    default=0,
    help="Keep trying a host name that does not resolve yet for this long.",
)
length_options = together(
    click.option("--slots", type=COUNT, metavar="N", help="Stop after N slots."),
    click.option("--packets", type=COUNT, metavar="N", help="Send N generated packets, as a file."),
    click.option(
        "--arrivals",
        metavar="RATE",
        help="A packet reaches the sender in a slot with this probability.  "
        "[default: all are there from the start]",
    ),
)
window_option = click.option(
    "--window",
    type=COUNT,
    default=1,
    show_default=True,
    help="Feedback delay in slots; 1 is the paper's.",
)
slot_log_option = click.option(
    "--slot-log", metavar="FILE", help="Write every slot to FILE as JSON lines."
)
report_option = click.option(
    "--report", metavar="FILE", help="Write the run's figures to FILE, as one HTML page."
)
targets_option = click.option(
    "--targets",
    metavar="RATIOS",
    help="With fair modes: make the receivers' delivery ratios proportional to these.",
)
experiment_options = together(
    click.option(
        "--beta",
        metavar="B",
        help="Modes: a vector (mode 1 first), fair, fastest, adaptive or file.py:Class.  "
        "[default: fair; fastest for a file, for arrivals, and for a scheme without modes]",
    ),
    targets_option,
    length_options,
    window_option,
    click.option(
        "--scheme",
        default="paper",
        show_default=True,
        metavar="NAME",
        help="paper, lookahead, simple, uncoded, block, arq, idnc, fountain or file.py:Class. "
        "Parameters follow a colon: block:size=64.",
    ),
    field_option,
    seed_option,
    click.option(
        "--seeds",
        type=COUNT,
        metavar="N",
        help="Repeat with N seeds from --seed on, and give means with 95% intervals.",
    ),
    slot_log_option,
    report_option,
)
host_options = together(
    click.option(
        "--interface",
        metavar="NAME",
        help="Network interface, by name or address.  [default: as routed]",
    ),
    click.option("--key-file", metavar="FILE", help="Encrypt and authenticate; see keygen."),
    click.option("--timeout", type=SECONDS, help="Give up on a silent peer.  [default: 30]"),
    click.option(
        "--wait",
        type=SECONDS,
        help="Wait this long for the other end to start.  [default: --timeout if given, else 120]",
    ),
)


def limits_of(timeout: float | None, wait: float | None) -> dict[str, Any]:
    """The time limits that were given, as keyword arguments."""
    given = {"timeout": timeout, "wait": timeout if wait is None else wait}
    return {name: seconds for name, seconds in given.items() if seconds is not None}
