"""`netsim`: its options, and the files that it writes."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from pacecast.channel.link import Impairments
from pacecast.channel.loss.models import Numbers
from pacecast.channel.loss.options import Chains, Changes, Traces, build_channel
from pacecast.channel.notation import parse_count
from pacecast.channel.udp.driver import OnEvent
from pacecast.lab.experiment import Count, Rates
from pacecast.lab.outputs import StrPath, check_writable
from pacecast.lab.virtual.result import VirtualOutcome
from pacecast.lab.virtual.scene import Scene
from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.sender.coding.plan import Beta
from pacecast.sender.live.repair_options import Redundancy, Repair
from pacecast.sender.live.setup import Rate, check_choices
from pacecast.sender.outcome import Outcome
from pacecast.sender.route import DEFAULT_MTU

_PROGRESS_INTERVAL = 0.1


def netsim(
    mu: Rates | None = None,
    *,
    size: Count,
    trace: Traces = None,
    burst: float | None = None,
    gilbert: Chains = None,
    change: Changes = None,
    rate: Rate = "auto",
    delay: float = 0,
    jitter: float = 0,
    reorder: float = 0,
    duplicate: float = 0,
    corrupt: float = 0,
    feedback_mu: Numbers | float = 1,
    bandwidth: Sequence[float] | float | None = None,
    queue: float | None = None,
    repair: Repair = "auto",
    one_way: bool = False,
    redundancy: Redundancy | None = None,
    beta: Beta | None = None,
    scheme: str | None = None,
    field: int = 256,
    mtu: int = DEFAULT_MTU,
    seed: int = 0,
    report: StrPath | None = None,
    pcap: StrPath | None = None,
    on_progress: Callable[[Outcome], None] | None = None,
    on_event: OnEvent | None = None,
) -> VirtualOutcome:
    """Send a random file of `size` bytes with the real sender and receivers, on virtual time.

    The arguments are the options of `pacecast netsim`, in seconds and bits per second.
    """
    channel = build_channel(mu=mu, trace=trace, burst=burst, gilbert=gilbert, change=change)
    faults = Impairments.of(
        delay=delay,
        jitter=jitter,
        reorder=reorder,
        duplicate=duplicate,
        corrupt=corrupt,
        feedback_mu=feedback_mu,
        bandwidth=bandwidth,
        queue=queue,
    )
    check_choices(rate, scheme)
    if (size := parse_count(size, "--size")) < 0 or seed < 0:
        raise InputError("--size and --seed must be 0 or more")
    if mtu < limits.MIN_MTU:
        raise InputError(f"--mtu {mtu} is too small: it must be at least {limits.MIN_MTU}")
    if report is not None:
        check_writable(report)
        if pcap is not None and os.path.realpath(pcap) == os.path.realpath(report):
            raise InputError("--report would overwrite the capture: choose another name")
    coding: dict[str, Any] = {
        "rate": rate,
        "repair": repair,
        "one_way": one_way,
        "redundancy": redundancy,
        "beta": beta,
        "scheme": scheme,
        "field": field,
        "mtu": mtu,
    }
    scene = Scene(channel, faults, size, seed, **coding)
    if on_event:
        scene.on_event = on_event
    if on_progress:
        _tell(scene, on_progress)
    with ExitStack() as resources:
        if pcap is not None:
            from pacecast.channel.udp.capture import Capture  # loads dpkt

            capture = Capture(pcap, lambda: scene.network.now)
            scene.sender.capture = resources.enter_context(closing(capture))
        outcome = scene.run()
    if report is not None:
        from pacecast.lab.virtual.report import write_report  # loads matplotlib

        write_report(report, outcome, channel, faults, coding | {"size": size, "seed": seed})
    return outcome


def _tell(scene: Scene, on_progress: Callable[[Outcome], None]) -> None:
    on_progress(scene.sender.outcome)
    scene.network.at(scene.network.now + _PROGRESS_INTERVAL, partial(_tell, scene, on_progress))
