"""Block repair on virtual time: pace, crowds, latecomers, and the choice between it and mirrors."""

import os
from collections import Counter
from dataclasses import replace
from random import Random
from unittest.mock import Mock

import pytest

from pacecast.channel.link import Impairments
from pacecast.lab import netsim
from pacecast.lab.virtual.hosts import SenderHost
from pacecast.protocol import limits, wire
from pacecast.protocol.field import combine, field_of
from pacecast.protocol.messages import Announce, Clock, Content, Data, Repair
from pacecast.receiver.blocks import repairs
from pacecast.receiver.blocks.shelf import Shelf
from pacecast.receiver.decoder import Decoder
from pacecast.receiver.outputs.tree.store import TreeStore
from pacecast.sender.blocks import scheduler
from pacecast.sender.events import Repairing
from support.keys import signer_of
from support.network import Link, Network, ReceiverNode, SenderNode, in_miniature
from support.trees import grow, instant_disk, loaded, snapshot

DATA = Random(0).randbytes(600_000)
PACKETS = len(DATA) // 300


class Run:
    def __init__(self, links, data=DATA, rate=5e6, repair="blocks", each=None, **options):
        self.network, self.data, self.slots = Network(1, rest=0.002), data, Counter()
        self.receivers = []
        for link in links:
            self.add(link, **(each or {}))
        options = {"receivers": len(links), "rate": rate, "repair": repair} | options
        self.sender = SenderNode(self.network, data, **options)
        self.network.tap = self._count

    def add(self, link=None, folder=None, **options):
        host = len(self.receivers) + 1
        self.receivers.append(ReceiverNode(self.network, host, folder, link=link, **options))
        return self.receivers[-1]

    def _count(self, source, address, datagram):
        self.slots[datagram[3] & ~wire.SEALED] += wire.is_data(datagram)
        return datagram

    def until(self, slots):
        self.network.run(until=lambda: self.slots.total() >= slots)

    def finish(self):
        self.network.run()
        for receiver in self.receivers:
            assert receiver.verified, receiver.error
            assert receiver.output == self.data
        assert self.sender.outcome.ok
        return self

    @property
    def choices(self):
        return [event.repair for event in self.sender.events if isinstance(event, Repairing)]


@pytest.fixture
def small_blocks():
    with in_miniature(block_bytes=60_000):
        yield


@pytest.mark.long("it decodes 5 MB for each of 40 receivers")
def test_each_of_a_crowd_finishes_near_its_own_limit():
    with in_miniature(block_bytes=2_600_000):
        outcome = netsim("0.99..0.5x40", size=5_000_000, rate=20e6, delay=0.005)
    assert outcome.ok and outcome.repair == "blocks"
    assert max(receiver.over_limit for receiver in outcome.receivers) < 1.12
    assert outcome.feedback_bytes < 0.05 * outcome.sent_bytes


@pytest.mark.long("it has 300 receivers")
def test_more_than_mirrors_can_serve_join_and_finish_without_a_rush(monkeypatch):
    arrivals, receive = Counter(), SenderHost.receive

    def counted(host, datagrams, *origin):
        arrivals[int(host.network.now * 20)] += len(datagrams)
        receive(host, datagrams, *origin)

    monkeypatch.setattr(SenderHost, "receive", counted)
    outcome = netsim("1x300", size=20_000, rate=2e6)
    assert outcome.ok and len(outcome.to_json()["receivers"]) == 300
    assert max(arrivals.values()) < 100  # in a twentieth of a second, of 300 that have equal news


def test_without_loss_nothing_is_sent_twice(small_blocks):
    run = Run([Link(), Link()]).finish()
    assert run.slots[wire.DATA] == PACKETS and run.slots[wire.REPAIR] < 0.05 * PACKETS


def test_an_outage_costs_only_what_it_hid(small_blocks):
    run = Run([Link(), victim := Link()])
    run.until(0.4 * PACKETS)
    victim.mu = victim.back_mu = 0
    run.until(0.5 * PACKETS)
    victim.mu = victim.back_mu = 1
    assert run.finish().slots.total() < 1.15 * PACKETS


def test_a_latecomer_is_sent_only_what_it_missed(small_blocks):
    run = Run([Link()])
    run.until(0.3 * PACKETS)
    run.add()
    assert run.finish().slots.total() < 1.45 * PACKETS
    assert run.sender.outcome.receivers[1].mu > 0.98  # what came before it is no loss


def test_a_bad_link_does_not_hold_a_good_one_up(small_blocks):
    good, bad = Run([Link(0.98), Link(0.2, 0.3)]).finish().sender.outcome.receivers
    assert good.finished_slot < 1.1 * PACKETS / 0.98
    assert bad.finished_slot < 1.15 * PACKETS / 0.2


def test_a_new_sender_resumes_a_partial_file(small_blocks, tmp_path):
    first = Run([Link(0.9)], each={"folder": tmp_path})
    first.until(0.8 * PACKETS)
    first.sender.interrupt()
    first.network.run()
    missing = PACKETS - first.receivers[0].machine.download.decoder.buffer.seen
    again = Run([Link()], each={"folder": tmp_path}).finish()
    assert 0 < missing <= again.slots.total() < missing + 0.1 * PACKETS


@pytest.mark.parametrize("rate", [None, "auto"])
def test_the_rate_controllers_steer_by_a_few(rate):
    link = {"bandwidth": 10e6, "queue": 0.2, "delay": 0.005}
    outcome = netsim("0.99..0.8x6", size=2_000_000, rate=rate, repair="blocks", **link)
    assert outcome.ok and outcome.overflow == 0
    assert max(receiver.over_limit for receiver in outcome.receivers) < 1.25
    assert rate is None or outcome.queue_delay < 0.03


@pytest.mark.long("it has 40 receivers")
def test_the_queue_does_not_grow_as_pacers_come_and_go():
    outcome = netsim("0.99..0.5x40", size=4_000_000, bandwidth=20e6, delay=0.01)
    seconds, _, delays, _ = outcome.timeline
    assert outcome.repair == "blocks" and delays[seconds > 1].max() < 0.03


def test_keys_signatures_and_odd_packets(small_blocks):
    key, signer = bytes(32), signer_of(1)
    each = {"key": key, "trusted": {signer.key}}
    faults = Impairments(delay=0.01, jitter=0.005, duplicate=0.1, corrupt=0.05)
    links = [Link(0.7, faults=faults), Link(0.9)]
    run = Run(links, DATA[:100_001], each=each, key=key, signer=signer, packet_size=301).finish()
    assert run.slots[wire.REPAIR]


def test_a_stream_goes_block_by_block_within_the_spool():
    run = Run([Link(0.95), Link(0.5)], stream=10**6, spool=256).finish()
    assert run.slots[wire.REPAIR] and run.slots.total() < 1.3 * PACKETS / 0.5


def test_nothing_is_sent_for_those_from_before_a_refit(small_blocks):
    far = Link(0.5, mtu=700, faults=Impairments(delay=0.05))
    run = Run([Link(), far], DATA[:200_000], stream=10**6, spool=512, packet_size=1380).finish()
    assert run.sender.said("smaller packets")
    assert run.slots[wire.DATA] == run.sender.source.packets


def test_what_has_left_the_spool_is_never_sent(small_blocks):
    def check(source, address, datagram):
        message = wire.decode(datagram)
        if isinstance(message, Data | Repair):
            first = message.first if isinstance(message, Repair) else message.terms[0][0]
            assert first + 64 > run.sender.source.packets
        return datagram

    run = Run([Link(), *(Link(mu) for mu in (0.6, 0.3, 0.1))], stream=3000, spool=64, on_lag="drop")
    run.network.tap = check
    run.network.run()
    assert run.receivers[0].output == DATA and not run.receivers[-1].verified
    assert all(DATA.startswith(receiver.piped) for receiver in run.receivers)


def test_one_that_loses_the_group_and_holds_the_spool_up_is_reached_by_unicast():
    run = Run([Link(), lost := Link()], DATA[:60_000], stream=3000, spool=64)
    run.until(20)
    lost.multicast = False
    run.finish()


def test_a_trickle_is_repaired_before_its_block_is_full():
    run = Run([Link(0.6), Link(0.8)], DATA[:60_000], stream=200)
    for seconds in 1, 2, 3:
        run.network.run(until=lambda: run.network.now > seconds)  # noqa: B023
        fed_before = run.sender.fed - 200 * 70  # 0.7 s earlier
        assert all(len(receiver.piped) >= fed_before for receiver in run.receivers)
    run.finish()


def test_a_tree_is_sent_again_only_where_it_has_changed(tmp_path):
    (tmp_path / "source").mkdir()
    tree = grow(tmp_path / "source/lib", Random(1), 150, largest=12_000)
    sent = []
    for _ in range(2):
        run = Run([], loaded([tree], 300), receivers=2)
        for host, mu in enumerate((0.95, 0.7)):
            (out := tmp_path / str(host)).mkdir(exist_ok=True)
            run.add(Link(mu), out, overwrite=True)
        with instant_disk():
            run.network.run()
        assert all(snapshot(r.folder) == snapshot(tree.parent) for r in run.receivers)
        sent.append(run.slots.total() - 2 * run.sender.source.manifest_size / 300)
        (tree / "new").write_bytes(DATA[:3000])
    assert sent[1] < 0.03 * sent[0]


def test_symbols_wait_on_disk_and_a_full_shelf_only_slows(small_blocks, tmp_path):
    run = Run([Link(), Link(0.5)])
    slow = run.receivers[1]
    run.add(Link(0.5), tmp_path, room=30_000)
    most = 0
    while run.sender.alive:
        run.network.run(until=lambda now=run.network.now: run.network.now > now + 0.05)
        if (download := slow.machine.download) and download.delivery.repairs:
            most = max(most, download.delivery.repairs._loose)
    run.finish()
    assert 0 < most * 300 < 2 * repairs._LOOSE_BYTES and os.listdir(tmp_path) == ["file"]


@pytest.mark.parametrize("room", [0, 3, 100])
def test_a_shelf_keeps_to_its_room_and_loses_nothing(tmp_path, room):
    with open(tmp_path / "shelf", "w+b") as file:
        shelf, symbols = Shelf(file.fileno(), 4, 8, room), [b"%4d" % n for n in range(5)]
        for key in "ab":
            for items in symbols[:2], symbols[2:4], symbols[4:]:
                shelf.add(key, items, slice(4))
        assert shelf.read("a") == shelf.read("b") == b"".join(symbols)
        assert len(file.read().replace(b"\0", b"")) <= 4 * room
        assert shelf.holds(1) == (room == 100)
        shelf.clear("a"), shelf.clear("b")
        assert shelf.holds(room) and not shelf.holds(room + 1)


def test_a_disk_that_others_have_filled_costs_the_shelf_no_symbol():
    with open("/dev/full", "r+b") as file:
        shelf = Shelf(file.fileno(), 4, 8, 100)
        shelf.add("a", [b"abcd"], slice(4))
        assert shelf.read("a") == b"abcd" and not shelf.holds(1)


def test_wrong_symbols_never_give_a_file(small_blocks, tmp_path):
    def spoil(source, address, datagram):
        if isinstance(message := wire.decode(datagram), Repair):
            return wire.encode(replace(message, symbol=message.symbol[::-1]))
        return datagram

    run = Run([Link(0.9)], DATA[:50_000], each={"folder": tmp_path})
    run.network.tap = spoil
    run.network.run()
    assert "SHA-256" in run.receivers[0].error and not os.listdir(tmp_path)


def test_the_dead_and_the_deaf_are_given_up_on_and_draw_few_slots():
    run = Run([Link(), Link(), Link()], DATA[:60_000], timeout=3)
    run.until(1)
    run.receivers[1].kill()
    run.receivers[2].link.mtu = 250
    run.network.run()
    good, dead, deaf = run.sender.outcome.receivers
    assert good.verified and "went silent" in dead.detail and "no data" in deaf.detail
    assert run.slots.total() < 2.5 * 5e6 / 8 / 374  # what the rate gives in 2.5 s


def test_one_with_a_copy_waits_for_a_dead_sender_no_longer_than_its_timeout(monkeypatch):
    monkeypatch.setattr(scheduler, "timing", lambda *_: (2048, 2048))  # as for thousands
    run = Run([Link()], each={"timeout": 5})
    (receiver,) = run.receivers
    run.network.run(until=lambda: receiver.verified)
    run.sender.kill()
    run.network.run()
    assert receiver.verified and 4 < receiver.ended - run.sender.gone < 6


def test_a_spool_that_is_smaller_than_a_block_is_told_so():
    run = Run([Link()], each={"room": 30_000})
    run.network.run()
    assert "too small for the sender's blocks" in run.receivers[0].error
    assert "--repair mirrors" in run.sender.outcome.receivers[0].detail


@pytest.mark.parametrize(
    ("count", "last", "stream", "chosen"),
    [
        (2, {}, None, "mirrors"),
        (3, {}, None, "blocks"),
        (3, {}, 10**6, "mirrors"),
        (3, {"old": True}, None, "mirrors"),
        (3, {"room": 9000}, None, "mirrors"),
    ],
)
def test_auto_chooses_and_says_so(small_blocks, count, last, stream, chosen):
    links = [Link(0.8) for _ in range(count - 1)]
    run = Run(links, DATA[:60_000], repair="auto", receivers=count, stream=stream)
    run.add(Link(0.8), **last)
    assert run.finish().choices == [chosen] == [run.sender.outcome.repair]
    assert bool(run.slots[wire.REPAIR]) == (chosen == "blocks")


def test_an_old_receiver_that_comes_late_brings_mirrors_back(small_blocks):
    run = Run([Link(0.9), Link(0.8), Link(0.7)], repair="auto")
    run.until(0.5 * PACKETS)
    run.add(old=True)
    assert run.finish().choices == ["blocks", "mirrors"]
    assert [row.number for row in run.sender.outcome.receivers] == [1, 2, 3, 4]
    assert run.slots.total() < 1.75 * PACKETS


def _sum(*packets):
    return combine(field_of(256), [(DATA[300 * n - 300 : 300 * n], 1) for n in packets], 300)


def test_a_crowd_that_comes_late_brings_blocks_in(small_blocks):
    run = Run([Link(0.9), Link(0.5)], repair="auto")
    run.until(0.5 * PACKETS)
    download = run.receivers[1].machine.download
    slot = download.decoder.newest_slot + 1 - download.decoder.acks(64)[1].bit_length()
    download.decoder.take(
        [wire.pack_data(slot, 1, 1, [(2000, 1), (1990, 1)], _sum(2000, 1990))], 0, 0
    )
    assert download.decoder.buffer.seen > download.decoder.buffer.decoded  # as with more receivers
    run.add(Link(0.9))
    assert run.finish().choices == ["mirrors", "blocks"]
    assert run.slots.total() < 1.25 * PACKETS / 0.5


def test_a_trees_block_may_begin_with_a_row_that_is_left_from_mirrors(tmp_path):
    offer = Announce(0, Clock.WALL, Content.TREE, 256, True, 300, 1, 0, 0, 900, 3, 0, b"", b"")
    with open(tmp_path / "part", "w+b") as part, open(tmp_path / "rows", "w+b") as rows:
        store, decoder = TreeStore(offer, part.fileno(), rows.fileno(), Mock()), Decoder(offer)
        slots = ([(2, 1), (1, 1)], _sum(2, 1)), ([(3, 1)], _sum(3))
        decoder.take([wire.pack_data(n, 1, 1, *slot) for n, slot in enumerate(slots, 1)], 0, 0)
        store.apply(decoder.take_steps())
        assert store.read(2, 2)[300:] == DATA[600:900]


def test_an_old_receiver_is_refused_when_there_are_too_many_for_mirrors(small_blocks, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECEIVERS", 3)
    run = Run([Link(), Link(), Link()], repair="auto")
    run.until(100)
    late = run.add(old=True)
    run.receivers.remove(late)
    assert run.finish().choices == ["blocks"] and "as many receivers" in late.error
    assert run.sender.said("refused a receiver")
