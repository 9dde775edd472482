"""Efficiency on the wall clock, in virtual time: these measure the protocol, not the machine."""

from random import Random

import pytest

from pacecast.channel.link import Impairments
from pacecast.protocol import wire
from pacecast.sender.coding.plan import Plan
from support.network import GROUP, Link, Network, ReceiverNode, SenderNode

DATA = Random(1).randbytes(3000 * 1335)


def broadcast(links, data=DATA, **options):
    network = Network()
    receivers = [ReceiverNode(network, host, link=link) for host, link in enumerate(links, 1)]
    sender = SenderNode(network, data, receivers=len(links), packet_size=1335, **options)
    return network, sender, receivers


def waste(sender):
    """Each receiver's heard slots over the packets that it needed."""
    assert sender.outcome.ok
    return [r.heard / r.delivered for r in sender.outcome.receivers]


@pytest.mark.parametrize("lossy_return", [False, True])
def test_each_receiver_finishes_as_if_alone(lossy_return):
    rates = [0.8, 0.6, 0.4, 0.2]
    network, sender, receivers = broadcast([Link(mu, mu if lossy_return else 1) for mu in rates])
    network.run()
    assert max(waste(sender)) < 1.03
    for row in sender.outcome.receivers:
        assert row.seconds * row.mu * 20e6 / 8 / len(DATA) < 1.12
    assert [r.ended for r in receivers] == sorted(r.ended for r in receivers)


def test_a_long_round_trip_costs_little():
    far = Impairments(delay=0.025, jitter=0.002)
    network, sender, _ = broadcast([Link(mu, faults=far) for mu in (0.8, 0.7, 0.6, 0.5)])
    network.run()
    assert max(waste(sender)) < 1.04


def test_the_rate_and_the_mtu_are_kept():
    network, sender, _ = broadcast([Link(0.9), Link(0.5)], DATA[:1_000_000], rate=5e6)
    sent = []

    def tap(source, address, datagram):
        if source is sender:
            sent.append((network.now, len(datagram)))
        return datagram

    network.tap = tap
    network.run()
    assert max(size for _, size in sent) <= 1500 - 28
    for second in (1, 2):
        bits = sum(8 * (size + 42) for time, size in sent if second <= time < second + 1)
        assert bits == pytest.approx(5e6, rel=0.01)


def test_many_receivers_send_little_feedback():
    links = [Link(0.99 - 0.49 * i / 31) for i in range(32)]
    network, sender, _ = broadcast(links, DATA[:1_000_000])
    network.run()
    assert sender.outcome.ok
    assert sender.outcome.feedback_bytes < 0.1 * sender.outcome.sent_bytes


@pytest.mark.parametrize(("beta", "scheme"), [("adaptive", "lookahead"), ("fair", "paper")])
def test_a_stream_shares_in_order_progress_fairly(beta, scheme):
    links = [Link(mu) for mu in (0.8, 0.7, 0.6, 0.5)]
    network, sender, _ = broadcast(
        links, DATA * 5, stream=100_000, spool=20_000, plan=Plan(beta, scheme)
    )
    network.run(until=lambda: network.now > 11)
    ratios = [r.ratio for r in sender.outcome.receivers]
    least, spread = (0.70, 0.03) if beta == "adaptive" else (0.66, 0.08)
    assert min(ratios) >= least and max(ratios) - min(ratios) <= spread


@pytest.mark.parametrize("rate", [20e6, None])
@pytest.mark.parametrize("trouble", ["dead", "stopped", "far"])
def test_a_receiver_in_trouble_does_not_hold_up_the_others(trouble, rate):
    def finish_time(troubled):
        near = Impairments(delay=0.01)
        network, _, receivers = broadcast([Link(0.9, faults=near) for _ in range(3)], rate=rate)
        if troubled:
            actions = {"dead": receivers[2].kill, "stopped": receivers[2].stop}
            slow = Impairments(delay=0.3)
            network.at(
                0.15, actions.get(trouble, lambda: setattr(receivers[2].link, "faults", slow))
            )
        network.run(until=lambda: receivers[0].verified and receivers[1].verified)
        assert receivers[0].verified and receivers[1].verified
        return network.now

    assert finish_time(True) < finish_time(False) * 1.05 + 0.15


def test_the_fastest_rate_grows_its_window_with_the_round_trip():
    network, sender, _ = broadcast([Link(faults=Impairments(delay=0.05))], DATA * 3, rate=None)
    network.run()
    # The initial window of 32 slots would need 280 round trips.
    assert sender.outcome.ok and sender.outcome.seconds < 25 * 0.1


def test_unicast_fan_out_stops_copying_to_those_who_are_done():
    network = Network()
    receivers = [
        ReceiverNode(network, h, link=Link(mu), grouped=False) for h, mu in [(1, 1), (2, 0.3)]
    ]
    sender = SenderNode(network, DATA[:300_000], receivers=2, to=[r.address for r in receivers])
    copies = dict.fromkeys([GROUP, *(r.address for r in receivers), sender.address], 0)

    def tap(source, address, datagram):
        copies[address] += datagram[3] == wire.Type.DATA
        return datagram

    network.tap = tap
    network.run()
    assert sender.outcome.ok and copies[GROUP] == 0
    assert copies[receivers[0].address] < 1100 < 3000 < copies[receivers[1].address]


def test_a_slow_producer_is_not_kept_waiting_for_a_full_packet():
    network, sender, receivers = broadcast([Link(), Link(0.6)], b"x" * 2000, stream=10)
    network.run(until=lambda: network.now > 1)
    assert sender.fed < 1335
    assert all(len(r.piped) >= sender.fed - 100 for r in receivers)
    network.run()
    assert sender.outcome.ok and sender.outcome.sent_bytes < 150_000
