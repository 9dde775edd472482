import math
from typing import TYPE_CHECKING, Any

import click

from pacecast.cli import logs, options, tables
from pacecast.cli.channel_options import channel_options
from pacecast.cli.link_options import link_options
from pacecast.cli.progress import sender_progress
from pacecast.protocol.events import Event

if TYPE_CHECKING:
    from pacecast.channel.loss.models import Channel
    from pacecast.lab.virtual.result import VirtualOutcome


@click.command()
@channel_options
@click.option("--size", required=True, type=options.SIZE, help="Of the file, such as 20M.")
@options.rate_option
@link_options
@options.repair_option
@options.one_way_option
@options.redundancy_option
@click.option(
    "--beta", metavar="B", help="Modes: fastest, adaptive, fair or a vector.  [default: fastest]"
)
@click.option("--scheme", metavar="NAME", help="paper or lookahead.  [default: paper]")
@options.field_option
@click.option("--mtu", default=1500, show_default=True, help="Largest IP packet.")
@options.seed_option
@options.report_option
@click.option("--pcap", metavar="FILE", help="Write the sender's datagrams to FILE as pcapng.")
@options.json_option
@logs.log_options
def netsim(channel: "Channel", size: float, as_json: bool, **given: Any) -> int:
    """Run the real sender and receivers on a simulated network, in virtual time.

    Example: pacecast netsim --mu 0.9..0.5x4 --size 20M --bandwidth 20M --delay 10
    """
    from pacecast import lab

    if given["one_way"]:
        logs.warn_unused("feedback_mu", "with --one-way there is no feedback")
    with sender_progress() as show:
        outcome = lab.netsim(channel, size=int(size), on_progress=show, on_event=_warn, **given)
    tables.print_json(outcome.to_json()) if as_json else _print(outcome)
    tables.warn(channel.warnings)
    return int(not outcome.ok)


def _warn(event: Event) -> None:
    """The rest is in the table, and the log's times are not the virtual ones."""
    if event.warning:
        logs.EventLog()(event)


def _print(outcome: "VirtualOutcome") -> None:
    receivers, summary = tables.singled_out(outcome.receivers)
    columns = tables.receiver_columns([r.name for r in outcome.receivers])
    if "name" in columns:
        columns["name"] = [r.name for r in receivers]
    columns |= {
        "receiver": [r.number for r in receivers],
        "loss": map(tables.show_loss, receivers),
        "seconds": tables.decimals((r.seconds for r in receivers), 2),
        "over limit": tables.decimals(r.over_limit or math.nan for r in receivers),
        "result": map(tables.show_result, receivers),
    }
    tables.print_table(columns, left=("name", "result"))
    if summary:
        print(summary)
    if summary and (ratios := sorted(filter(None, (r.over_limit for r in outcome.receivers)))):
        print(f"They took {ratios[0]:.3f} to {ratios[-1]:.3f} times their limits.")
    print(f"\n{outcome.summary}")
    if any(r.over_limit for r in outcome.receivers):
        print("The limit is size / (channel rate x the narrower of --rate and --bandwidth).")
    elif outcome.ok and outcome.size:
        print("This link has no limit: give it one with --bandwidth.")
