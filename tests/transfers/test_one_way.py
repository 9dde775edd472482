"""Transfers without feedback, on virtual time."""

import math
import os
import re
from random import Random

import pytest

from pacecast.lab import netsim
from pacecast.protocol import InputError, wire
from support.keys import signer_of
from support.network import Link, Network, ReceiverNode, SenderNode, in_miniature
from support.trees import grow, instant_disk, loaded, snapshot

DATA = Random(0).randbytes(600_000)
PACKETS = len(DATA) // 300


@pytest.fixture(autouse=True)
def small_blocks():
    with in_miniature(block_bytes=60_000):
        yield


def send(data, redundancy, link=None, folder=None, lose=lambda _: False, taking=(), **options):
    network = Network(1, rest=0.004)
    sender = SenderNode(network, data, redundancy=redundancy, **{"rate": 5e6} | options)
    receiver = ReceiverNode(network, 1, folder, link=link, one_way=True, **dict(taking))
    sender.slots = sender.datagrams = 0

    def tap(source, address, datagram):
        assert source is sender, "the receiver must never transmit"
        sender.slots += wire.is_data(datagram)
        sender.datagrams += 1
        return None if lose(sender) else datagram

    network.tap = tap
    network.run(until=lambda: redundancy == math.inf and not receiver.alive)
    return sender, receiver


@pytest.mark.parametrize("stream", [None, 10**6])
@pytest.mark.parametrize("size", [0, 1, len(DATA)])
def test_it_arrives_and_the_sender_claims_nothing(size, stream):
    sender, receiver = send(DATA[:size], 0.5, Link(0.8), stream=stream)
    assert receiver.verified and receiver.output == DATA[:size]
    outcome = sender.outcome
    assert (outcome.ok, outcome.receivers, outcome.repair) == (True, (), "one-way")


@pytest.mark.parametrize("redundancy", [0, 0.3, 2.5])
def test_redundancy_is_a_share_of_the_size(redundancy):
    sender, receiver = send(DATA, redundancy)
    assert receiver.verified and sender.slots == pytest.approx((1 + redundancy) * PACKETS, abs=10)


@pytest.mark.parametrize("stream", [None, 10**6])
@pytest.mark.parametrize("start", [0, 0.45, 0.9])
def test_a_burst_longer_than_a_block_is_shared_by_all_blocks(start, stream):
    def lose(sender):
        return 0 < sender.slots - start * 1.3 * PACKETS <= 300

    assert send(DATA, 0.3, lose=lose, stream=stream)[1].verified


@pytest.mark.parametrize("stream", [None, 10**6])
def test_bursts_at_both_ends_cost_nothing(stream):
    total = send(DATA[:3000], 0, stream=stream)[0].datagrams

    def lose(sender):
        return not 100 < sender.datagrams <= total - 100

    assert send(DATA[:3000], 0, lose=lose, stream=stream)[1].verified


@pytest.mark.parametrize("stream", [None, 10**6])
def test_too_little_says_what_would_have_done(stream, tmp_path):
    _, receiver = send(DATA, 0.1, Link(0.7), tmp_path, stream=stream)
    percent = int(
        re.search(r"--redundancy (\d+)% would have done, where it was 10%", receiver.error)[1]
    )
    assert 43 < percent <= 85 and not (tmp_path / "file").exists()
    assert send(DATA, percent / 100, Link(0.7), stream=stream)[1].verified


def test_the_next_pass_adds_to_what_is_kept(tmp_path):
    assert not send(DATA, 0.3, Link(0.7), tmp_path)[1].verified
    _, receiver = send(DATA, 0.3, Link(0.71), tmp_path, lose=lambda s: s.slots % 50 == 1)
    assert receiver.said("resuming") and receiver.verified and os.listdir(tmp_path) == ["file"]


def test_one_that_was_started_late_is_told_so():
    _, receiver = send(DATA, 0.3, lose=lambda sender: sender.slots < 0.5 * PACKETS)
    assert "missed the start" in receiver.error


@pytest.mark.parametrize("redundancy", [[1], True, "30", 7.0, math.nan])
def test_a_redundancy_that_is_none_is_refused(redundancy):
    with pytest.raises(InputError, match="give a share"):
        netsim([1], size=1, rate=1e6, one_way=True, redundancy=redundancy)


def test_an_outage_is_not_blamed_on_the_redundancy():
    _, receiver = send(DATA, 0.3, lose=lambda sender: 0 < sender.slots <= 1.3 * PACKETS - 1)
    assert "--redundancy endless" in receiver.error


@pytest.mark.parametrize(
    ("redundancy", "stream"), [(0, None), (0.3, None), (0.3, 10**6), (math.inf, None)]
)
def test_a_narrow_path_is_named_and_not_waited_on(redundancy, stream):
    link = Link(mtu=1280)
    _, receiver = send(DATA + b"short", redundancy, link, stream=stream, packet_size=1380)
    assert "announcements arrive but no data" in receiver.error and "--mtu" in receiver.error
    assert "--redundancy" not in receiver.error and receiver.ended < 12


def test_a_narrow_path_is_suspected_if_the_data_was_too_brief_to_tell():
    _, receiver = send(DATA[:3000], 0.01, Link(mtu=1280), packet_size=1380, rate=1e9)
    assert "if the path is narrow" in receiver.error


@pytest.mark.parametrize(("redundancy", "stream"), [(0.3, None), (0.3, 10**6), (math.inf, None)])
def test_a_spool_that_is_smaller_than_a_block_is_named(redundancy, stream):
    _, receiver = send(DATA, redundancy, taking={"room": 30_000}, stream=stream)
    assert "spool here is too small" in receiver.error and receiver.said("will not wait")


def test_a_spool_that_is_smaller_than_a_round_is_named():
    _, receiver = send(DATA, 0.3, taking={"room": 90_000}, stream=10**6)
    assert "spool here is too small" in receiver.error


def test_a_disk_without_room_for_symbols_is_not_taken_for_loss(tmp_path):
    assert send(DATA, 1.5, Link(0.5), tmp_path)[1].verified
    (tmp_path / "file").unlink()
    _, receiver = send(DATA, 1.5, Link(0.5), tmp_path, taking={"room": 30_000})
    assert "no room here" in receiver.error


def test_a_short_stream_needs_no_room_for_a_block():
    assert send(DATA[:20_000], 0.3, taking={"room": 30_000}, stream=10**6)[1].verified


def test_a_stalled_reader_is_not_taken_for_loss():
    network = Network(1, rest=0.004)
    SenderNode(network, DATA, redundancy=0.3, rate=5e6, stream=10**6, spool=400)
    receiver = ReceiverNode(network, 1, one_way=True)
    receiver.reading = False
    network.run()
    assert "reader here did not keep up" in receiver.error


def test_a_gap_is_not_blamed_on_the_spool_that_overflows_behind_it():
    _, receiver = send(DATA, 0.3, lose=lambda s: s.slots < 900, stream=10**6, spool=400)
    assert "never came" in receiver.error


@pytest.mark.parametrize("stream", [None, 10**6])
def test_after_its_last_slot_only_a_stream_is_held(stream):
    total = send(DATA[:3000], 0.3, stream=stream)[0].slots
    network = Network(1, rest=0.004)
    sender = SenderNode(network, DATA[:3000], redundancy=0.3, stream=stream)
    assert sender.machine.hold(True)
    network.run(until=lambda: network.now > 2)
    assert not sender.machine.slots and not sender.machine.hold(False)
    network.run(until=lambda: sender.machine.slots == total)
    network.run(until=lambda since=network.now: network.now > since + 0.1)
    assert sender.machine.hold(True) == bool(stream)


@pytest.mark.parametrize("standing", [True, False])
def test_a_standing_receiver_leaves_a_dead_sender_in_time_for_the_next(standing, tmp_path):
    network = Network(1, rest=0.004)
    first = SenderNode(network, DATA, redundancy=0.3, rate=1e6)
    receivers = [ReceiverNode(network, 1, tmp_path, one_way=True, standing=standing)]
    receivers[0].then = lambda: receivers.append(ReceiverNode(network, 1, one_way=True))
    network.run(until=lambda: receivers[0].heard)
    first.kill()
    network.run(until=lambda: network.now > first.gone + 0.3)
    SenderNode(network, DATA[:9000], redundancy=0, name=b"next")
    network.run()
    assert receivers[1].verified == standing
    assert ("another has begun" if standing else "has been silent") in receivers[0].error


@pytest.mark.parametrize("missed", [0.5, 3.3])
def test_with_endless_a_receiver_can_tune_in_at_any_time(missed):
    with in_miniature(block_bytes=300_000):
        sender, receiver = send(
            DATA, math.inf, Link(0.8), lose=lambda s: s.slots < missed * PACKETS
        )
    assert receiver.verified and receiver.output == DATA
    assert sender.slots < (missed + 1.5 / 0.8) * PACKETS


def test_a_slow_stream_flows_before_its_end():
    network = Network(1, rest=0.004)
    sender = SenderNode(network, DATA[:40_000], redundancy=0.5, stream=100)
    receiver = ReceiverNode(network, 1, link=Link(0.8), one_way=True)
    network.run(until=lambda: sender.fed > 35_000)
    assert len(receiver.piped) > 20_000
    network.run()
    assert receiver.output == DATA[:40_000]


def test_a_signed_and_sealed_tree(tmp_path):
    (tmp_path / "source").mkdir()
    (out := tmp_path / "out").mkdir()
    tree, signer = grow(tmp_path / "source/lib", Random(1), 60, largest=12_000), signer_of(1)
    taking = {"key": bytes(32), "trusted": {signer.key}}
    with instant_disk():
        send(loaded([tree], 300), 0.6, Link(0.8), out, taking=taking, key=bytes(32), signer=signer)
    assert snapshot(out) == snapshot(tree.parent)


@pytest.mark.parametrize("redundancy", [None, 0.3])
def test_both_ends_must_agree(redundancy):
    network = Network(1, rest=0.004)
    SenderNode(network, DATA[:900], redundancy=redundancy, wait=1)
    receiver = ReceiverNode(network, 1, one_way=redundancy is None, wait=1)
    network.run()
    assert "--one-way" in receiver.error and not receiver.piped


def test_netsim_tells_what_the_sender_cannot_know():
    outcome = netsim([0.9, 0.5], size=500_000, rate=20e6, one_way=True, redundancy="40%")
    good, bad = outcome.receivers
    assert good.verified and "would have done" in bad.detail and not outcome.feedback_bytes
    times, packets = outcome.timeline.seconds, outcome.timeline.packets[:, 0]
    assert times[packets.argmax()] == pytest.approx(good.seconds, abs=0.01)
