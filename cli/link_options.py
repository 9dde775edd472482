"""The options that describe links, shared by `relay` and `netsim`."""

import re
from typing import Any

import click

from pacecast.cli.options import CHANCE, MILLISECONDS, RATE, together


def _rates(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    items = re.split(r"[,;]", text.strip(" ,;"))
    return [RATE.convert(item, option, context) for item in items]


link_options = together(
    click.option(
        "--delay", type=MILLISECONDS, default=0, help="Each way: 25 is a 50 ms round trip."
    ),
    click.option("--jitter", type=MILLISECONDS, default=0, help="Vary each delay by up to this."),
    click.option("--reorder", type=CHANCE, default=0, help="Hold a datagram back for up to 5 ms."),
    click.option("--duplicate", type=CHANCE, default=0, help="Deliver a datagram twice."),
    click.option("--corrupt", type=CHANCE, default=0, help="Flip a bit in a datagram."),
    click.option(
        "--feedback-mu",
        default="1",
        metavar="RATES",
        help="The chance that feedback arrives: one for all, or one for each receiver.",
    ),
    click.option(
        "--bandwidth",
        callback=_rates,
        metavar="RATES",
        help="A bottleneck in bits per second: 20M for one that all share, or 20M,20M,2M for one "
        "for each receiver.",
    ),
    click.option(
        "--queue",
        type=MILLISECONDS,
        help="How much a bottleneck holds before it drops.  [default: 100 ms]",
    ),
)
