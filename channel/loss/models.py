"""Loss models: which receivers hear each slot.

What a receiver hears depends only on the seed, the slot and its own place and parameters, so a
simulation and a relay agree, and adding a receiver changes nothing for the others.
"""

import csv
import itertools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacecast.channel.notation import (
    list_text,
    parse_rates,
    parse_shares,
    shown,
    shown_path,
    written,
)
from pacecast.protocol.errors import InputError
from pacecast.protocol.limits import MAX_CROWD
from pacecast.protocol.machine import printable

_BLOCK_SLOTS = 4096
# Keeps the losses apart from anything else that is drawn from the same seed.
_STREAM = int.from_bytes(b"loss")

Heard: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = str | Iterable[float]


class Channel(ABC):
    """The losses of a broadcast.

    Attributes:
        rates: each receiver's arrival probability (mu), as the sender is told it beforehand.
        kind: a word or two for the losses.
        names: the receivers' names, safe to print, or () if they have none.
        warnings: what the user should know about the input.
        length: the number of slots, or None if there is no end.
        caveat: why the paper's analysis does not apply, or None if it does.
    """

    rates: tuple[float, ...]
    kind = "independent"
    names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    length: int | None = None
    caveat: str | None = None

    def mean_rate(self, receiver: int, slots: int) -> float:
        """The mu of the receiver at that index, over the first `slots` slots."""
        return self.rates[receiver]

    @abstractmethod
    def blocks(self, seed: int) -> Iterator[Heard]:
        """Consecutive (slots x receivers) blocks from slot 1 on. True means heard."""

    @abstractmethod
    def arguments(self) -> list[str]:
        """The command-line options that rebuild this channel exactly."""


class Bernoulli(Channel):
    """Independent losses at fixed rates: the paper's channel."""

    def __init__(self, rates: Numbers) -> None:
        self.rates = _rates(rates, "--mu")

    def blocks(self, seed: int) -> Iterator[Heard]:
        return (draws < self.rates for draws in _draws(seed, len(self.rates)))

    def arguments(self) -> list[str]:
        return ["--mu", written(self.rates)]


class Changing(Channel):
    """Independent losses. `changes` gives slots, and the rates that hold from each slot on."""

    kind = "changing"
    caveat = "the rates change during the run"

    def __init__(
        self, rates: Numbers, changes: Mapping[int, Numbers] | Iterable[tuple[int, Numbers]]
    ) -> None:
        self.rates = _rates(rates, "--mu")
        schedule: dict[int, tuple[float, ...]] = {}
        for slot, values in changes.items() if isinstance(changes, Mapping) else changes:
            if not isinstance(slot, int | np.integer) or slot < 2:
                raise InputError(
                    f"--change: the slot {shown(slot)} must be a whole number of 2 or more, "
                    "as --mu gives the rates of slot 1"
                )
            if slot in schedule:
                raise InputError(f"--change: slot {slot} is given twice: keep one")
            schedule[int(slot)] = new = _rates(values, f"--change at slot {slot}")
            if len(new) != len(self.rates):
                raise InputError(
                    f"--change at slot {slot} has length {len(new)} but --mu has length "
                    f"{len(self.rates)}: give one rate for each receiver"
                )
        self.changes = tuple(sorted(schedule.items()))

    def mean_rate(self, receiver: int, slots: int) -> float:
        mean = rate = self.rates[receiver]
        for slot, rates in self.changes:
            if slot <= slots:
                mean += (rates[receiver] - rate) * (slots - slot + 1) / slots
                rate = rates[receiver]
        return mean

    def blocks(self, seed: int) -> Iterator[Heard]:
        rates = self.rates
        pending = list(reversed(self.changes))
        for index, draws in enumerate(_draws(seed, len(rates))):
            first_slot = index * _BLOCK_SLOTS + 1
            heard = draws < rates
            while pending and pending[-1][0] < first_slot + _BLOCK_SLOTS:
                slot, rates = pending.pop()
                heard[slot - first_slot :] = draws[slot - first_slot :] < rates
            yield heard

    def arguments(self) -> list[str]:
        arguments = ["--mu", written(self.rates)]
        for slot, rates in self.changes:
            arguments += ["--change", f"{slot}:{written(rates)}"]
        return arguments


class Chain(NamedTuple):
    """One receiver's good and bad states, in the order of netem's gemodel: p, r, 1-h, 1-k."""

    to_bad: float
    to_good: float
    loss_if_bad: float
    loss_if_good: float

    @property
    def bad_share(self) -> float:
        return self.to_bad / (self.to_bad + self.to_good) if self.to_bad else 0.0

    @property
    def rate(self) -> float:
        bad = self.bad_share
        return min(1.0, bad * (1 - self.loss_if_bad) + (1 - bad) * (1 - self.loss_if_good))


class GilbertElliott(Channel):
    """Bursts of loss. Each receiver has `p[, r[, 1-h[, 1-k]]]`, by default r = 1 - p, 1 and 0.

    netem starts in the good state. Here the first state is drawn from the long-run shares, so
    that `rates` holds for a short run too.
    """

    kind = "in bursts"
    caveat = "losses come in bursts"

    def __init__(self, chains: Iterable[Numbers]) -> None:
        self.chains = tuple(_chain(values, number) for number, values in enumerate(chains, 1))
        _check_count(len(self.chains), "--gilbert")
        self.rates = tuple(chain.rate for chain in self.chains)

    def blocks(self, seed: int) -> Iterator[Heard]:
        streams = map(_chain_blocks, self.chains, _generators(seed, len(self.chains)))
        return (np.stack(columns, axis=1) for columns in zip(*streams, strict=True))

    def arguments(self) -> list[str]:
        return [word for chain in self.chains for word in ("--gilbert", written(chain))]


class Bursty(GilbertElliott):
    """The given mean rates, with losses in runs of `burst` slots on average."""

    def __init__(self, rates: Numbers, burst: float) -> None:
        means = _rates(rates, "--mu")
        if not isinstance(burst, int | float) or not 1 <= burst < math.inf:
            raise InputError(f"--burst: {shown(burst)} must be a number of slots, 1 or more")
        # Bursts are at least one heard slot apart, so heavy loss needs long ones.
        least = (1 - min(means)) / min(means)
        if burst < least * (1 - 1e-12):
            raise InputError(
                f"--burst: {burst:g} slots is too short for a rate of {min(means):g}: "
                f"give {np.ceil(least * 100 - 1e-9) / 100:g} or more"
            )
        super().__init__((min(1.0, (1 - rate) / rate / burst), 1 / burst) for rate in means)
        self.rates = means
        self.burst = float(burst)

    def arguments(self) -> list[str]:
        return ["--mu", written(self.rates), "--burst", repr(self.burst)]


class Trace(Channel):
    """Recorded receptions, a row a slot and a column a receiver. The seed plays no part.

    `path` is the file that holds them all, or None until `save` is called.
    """

    kind = "from a trace"
    caveat = "the losses are replayed from a trace"

    def __init__(
        self,
        heard: ArrayLike,
        path: str | os.PathLike[str] | None = None,
        *,
        names: Sequence[str] = (),
    ) -> None:
        name = "the trace" if path is None else shown_path(path)
        try:
            table = np.asarray(heard)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths: make them equal") from None
        if table.ndim != 2 or not table.size:
            raise InputError(
                f"{name} has shape {table.shape}: give a row a slot and a column a receiver"
            )
        _check_count(table.shape[1], name)
        if (wrong := (table != 0) & (table != 1)).any():
            slot, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{name} has {shown(table[slot, column])} in slot {slot + 1}, column "
                f"{column + 1}: use 1 for heard and 0 for lost"
            )
        self.heard: Heard = table.astype(np.bool_)
        self.length = len(table)
        self.rates = tuple(self.heard.mean(axis=0).tolist())
        if len(names) not in (0, len(self.rates)):
            raise InputError(f"{name} has {len(self.rates)} columns: give as many names")
        self.names = tuple(printable(str(given)) for given in names)
        deaf = [
            f"receiver {index + 1}" + (f" ({self.names[index]})" if self.names else "")
            for index, rate in enumerate(self.rates)
            if not rate
        ]
        if deaf:
            self.warnings = (f"nothing in the trace is heard by {', '.join(deaf)}",)
        # Another process could not read a pipe again.
        self.path = Path(path).resolve() if path is not None and os.path.isfile(path) else None
        self.parts: tuple[str, ...] = ()
        """The files that it was joined from, if there were several."""

    def mean_rate(self, receiver: int, slots: int) -> float:
        return float(self.heard[: slots or None, receiver].mean())

    def blocks(self, seed: int) -> Iterator[Heard]:
        for start in range(0, len(self.heard), _BLOCK_SLOTS):
            yield self.heard[start : start + _BLOCK_SLOTS].copy()

    def arguments(self) -> list[str]:
        if not (files := [str(self.path)] if self.path else self.parts):
            raise InputError("this trace is not in a file: call its save(path) first")
        return [word for file in files for word in ("--trace", file)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trace as CSV, and remember where."""
        names = self.names or [f"rx{number}" for number in range(1, len(self.rates) + 1)]
        try:
            with open(path, "w", encoding="utf-8") as file:
                # A name that is a number would be read back as data.
                header = [f"rx{name}" if name.isdigit() else name for name in names]
                csv.writer(file, lineterminator="\n").writerow(header)
                np.savetxt(file, self.heard, fmt="%d", delimiter=",")
        except OSError as error:
            raise InputError(f"{shown_path(path)} cannot be written: {error.strerror}") from None
        self.path = Path(path).resolve()


def _rates(values: Numbers, what: str) -> tuple[float, ...]:
    rates = parse_rates(list_text(values), what)
    _check_count(len(rates), what)
    return rates


def _check_count(receivers: int, what: str) -> None:
    if not 1 <= receivers <= MAX_CROWD:
        raise InputError(f"{what} has {receivers} receivers: give from 1 to {MAX_CROWD:,}")


def _chain(values: Numbers, receiver: int) -> Chain:
    what = f"--gilbert for receiver {receiver}"
    given = parse_shares(list_text(values), what, series=False)
    if len(given) > 4:
        raise InputError(f"{what} has {len(given)} numbers: give at most four, P,R,1-H,1-K")
    defaults = (given[0], 1 - given[0], 1.0, 0.0)
    chain = Chain(*given, *defaults[len(given) :])
    if chain.rate == 0:
        raise InputError(
            f"{what}: {written(chain)} ends up losing every packet for ever: "
            "raise R, or lower the loss 1-H or 1-K"
        )
    return chain


def _generators(seed: int, receivers: int) -> list[np.random.Generator]:
    if seed < 0:
        raise InputError(f"--seed: {seed} is negative: give a whole number of 0 or more")
    root = np.random.SeedSequence(seed, spawn_key=(_STREAM,))
    return [np.random.default_rng(child) for child in root.spawn(receivers)]


def _draws(seed: int, receivers: int) -> Iterator[NDArray[np.float64]]:
    return (
        np.stack([random.random(_BLOCK_SLOTS) for random in generators], axis=1)
        for generators in itertools.repeat(_generators(seed, receivers))
    )


def _chain_blocks(chain: Chain, random: np.random.Generator) -> Iterator[Heard]:
    """Run the chain without a loop over slots.

    A draw either forces the next state, whatever the last one was, or keeps it, or flips it. So a
    state is the latest forced one, flipped as often as has happened since.
    """
    slots = np.arange(_BLOCK_SLOTS + 1)
    was_bad = random.random() < chain.bad_share
    while True:
        moves, losses = random.random((_BLOCK_SLOTS, 2)).T
        bad_after_good = np.concatenate([[was_bad], moves < chain.to_bad])
        bad_after_bad = np.concatenate([[was_bad], moves < 1 - chain.to_good])
        forced = np.maximum.accumulate(slots * (bad_after_good == bad_after_bad))
        flips = np.logical_xor.accumulate(bad_after_good & ~bad_after_bad)
        bad = ((bad_after_good ^ flips)[forced] ^ flips)[1:]
        was_bad = bad[-1]
        yield losses >= np.where(bad, chain.loss_if_bad, chain.loss_if_good)
