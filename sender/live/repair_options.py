"""Checks `--repair`, `--one-way` and `--redundancy`, against each other and the other options."""

import math
import re
from numbers import Real
from typing import Literal, get_args

from pacecast.channel.notation import shown
from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.sender.settings import Settings

Repair = Literal["auto", "mirrors", "blocks"]
Redundancy = float | str
"""A share of the size, such as 0.3 or "30%", or "endless"."""
_REDUNDANCY = 0.3


def repair_kinds(repair: str, receivers: int, tuned: bool) -> tuple[tuple[str, ...], str]:
    """The kinds of repair that may be used, and why if there is no choice."""
    options, most = "--beta, --scheme and --field are for mirrors", limits.MAX_RECEIVERS
    if repair not in get_args(Repair):
        raise InputError(f"--repair is {shown(repair)}: choose auto, mirrors or blocks")
    if tuned and repair == "blocks":
        raise InputError(f"{options}: leave them out with --repair blocks")
    if receivers > most and (tuned or repair == "mirrors"):
        cure = f"{options}, so leave them out" if tuned else "use --repair blocks"
        raise InputError(f"mirrors serve at most {most} receivers: {cure}")
    if repair != "auto":
        return (repair,), "it was asked for"
    if tuned or receivers > most:
        return (("mirrors",), options) if tuned else (("blocks",), f"over {most} are expected")
    return ("mirrors", "blocks"), ""


def check_one_way(rate: object, mirrors: bool, settings: Settings) -> None:
    if rate is None or rate == "auto":
        raise InputError("--one-way has no feedback to find a rate by: give one, as in --rate 100M")
    if mirrors:
        options = "--repair mirrors, --beta, --scheme and --field"
        raise InputError(f"{options} need feedback: leave them out with --one-way")
    if settings.on_lag != "wait":
        raise InputError("--one-way waits for nobody: leave --on-lag out")


def redundancy_of(given: Redundancy | None, one_way: bool, stream: bool) -> float | None:
    if not one_way:
        if given is not None:
            raise InputError(
                "--redundancy is for --one-way: with feedback, repair follows the loss"
            )
        return None
    if given == "endless":
        if stream:
            raise InputError("a stream cannot be sent over and over: give --redundancy a share")
        return math.inf
    share = _REDUNDANCY if given is None else given
    if isinstance(share, str):
        found = re.fullmatch(r"\s*([0-9]{1,9}(?:\.[0-9]*)?)\s*%\s*", share)
        share = float(found[1]) / 100 if found else math.nan
    if isinstance(share, bool) or not (
        isinstance(share, Real) and 0 <= share <= limits.MAX_REDUNDANCY
    ):
        raise InputError(
            f"--redundancy is {shown(given)}: give a share from 0% to {limits.MAX_REDUNDANCY:.0%}, "
            "such as 30%, or endless"
        )
    return float(share)
