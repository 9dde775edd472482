"""Narrow paths, deaf receivers and changing addresses, on virtual time."""

import sys
from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from pacecast.channel.link import Bottleneck, Impairments
from pacecast.protocol import wire
from pacecast.protocol.messages import Announce, Join
from support.needs import long_case
from support.network import GROUP, Link, Network, ReceiverNode, SenderNode

DATA = Random(9).randbytes(400_000)
WIDE = {"packet_size": 1430}


@pytest.fixture
def network():
    return Network()


def count_data(network):
    """The Data datagrams that go to each address from now on."""
    counts = Counter()

    def tap(source, address, datagram):
        counts[address] += datagram[3] == wire.Type.DATA
        return datagram

    network.tap = tap
    return counts


@pytest.mark.parametrize("grouped", [True, False])
@pytest.mark.parametrize(("stream", "key"), [(None, None), (20_000, bytes(32))])
@pytest.mark.parametrize(("mtu", "fitted"), [(1420, 1400), (1280, 1280), (900, 576)])
def test_packets_fit_the_narrowest_path(network, tmp_path, grouped, stream, key, mtu, fitted):
    options = {"grouped": grouped, "key": key}
    receivers = [
        ReceiverNode(network, 1, tmp_path, **options),
        ReceiverNode(network, 2, link=Link(0.7, mtu=mtu), **options),
    ]
    to = [GROUP] if grouped else [receiver.address for receiver in receivers]
    data = DATA[:50_000]
    sender = SenderNode(network, data, receivers=2, to=to, stream=stream, key=key, **WIDE)
    network.run()
    assert [receiver.output for receiver in receivers] == [data] * 2
    assert sender.outcome.ok and len(sender.outcome.receivers) == 2 and sender.ended < 1.5
    assert sender.machine.paths.mtu == fitted


@pytest.mark.parametrize("seed", range(10))
def test_loss_is_not_taken_for_a_narrow_path(seed):
    network = Network(seed)
    for host in 1, 2, 3:
        ReceiverNode(network, host, link=Link(0.2, 0.5, burst=host))
    sender = SenderNode(network, DATA[:3000], receivers=3, **WIDE)
    network.run()
    assert sender.outcome.ok and not sender.said("narrow")


def test_a_busy_sender_sends_as_many_probes_before_it_gives_up():
    network, link = Network(rest=0.05), Link(mtu=1280)
    receiver, sender = ReceiverNode(network, 1, link=link), SenderNode(network, DATA[:3000], **WIDE)
    network.run(until=lambda: sender.said("joined"))
    link.mu = 0
    network.at(network.now + 2, lambda: setattr(link, "mu", 1))
    network.run()
    assert receiver.output == DATA[:3000]


@pytest.mark.parametrize(("mtu", "fitted"), [(1280, 1280), (1595, 1595)])
def test_a_queue_that_the_probes_overflow_favours_no_size(network, mtu, fitted):
    network.bottleneck = Bottleneck(2e6, 0.02)
    receiver = ReceiverNode(network, 1, link=Link(0.7, mtu=mtu, faults=Impairments(delay=0.15)))
    sender = SenderNode(network, DATA[:9000], rate=None, **WIDE)
    network.run()
    assert receiver.output == DATA[:9000] and sender.machine.paths.mtu == fitted


def test_a_host_that_is_checking_its_own_copy_is_let_finish_first(network, tmp_path):
    (tmp_path / "file").write_bytes(DATA)
    checking, narrow = ReceiverNode(network, 1, tmp_path), ReceiverNode(network, 2)
    narrow.link.mtu = 1280
    checking.disk_seconds = 0.001
    sender = SenderNode(network, DATA, receivers=2, **WIDE)
    network.run(until=lambda: checking.delivered)
    checking.disk_seconds = 2
    network.run()
    assert checking.ended > 2 and len(checking.senders) == 1
    assert sender.outcome.ok and narrow.output == DATA


def test_one_that_has_lost_the_group_follows_to_the_smaller_packets(network):
    cut, sender = ReceiverNode(network, 1), SenderNode(network, DATA, receivers=2, **WIDE)
    network.at(0.1, lambda: setattr(cut.link, "multicast", False))
    network.at(3, lambda: ReceiverNode(network, 2, link=Link(mtu=1280)))
    network.run()
    assert cut.said("other packets") and cut.output == DATA and sender.outcome.ok


def test_a_newcomer_does_not_take_the_place_of_one_that_is_rejoining(network):
    slow = ReceiverNode(network, 1, link=Link(mtu=1400))
    sender = SenderNode(network, DATA[:3000], **WIDE)
    network.run(until=lambda: sender.said("narrow"))
    slow.stop()
    network.at(network.now + 2, slow.resume)
    newcomer = ReceiverNode(network, 2)
    network.run()
    assert slow.output == newcomer.output == DATA[:3000]


@pytest.mark.parametrize("fault", ["multicast", "mu"])
def test_one_that_misses_the_smaller_offer_of_a_stream_follows_later(network, fault):
    data, link = DATA[:3000], Link()
    narrow = ReceiverNode(network, 2, link=Link(mtu=1400))
    receivers = [ReceiverNode(network, 1, link=link, timeout=20), narrow]
    sender, narrow.reading = SenderNode(network, data, receivers=2, stream=3000, **WIDE), False
    network.run(until=lambda: receivers[0].senders and network.now > 0.05)
    setattr(link, fault, 0)
    network.at(12, lambda: setattr(link, "mu", 1))  # when the stream has ended
    network.at(14, lambda: setattr(narrow, "reading", True))
    network.run()
    assert sender.said("narrow") and [receiver.output for receiver in receivers] == [data] * 2


def test_a_receiver_of_the_first_release_keeps_its_packets(network):
    old, narrow = ReceiverNode(network, 1), ReceiverNode(network, 2, link=Link(mtu=1280))

    def tap(source, address, datagram):
        if source is old and isinstance(join := wire.decode(datagram), Join):
            return wire.encode(replace(join, host=0))
        return datagram

    network.tap = tap
    sender = SenderNode(network, DATA, receivers=2, timeout=3, **WIDE)
    network.run()
    assert old.output == DATA and len(old.senders) == 1 and "--mtu" in narrow.error
    assert "--mtu 1280" in sender.outcome.receivers[1].detail


def test_a_path_that_narrows_later_costs_only_its_receiver(network):
    other, narrow = ReceiverNode(network, 1), ReceiverNode(network, 2)
    sender = SenderNode(network, DATA, receivers=2, rate=5e6, timeout=8, **WIDE)
    network.at(0.3, lambda: setattr(narrow.link, "mtu", 1300))
    network.run()
    good, bad = sender.outcome.receivers
    assert good.verified and other.ended < 0.9 and not sender.outcome.error
    assert (bad.name, bad.state) == ("host2", "failed") and "--mtu 1280" in bad.detail


@pytest.mark.parametrize(("rate", "noticed"), [(20e6, 2), (None, 4)])
def test_a_deaf_receiver_draws_only_probes_and_is_served_when_it_hears(network, rate, noticed):
    """At the higher rate its reports grow too long for the path too, so it comes and goes."""
    deaf, sender = (
        ReceiverNode(network, 1, link=Link(mtu=250)),
        SenderNode(network, DATA, rate=rate),
    )
    network.run(until=lambda: network.now > noticed)
    counts = count_data(network)
    network.run(until=lambda: network.now > noticed + 4)
    assert 4 * 4 <= counts[GROUP] <= 4 * 50
    deaf.link.mtu = 1500
    network.run()
    assert sender.outcome.ok and sender.ended < noticed + 5


def test_a_queue_that_overflows_favours_no_unicast_address(network):
    network.bottleneck = Bottleneck(2e6, 0.01)
    receivers = [ReceiverNode(network, host, grouped=False) for host in (1, 2, 3)]
    SenderNode(network, DATA, receivers=3, to=[each.address for each in receivers], rate=50e6)
    network.run(until=lambda: sum(each.heard for each in receivers) > 300)
    assert all(each.heard > 50 for each in receivers)


def test_a_deaf_host_takes_no_share_of_a_unicast_rate(network):
    other = ReceiverNode(network, 1, grouped=False)
    deaf = ReceiverNode(network, 2, grouped=False, link=Link(mtu=250))
    sender = SenderNode(network, DATA * 2, receivers=2, to=[other.address, deaf.address], rate=1e6)
    network.run(until=lambda: network.now > 3)
    counts = count_data(network)
    network.run(until=lambda: network.now > 5)
    assert 0 < counts[deaf.address] <= 21 and counts[other.address] > 600
    deaf.link.mtu = 1500
    network.run()
    assert sender.outcome.ok


def test_a_host_that_answers_from_another_address_gets_the_whole_rate(network):
    receiver, absent = ReceiverNode(network, 1, grouped=False), ("10.0.1.9", GROUP[1])
    alias, counts = ("10.0.2.1", GROUP[1]), count_data(network)
    receiver.listen(alias)
    sender = SenderNode(network, DATA, to=[alias, absent])
    network.run()
    assert sender.outcome.ok and counts[absent] == 0 and sender.outcome.sent_bytes < 1.4 * len(DATA)


@pytest.mark.parametrize("way", ["group", "unicast", "a group that is lost"])
@pytest.mark.parametrize("key", [None, bytes(32)])
def test_the_sender_gets_a_new_address(network, way, key):
    receiver = ReceiverNode(network, 1, link=Link(0.8), grouped=way != "unicast", key=key)
    to = [receiver.address if way == "unicast" else GROUP]
    sender = SenderNode(network, DATA[:100_000], to=to, rate=1e6, key=key)
    network.at(0.5, sender.move)
    network.at(0.5, lambda: setattr(receiver.link, "multicast", way == "group"))
    network.run()
    assert sender.outcome.ok and receiver.output == DATA[:100_000]


@pytest.mark.parametrize("to_file", [True, False])
def test_the_sender_is_restarted_with_other_packets(network, tmp_path, to_file):
    receiver = ReceiverNode(network, 1, tmp_path if to_file else None, timeout=4)
    first = SenderNode(network, DATA, rate=4e6)
    network.run(until=lambda: len(receiver.piped) > len(DATA) / 2)
    first.kill()
    second = SenderNode(network, DATA, packet_size=500)
    network.run()
    if to_file:
        assert receiver.output == DATA and second.outcome.slots < 0.55 * second.outcome.packets
    else:
        assert "another packet size" in receiver.error and "500 bytes, not 300" in receiver.error
        assert "--mtu that is 200 bytes less" in receiver.error


@pytest.mark.parametrize("offset", [0, 1, 2])
def test_an_offer_of_an_unknown_kind_is_named(network, offset):
    def tap(source, address, datagram):
        if not isinstance(offer := wire.decode(datagram), Announce):
            return datagram
        kind, body = wire.pack_body(offer)
        return wire.frame(kind, offer.transfer, body[:offset] + b"\x63" + body[offset + 1 :])

    network.tap, receiver = tap, ReceiverNode(network, 1, wait=1)
    SenderNode(network, DATA, wait=1)
    network.run()
    assert "newer Pacecast" in receiver.error


def test_a_sender_that_gave_up_behind_its_firewall_is_named(network):
    receiver = ReceiverNode(network, 1, link=Link(back_mu=0), wait=5)
    sender = SenderNode(network, DATA, wait=2)
    network.run()
    assert f"port {sender.address[1]} on the sender" in receiver.error


@pytest.mark.parametrize("count", [32, long_case(64)])
def test_feedback_stays_small_at_a_low_rate(network, count):
    for host in range(count):
        ReceiverNode(network, host + 1, link=Link(0.98))
    sender = SenderNode(network, DATA * 2, receivers=count, rate=1e6, packet_size=1335, timeout=30)
    network.run()
    assert sender.outcome.ok and sender.outcome.feedback_bytes < 0.12 * sender.outcome.sent_bytes


def test_the_mirror_of_one_that_has_left_is_freed_and_its_row_kept(network):
    ReceiverNode(network, 1, link=Link(0.9))
    gone = ReceiverNode(network, 2, link=Link(0.5))
    sender = SenderNode(network, DATA, receivers=2, rate=2e6, timeout=1)
    network.at(0.5, gone.kill)
    network.run(until=lambda: network.now > 1)
    before, mirror = sender.outcome.receivers[1], sender.machine._group.roster.members[1].mirror
    network.run(until=lambda: network.now > 1.7)
    after = sender.outcome.receivers[1]
    assert after.state == "unconfirmed" and before.seen > before.delivered
    assert replace(after, state="running", detail="", seconds=0, lag=0) == replace(
        before, seconds=0, lag=0
    )
    alone = object()
    assert sys.getrefcount(mirror) == sys.getrefcount(alone)
