"""`--rate auto` on the virtual network, with receivers that lose 10% to 50% of their own."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from pacecast import lab
from pacecast.channel.link import Bottleneck, Impairments
from pacecast.lab.virtual.scene import Scene
from pacecast.protocol import wire
from pacecast.protocol.messages import Report
from support.cubic import Cubic
from support.needs import long_case
from support.network import Link, Network, ReceiverNode, SenderNode

MU = 0.9, 0.8, 0.65, 0.5
CODING = {"beta": None, "scheme": None, "field": 256, "mtu": 1500}
long = pytest.mark.long("many seconds of virtual traffic")


def size_for(bandwidth, seconds=5, mu=0.9):
    return int(seconds * bandwidth / 8 * mu)


def alone(bandwidth, mu=MU, **options):
    run = lab.netsim(mu, size=size_for(bandwidth), bandwidth=bandwidth, **options)
    assert run.ok
    return run, max(receiver.over_limit for receiver in run.receivers)


@pytest.fixture
def network():
    network = Network()
    yield network
    for node in network.nodes:
        if download := getattr(node.machine, "download", None):
            download.delivery.writer.output.close()


def start(network, round_trip=0.001, seconds=20, rate="auto", mu=MU):
    """A transfer through the network's bottleneck, which lasts longer than the test."""
    size, faults = (
        size_for(network.bottleneck.bandwidth, seconds),
        Impairments(delay=round_trip / 2),
    )
    return Scene(lab.Bernoulli(mu), faults, size, len(network.nodes), network, rate=rate, **CODING)


def run_to(network, time):
    network.at(time, tuple)
    network.run(until=lambda: network.now >= time)


def watch(network, seconds, *counters):
    """Each counter's bytes as a share of the link, and the mean wait in its queue."""
    neck, begin, before, waits = network.bottleneck, network.now, [c() for c in counters], []
    for step in range(1, 201):
        run_to(network, begin + seconds * step / 200)
        waits.append(neck.delay(network.now))
    link = neck.bandwidth / 8 * seconds
    return [(c() - old) / link for c, old in zip(counters, before, strict=True)], np.array(waits)


def sent(scene):
    return lambda: scene.sender.machine.sent_bytes


@pytest.mark.parametrize(
    ("bandwidth", "queue", "mu"),
    [
        (5e6, 0.2, MU),
        (5e6, 0.005, MU),
        long_case(20e6, 0.2, MU),
        long_case(20e6, 0.005, MU),
        long_case(200e6, 0.005, (0.9, 0.5)),
        long_case(1e9, 0.2, (0.9, 0.5)),
    ],
)
def test_alone_it_fills_the_link_and_not_the_queue(bandwidth, queue, mu):
    run, worst = alone(bandwidth, mu, queue=queue, delay=0.0005)
    assert worst < 1.15 and run.queue_delay < 0.03 and run.overflow < 0.05


@long
def test_on_a_perfect_gigabit_lan_it_is_as_fast_as_max():
    options = {"size": 300_000_000, "bandwidth": 1e9, "delay": 0.0001}
    auto, most = (lab.netsim([1], rate=rate, **options).seconds for rate in ("auto", None))
    assert auto < 1.1 * most


@pytest.mark.parametrize(
    "options",
    [
        {"mu": [0.8], "burst": 10},
        {"mu": [0.9], "change": {1000: [0.5]}},
        {"delay": 0.015, "jitter": 0.01},
        {"delay": 0.01, "feedback_mu": 0.5, "reorder": 0.1},
    ],
    ids=["bursts", "worsening", "jitter", "lossy return"],
)
def test_a_receivers_own_troubles_do_not_slow_it(options):
    run, _ = alone(5e6, **options)
    assert run.sent_bytes * 8 / run.seconds == pytest.approx(5e6, rel=0.07)


@long
def test_jitter_that_reorders_passes_for_neither_a_queue_nor_loss():
    worst = [alone(20e6, delay=0.03, jitter=0.025, seed=seed)[1] for seed in range(3)]
    assert max(worst) < 1.5


def test_without_a_queue_to_speak_of_loss_holds_it_back():
    run, worst = alone(5e6, queue=0.002)
    assert worst < 1.3 and run.overflow < 0.25


def test_receivers_that_report_no_hold_time_will_do(network):
    def as_released(source, address, datagram):
        if source.link and isinstance(report := wire.decode(datagram), Report):
            return wire.encode(replace(report, hold=0))
        return datagram

    network.bottleneck, network.tap = Bottleneck(5e6, 0.2), as_released
    scene = start(network)
    run_to(network, 1)
    (share,), waits = watch(network, 4, sent(scene))
    assert share > 0.9 and waits.mean() < 0.03


@long
@pytest.mark.parametrize("queue", [0.02, 0.2])
@pytest.mark.parametrize("tcp_first", [True, False])
def test_beside_cubic_it_takes_a_fair_share(network, queue, tcp_first):
    network.bottleneck, flows = Bottleneck(10e6, queue), []
    for begin in [lambda: Cubic(network, 0.001), lambda: start(network)][:: 1 if tcp_first else -1]:
        flows.append(begin())
        run_to(network, network.now + 2)
    tcp, scene = flows if tcp_first else flows[::-1]
    (theirs, ours), _ = watch(network, 10, lambda: tcp.delivered, sent(scene))
    assert 0.3 < theirs < 0.75 and theirs + ours == pytest.approx(1, abs=0.03)


@long
@pytest.mark.parametrize(("queue", "round_trip"), [(0.2, 0.001), (0.02, 0.001), (0.1, 0.05)])
def test_two_transfers_share_a_link(network, queue, round_trip):
    network.bottleneck, scenes = Bottleneck(10e6, queue), []
    for _ in range(2):
        scenes.append(start(network, round_trip))
        run_to(network, network.now + 2)
    shares, waits = watch(network, 6, *map(sent, scenes))
    assert max(shares) < 2 * min(shares) and sum(shares) > 0.95 and waits.mean() < 0.03


@pytest.mark.parametrize(
    ("round_trip", "queue"),
    [(0.001, 0.2), *(long_case(*c) for c in [(0.001, 0.02), (0.05, 0.2), (0.3, 0.2), (0.3, 0.02)])],
)
def test_it_follows_the_bandwidth_within_two_seconds(network, round_trip, queue):
    network.bottleneck = neck = Bottleneck(10e6, queue)
    scene = start(network, round_trip)
    run_to(network, 5)
    for neck.bandwidth in 2.5e6, 10e6:
        run_to(network, network.now + 2)
        before = neck.delay(network.now)
        (share,), waits = watch(network, 1, sent(scene))
        carried = share + before - waits[-1]
        assert 0.85 < carried < 1.15 and share < 1.15
        _, waits = watch(network, 1)
        assert waits.mean() < 0.03


def test_without_feedback_it_falls_to_probes_and_then_starts_again(network):
    network.bottleneck = Bottleneck(10e6, 0.2)
    scene, shares = start(network), []
    for back_mu in 1, 0, 1:
        for receiver in scene.receivers:
            receiver.link.back_mu = back_mu
        run_to(network, network.now + 1)
        shares += watch(network, 1, sent(scene))[0]
    assert shares[0] > 0.9 and 0 < shares[1] < 0.005 and shares[2] > 0.9


@pytest.mark.parametrize("queue", [0.2, long_case(0.02)])
def test_a_narrow_link_slows_only_its_receiver_and_is_named(queue):
    def run(narrow):
        options = {"size": size_for(10e6), "queue": queue, "on_event": events.append}
        return lab.netsim(MU, bandwidth=[10e6, narrow, 10e6, 10e6], **options).receivers

    events = []
    even, uneven = run(10e6), run(1e6)
    assert [event.name for event in events if event.warning] == ["rx2"]
    assert all(uneven[index].seconds < 1.1 * even[index].seconds for index in (0, 2, 3))
    assert uneven[1].verified and uneven[1].over_limit < 1.15


@long
@pytest.mark.parametrize("rate", ["auto", None])
def test_a_longer_route_is_not_taken_for_a_queue_for_good(network, rate):
    network.bottleneck = Bottleneck(5e6, 0.5)
    scene = start(network, seconds=40, rate=rate, mu=[0.9])
    run_to(network, 2)
    scene.receivers[0].link.faults = Impairments(delay=0.1)
    run_to(network, 18)
    (share,), waits = watch(network, 6, sent(scene))
    assert share > 0.9 and waits.mean() < (0.03 if rate else 0.3)


@long
def test_the_window_of_max_does_not_grow_on_its_own_queue(network):
    network.bottleneck = Bottleneck(5e6, 2.0)
    start(network, 0.1, seconds=50, rate=None, mu=[1])
    waits = [watch(network, 12)[1].mean() for _ in range(3)]
    assert all(later < 1.25 * earlier for earlier, later in pairwise(waits))


def test_a_slow_stream_does_not_build_up_a_rate_that_was_never_tried(network):
    network.bottleneck, data = Bottleneck(20e6, 0.2), Random(0).randbytes(3_000_000)
    receiver = ReceiverNode(network, 1, link=Link(0.9))
    sender = SenderNode(network, data, rate="auto", packet_size=1335, stream=1000)
    run_to(network, 5)
    sender.stream = len(data)
    network.run()
    assert receiver.output == data and network.bottleneck.dropped == 0 and sender.ended < 7


def test_while_a_small_spool_holds_it_up_it_does_not_fill_the_link_with_repeats(network):
    network.bottleneck, data = Bottleneck(1e8, 0.2), Random(0).randbytes(60_000)
    far = Link(0.8, faults=Impairments(delay=0.05))
    receiver = ReceiverNode(network, 1, link=far, room=16 * 300)
    sender = SenderNode(network, data, rate="auto")
    network.run()
    assert receiver.output == data and sender.outcome.slots < 20 * sender.source.packets
