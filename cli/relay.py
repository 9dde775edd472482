from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from pacecast.cli.channel_options import channel_options
from pacecast.cli.link_options import link_options
from pacecast.cli.logs import EventLog, log_options, logger
from pacecast.cli.options import SECONDS, resolve_option, seed_option
from pacecast.cli.running import run

if TYPE_CHECKING:
    from pacecast.channel.loss.models import Channel


@click.command()
@click.option("--listen", required=True, metavar="HOST:PORT", help="Where the sender sends to.")
@click.option("--to", required=True, multiple=True, metavar="HOST:PORT", help="Each receiver.")
@channel_options(required=False)
@seed_option
@link_options
@click.option("--pcap", metavar="FILE", help="Write every datagram to FILE as pcapng.")
@click.option("--once", is_flag=True, help="Exit when a transfer has ended.")
@click.option("--timeout", type=SECONDS, help="Fail after this long without a datagram.")
@resolve_option
@log_options
def relay(channel: "Channel | None", **options: Any) -> None:
    """Stand between a sender and its receivers as a lossy network.

    \b
    Example: pacecast relay --listen 127.0.0.1:9000 --mu 0.9,0.5 --delay 25 \\
                 --to 127.0.0.1:9001 --to 127.0.0.1:9002
    """
    from pacecast.channel.link import Impairments
    from pacecast.channel.loss.models import Bernoulli
    from pacecast.channel.relay.service import relay as serve

    faults = {option.name: options.pop(option.name) for option in fields(Impairments)}
    service = serve(
        channel=channel or Bernoulli([1.0] * len(options["to"])),
        impairments=Impairments.of(**faults),
        on_event=EventLog(),
        **options,
    )
    machine = run(service)
    logger().info("transfer ended", offered=machine.offered, passed=machine.passed)
