"""One experiment's settings, checked, and what the analysis expects of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pacecast.analysis import predict
from pacecast.channel.loss.models import Channel, Numbers
from pacecast.channel.loss.options import build_channel, for_mirrors
from pacecast.channel.notation import list_text, parse_count, parse_rates, parse_weights
from pacecast.protocol.errors import InputError
from pacecast.protocol.limits import MAX_FILE_PACKETS
from pacecast.sender.coding.modes import ModeSelector, fair_vector
from pacecast.sender.coding.plan import WITHOUT_MODES, Beta, Plan, SchemeChoice, built_in, label

Floats = NDArray[np.float64]
Rates = Sequence[float] | Floats | str | Channel
"""Arrival probabilities, or any loss model."""
Count = int | float | str
"""A whole number, as `parse_count` reads it."""
MAX_SEEDS = 100_000


@dataclass(frozen=True)
class Experiment:
    channel: Channel
    plan: Plan
    slots: int | None
    finite: bool
    """Whether there is a last packet."""
    packets: int | None = None
    targets: tuple[float, ...] | None = None
    seeds: int | None = None

    @classmethod
    def of(
        cls,
        mu: Rates,
        beta: Beta | Floats | None,
        *,
        slots: Count | None,
        packets: Count | None,
        file: bool = False,
        window: Count = 1,
        scheme: SchemeChoice = "paper",
        field: int = 256,
        seed: int = 0,
        arrivals: float | str | None = None,
        targets: Numbers | None = None,
        seeds: Count | None = None,
    ) -> "Experiment":
        channel = for_mirrors(build_channel(mu=mu))
        finite = file or packets is not None
        if file and packets is not None:
            raise InputError("give either --file or --packets, not both")
        slots, seeds = _count(slots, "--slots"), _count(seeds, "--seeds")
        packets = _count(packets, "--packets")
        if slots is not None and slots < 1:
            raise InputError(f"--slots {slots} is too few: use 1 or more")
        if packets is not None and not 0 <= packets <= MAX_FILE_PACKETS:
            raise InputError(f"--packets {packets} is not between 0 and {MAX_FILE_PACKETS:,}")
        if seeds is not None and not 1 <= seeds <= MAX_SEEDS:
            raise InputError(f"--seeds {seeds} is not between 1 and {MAX_SEEDS:,}")
        if channel.length is not None:
            if slots is not None and slots > channel.length:
                raise InputError(f"--slots {slots} is past the trace's {channel.length} rows")
            slots = slots or channel.length
        if slots is None and not finite:
            raise InputError("the run has no end: give --slots N, or something finite to send")
        wanted = None if targets is None else parse_weights(list_text(targets), "--targets")
        if beta is None and wanted is None:
            everyone = finite or arrivals is not None or built_in(scheme) in WITHOUT_MODES
            beta = "fastest" if everyone else "fair"
        plan = Plan(
            modes(channel, beta, wanted),
            scheme,
            field=parse_count(field, "--field"),
            window=parse_count(window, "--window"),
            seed=parse_count(seed, "--seed"),
            arrivals=None if arrivals is None else arrival_rate(arrivals, "--arrivals"),
        )
        plan.coder(len(channel.rates), channel.rates)  # refuses bad choices before anything starts
        return cls(channel, plan, slots, finite, packets, wanted, seeds)

    def repeats(self) -> list["Experiment"]:
        """An experiment for each seed."""
        seeds = range(self.plan.seed, self.plan.seed + (self.seeds or 1))
        return [replace(self, plan=replace(self.plan, seed=seed), seeds=None) for seed in seeds]

    def options(self) -> dict[str, object]:
        """The command-line options that repeat it, but for the channel's."""
        plan = self.plan
        options = {
            "slots": self.slots,
            "packets": self.packets,
            "arrivals": plan.arrivals,
            "scheme": label(plan.scheme),
            "targets" if self.targets else "beta": label(self.targets or plan.beta),
            "window": plan.window,
            "field": plan.field,
            "seed": plan.seed,
            "seeds": self.seeds,
        }
        return {name: value for name, value in options.items() if value is not None}

    def expected(self, beta: Sequence[float]) -> tuple[Floats, str]:
        """The predicted rates. Where there are none they are NaN, and the text says why."""
        rates, plan, scheme = self.channel.rates, self.plan, built_in(self.plan.scheme)
        nothing = np.full(len(rates), np.nan)
        if self.channel.caveat:
            return nothing, self.channel.caveat
        if plan.arrivals is not None:
            return nothing, "it is of a sender that always has packets waiting"
        named = isinstance(plan.beta, str | type | ModeSelector)
        fixed = not named or plan.beta in ("fair", "fastest")
        if self.finite and fixed and beta[0] == 1 and scheme in ("paper", "lookahead"):
            return np.array(rates), ""  # every slot heard is innovative, until the last packet
        if scheme != "paper" and (scheme != "simple" or self.finite):
            return nothing, "it is of the paper's scheme only"
        if not fixed:
            return nothing, "it is of a fixed mode vector only"
        if self.finite:
            return nothing, "beyond mode 1 it is of endless streams only"
        prediction = predict(rates, beta)
        return prediction.rates, prediction.reason


def modes(channel: Channel, beta: Beta | Floats | None, targets: Sequence[float] | None) -> Beta:
    """What `--beta` and `--targets` ask for together."""
    if targets is not None:
        if beta is not None and not (isinstance(beta, str) and built_in(beta) == "fair"):
            raise InputError("--targets shapes the fair modes: leave --beta out")
        return tuple(fair_vector(channel.rates, targets))
    if isinstance(beta, np.ndarray):
        return tuple(beta.tolist())
    return "fair" if beta is None else beta


def _count(value: Count | None, what: str) -> int | None:
    return None if value is None else parse_count(value, what)


def arrival_rate(value: float | str, what: str) -> float:
    rates = parse_rates(str(value), what)
    if len(rates) > 1:
        raise InputError(f"{what} takes one probability for the sender, such as 0.4")
    return rates[0]
