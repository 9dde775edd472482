"""From the channel options, as the commands and the API take them, to a channel."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from pacecast.channel.loss.models import (
    Bernoulli,
    Bursty,
    Changing,
    Channel,
    GilbertElliott,
    Numbers,
    Trace,
)
from pacecast.channel.loss.trace import read_trace
from pacecast.channel.notation import parse_count, shown
from pacecast.protocol.errors import InputError
from pacecast.protocol.limits import MAX_RECEIVERS

_Path: TypeAlias = str | os.PathLike[str]
Traces: TypeAlias = Trace | _Path | Sequence[_Path] | None
Chains: TypeAlias = str | Sequence[Numbers] | None
Changes: TypeAlias = str | Sequence[str] | Mapping[int, Numbers] | None


def build_channel(
    *,
    mu: Numbers | Channel | None = None,
    trace: Traces = None,
    burst: float | None = None,
    gilbert: Chains = None,
    change: Changes = None,
) -> Channel:
    """The channel that the options of these names describe. Lists may be text or numbers."""
    sources = {"--mu": mu is not None, "--trace": trace is not None, "--gilbert": bool(gilbert)}
    chosen = [name for name, given in sources.items() if given]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each describe the whole channel: give only one")
    if mu is None or isinstance(mu, Channel):
        if burst is not None or change:
            option = "--change" if change else "--burst"
            raise InputError(f"{option} works only with --mu: give the rates there")
        if mu is not None:
            return mu
        if gilbert:
            return GilbertElliott([gilbert] if isinstance(gilbert, str) else gilbert)
        if trace is None:
            raise InputError("no channel is given: add --mu 0.8,0.6, or --trace or --gilbert")
        return trace if isinstance(trace, Trace) else read_trace(trace)
    if burst is not None and change:
        raise InputError("--burst and --change cannot be combined: give only one")
    if change:
        return Changing(mu, _changes([change] if isinstance(change, str) else change))
    return Bernoulli(mu) if burst is None else Bursty(mu, burst)


def for_mirrors(channel: Channel) -> Channel:
    """The same, if the paper's scheme and its analysis can take so many receivers."""
    if (count := len(channel.rates)) > MAX_RECEIVERS:
        cure = f"give from 1 to {MAX_RECEIVERS}, or use netsim"
        raise InputError(f"the channel has {count} receivers: {cure}")
    return channel


def _changes(given: Sequence[str] | Mapping[int, Numbers]) -> Iterable[tuple[int, Numbers]]:
    return given.items() if isinstance(given, Mapping) else [_change(text) for text in given]


def _change(text: str) -> tuple[int, str]:
    slot, _, rates = str(text).partition(":")
    if not (rates and slot.strip().lstrip("-")[:1].isdigit()):
        raise InputError(f"--change: {shown(text)} is not SLOT:RATES: write it like 5000:0.4,0.8")
    return parse_count(slot, "the slot of --change"), rates
