"""The analysis, with the same notation for channels and modes as `simulate`."""

from typing import Any

import numpy as np

from pacecast import analysis
from pacecast.analysis import Prediction
from pacecast.channel.loss.models import Changing, Channel, Numbers
from pacecast.channel.loss.options import Chains, Changes, Traces, build_channel, for_mirrors
from pacecast.channel.notation import list_text, parse_weights
from pacecast.lab.experiment import Floats, Rates, modes
from pacecast.lab.run import known, names_of, rows
from pacecast.protocol.errors import InputError
from pacecast.sender.coding.modes import fair_vector
from pacecast.sender.coding.plan import Beta, Plan


def predict(
    mu: Rates | None = None,
    beta: Beta | Floats = "fair",
    *,
    targets: Numbers | None = None,
    trace: Traces = None,
    burst: float | None = None,
    gilbert: Chains = None,
    change: Changes = None,
) -> Prediction:
    """Predict each receiver's in-order rate for an endless stream.

    `beta` is a vector with mode 1 first, "fair" or "fastest". Where the analysis does not
    apply, the rates are NaN, `valid` is false and `reason` says why.
    """
    channel = build_channel(mu=mu, trace=trace, burst=burst, gilbert=gilbert, change=change)
    for_mirrors(channel)
    plan = Plan(modes(channel, beta, _weights(targets)))
    vector = plan.coder(len(channel.rates), channel.rates).selector.beta
    if vector is None:
        raise InputError(
            "the analysis needs fixed modes: use a vector, fair or fastest; or simulate"
        )
    if not channel.caveat:
        return analysis.predict(channel.rates, vector)
    rates, ratios, densities, errors = np.full((4, len(vector)), np.nan)
    given = np.array(channel.rates), np.array(vector)
    return Prediction(*given, rates, ratios, densities, errors, False, channel.caveat, exact=True)


def fair_beta(mu: Rates, targets: Numbers | None = None) -> Floats:
    """The mode shares that give everyone the same rate / mu, or ratios like `targets`."""
    return np.array(fair_vector(for_mirrors(build_channel(mu=mu)).rates, _weights(targets)))


def forecast(channel: Channel, beta: str, targets: str | None = None) -> dict[str, Any]:
    """What `pacecast predict` reports."""
    result = predict(channel, beta, targets=targets)
    figures = {
        "mu": result.mu,
        "rate": result.rates,
        "ratio": result.ratios,
        "density": result.densities,
        "error": result.errors,
    }
    columns = {key: known(values) for key, values in figures.items()}
    others = {"name": list(names_of(channel)), "optimistic": result.optimistic.tolist()}
    return {
        "beta": result.beta.tolist(),
        "receivers": rows(columns | others),
        "valid": result.valid,
        "reason": result.reason,
        "caution": result.caution,
        "exact": result.exact,
        # With changing rates it depends on how long the run is.
        "min_cut": None if isinstance(channel, Changing) else min(channel.rates),
        "ratio_bound": None if channel.caveat else analysis.ratio_bound(channel.rates),
    }


def _weights(targets: Numbers | None) -> tuple[float, ...] | None:
    return None if targets is None else parse_weights(list_text(targets), "--targets")
