"""What the network may send: any datagram is handled, or counted and dropped."""

import os
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacecast.protocol import limits, wire
from pacecast.protocol.messages import Announce, Data, Report, Status
from pacecast.protocol.sealing import SenderSeal
from pacecast.sender.coding.plan import Plan
from support.fuzzing import OFFER
from support.network import GROUP, Link, Network, ReceiverNode, SenderNode, inject
from support.strategies import messages

DATA = Random(4).randbytes(60_000)
KEY = bytes(range(32))
STRANGER = ("10.9.9.9", 9)


def under_way(stream=None, **options):
    """A transfer in mid-flight, with the ids that its second receiver uses."""
    network, ids = Network(), {}
    honest, other = (ReceiverNode(network, host, link=Link(0.8), timeout=2) for host in (1, 2))
    sender = SenderNode(network, DATA, receivers=2, stream=stream, timeout=2, rate=5e6, **options)

    def tap(source, address, datagram):
        if address == other.address and datagram[3] == wire.Type.WELCOME:
            welcome = wire.decode(datagram)
            ids.update(transfer=welcome.transfer, token=welcome.token, receiver=welcome.receiver)
        return datagram

    network.tap = tap
    network.run(until=lambda: honest.delivered > 20)
    return network, sender, honest, other, ids


@settings(max_examples=150)
@given(st.sampled_from([None, 5000]), st.data())
def test_no_feedback_can_crash_the_sender_or_stall_the_others(stream, data):
    network, sender, honest, other, ids = under_way(stream)
    for index, message in enumerate(data.draw(st.lists(messages(**ids), max_size=8))):
        inject(sender, wire.encode(message), other.address, index * 0.004)
    network.run(limit=30)
    assert honest.verified and honest.piped == DATA and honest.ended < 0.6


@settings(max_examples=150)
@given(st.sampled_from([None, 5000]), st.data())
def test_no_forgery_can_make_a_receiver_accept_wrong_bytes(stream, data):
    network, sender, honest, victim, ids = under_way(stream)
    for index, message in enumerate(data.draw(st.lists(messages(**ids), max_size=8))):
        inject(victim, wire.encode(message), sender.address, index * 0.004, group=True)
    network.run(limit=60)
    assert honest.verified and victim.ended
    assert victim.piped == DATA if victim.verified else victim.error


def test_noise_is_counted_and_dropped():
    network, sender, honest, _, _ = under_way()
    honest.machine.events.dropped.clear()  # what it overheard before it had joined
    for size in range(100):
        for node in (sender, honest):
            inject(node, network.random.randbytes(size), STRANGER)
    network.run()
    assert sender.outcome.ok
    assert sum(sender.outcome.dropped.values()) == honest.machine.events.dropped.total() == 100


@pytest.mark.parametrize(
    "claim",
    [{"slot": 10**9}, {"seen": 10**15}, {"status": Status.VERIFIED}],
)
def test_impossible_reports_are_dropped(claim):
    network, sender, _, other, ids = under_way()
    report = Report(ids["transfer"], ids["token"], 0, Status.RUNNING, False, 0, 0, 0, 0, 0, 0, 0)
    inject(sender, wire.encode(replace(report, **claim)), other.address)
    network.run()
    assert sender.outcome.ok and sender.outcome.dropped == {"impossible report": 1}


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"terms": [(201, 1)]}, "packet past the end"),
        ({"payload": bytes(301)}, "payload too long"),
        ({"terms": [(5, 16)]}, "coefficient outside the field"),
    ],
)
def test_data_past_the_limits_is_dropped(change, why):
    network, sender, honest, _, ids = under_way(plan=Plan(field=16))
    forged = replace(Data(ids["transfer"], 1, 0, 1, [(1, 1)], b""), **change)
    inject(honest, wire.encode(forged), sender.address)
    network.run()
    assert honest.verified and honest.machine.events.dropped[why] == 1


def offering(network, **change):
    def tap(source, address, datagram):
        message = wire.decode(datagram)
        return (
            wire.encode(replace(message, **change)) if isinstance(message, Announce) else datagram
        )

    network.tap = tap
    return SenderNode(network, DATA, wait=1, timeout=1)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"size": 300 << 40, "packets": 1 << 40}, "size is past the limit"),
        ({"packet_size": 1, "packets": len(DATA)}, "packet size is past"),
        ({"packets": 7}, "disagree"),
        ({"size": 65_000 << 30, "packets": 1 << 30, "packet_size": 65_000}, "no space"),
        ({"content": 1, "spool": limits.MAX_LAG + 1}, "spool is past"),
        ({"content": 2}, "no content"),
        ({"clock": 1}, "--number"),
    ],
)
def test_offers_past_the_limits_are_refused(tmp_path, change, why):
    network = Network()
    receiver = ReceiverNode(network, 1, tmp_path, wait=1)
    offering(network, **change)
    network.run()
    assert why in receiver.error and not list(tmp_path.iterdir())


def test_receivers_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECEIVERS", 2)
    network = Network()
    receivers = [ReceiverNode(network, host) for host in (1, 2, 3)]
    SenderNode(network, DATA, receivers=2, rate=1e6)
    network.run()
    assert [r.verified for r in receivers] == [True, True, False]
    assert "as many receivers" in receivers[2].error


def test_a_transfer_ends_even_if_no_coded_row_can_be_stored(monkeypatch):
    monkeypatch.setattr("pacecast.protocol.limits.MAX_STORED_TERMS", 0)
    network = Network()
    receivers = [ReceiverNode(network, host, link=Link(0.9 - host / 10)) for host in range(1, 6)]
    sender = SenderNode(network, DATA, receivers=5)
    network.run(limit=3)
    assert sender.outcome.ok
    assert any(r.machine.events.dropped["no room for more coded rows"] for r in receivers)


@pytest.mark.parametrize(
    ("offered", "saved"),
    [
        (b"../../escape", "escape"),
        (b"/etc/escape", "escape"),
        (b"..\\escape", "..\\escape"),
        (b"mnt-a\\x2db:c.mount", "mnt-a\\x2db:c.mount"),
        ("9.41\u202fAM\u3000\u00a0.png".encode(), "9.41\u202fAM\u3000\u00a0.png"),
        ("a\u2028b".encode(), "a_b"),
        (b"..", "download"),
        (b"", "download"),
        (b"a\x1b[2J\n\0\xffb", "a_[2J___b"),
        ("gnp.\u202eexe".encode(), "gnp._exe"),
        (b"x.pacecast.part", "x.pacecast.par_"),
        ("résumé 日本.txt".encode(), "résumé 日本.txt"),
        (b"n" * 255, "n" * 255),
    ],
)
def test_names_stay_in_the_folder_and_off_the_terminal(tmp_path, offered, saved):
    folder = tmp_path / "a" / "b"
    folder.mkdir(parents=True)
    network = Network()
    receiver = ReceiverNode(network, 1, folder)
    SenderNode(network, b"data", name=offered)
    network.run()
    assert [p for p in tmp_path.rglob("*") if p.is_file()] == [folder / saved]
    assert all(str(v).isprintable() for event in receiver.events for v in event.fields.values())


@pytest.mark.parametrize("name", ["file", "file.pacecast.part", "file.pacecast.journal"])
@pytest.mark.parametrize("plant", [os.symlink, os.link])
def test_links_are_not_followed(tmp_path, name, plant):
    precious, folder = tmp_path / "precious", tmp_path / "out"
    precious.write_bytes(b"mine")
    folder.mkdir()
    plant(precious, folder / name)
    network = Network()
    receiver, sender = ReceiverNode(network, 1, folder), SenderNode(network, b"data")
    network.run()
    assert precious.read_bytes() == b"mine" and receiver.error
    assert sender.outcome.receivers[0].state == "failed"


@pytest.mark.parametrize("appears", [0, 0.1])
def test_a_file_is_not_overwritten_unasked(tmp_path, appears):
    network = Network()
    network.at(appears, lambda: (tmp_path / "file").write_bytes(DATA[::-1]))
    receiver = ReceiverNode(network, 1, tmp_path)
    SenderNode(network, DATA, rate=1e6)
    network.run()
    assert "--overwrite" in receiver.error and (tmp_path / "file").read_bytes() == DATA[::-1]


def sealed_run(meddle):
    network, recording, random = Network(), [], Random(0)
    receivers = [ReceiverNode(network, host, key=KEY) for host in (1, 2)]
    sender = SenderNode(network, DATA, receivers=2, key=KEY, name=b"secret-name", rate=5e6)

    def tap(source, address, datagram):
        recording.append((source, address, datagram))
        for node in network.nodes if meddle else ():
            if address == node.address or (address == GROUP and node is not sender):
                altered = bytearray(datagram)
                altered[random.randrange(len(altered))] ^= 1 << random.randrange(8)
                node.receive([bytes(altered)], STRANGER, True)
                replay = lambda node=node: node.receive([datagram], STRANGER, True)  # noqa: E731
                network.at(network.now + random.uniform(0.001, 0.1), replay)
        return datagram

    network.tap = tap
    network.run()
    assert sender.outcome.ok and all(r.piped == DATA for r in receivers)
    return recording, sender.outcome


def test_with_a_key_the_wire_shows_no_name_or_content():
    everything = b"".join(datagram for _, _, datagram in sealed_run(False)[0])
    assert b"secret-name" not in everything and b"host1" not in everything
    assert not any(DATA[start : start + 16] in everything for start in range(0, len(DATA), 300))


def test_with_a_key_altered_and_replayed_datagrams_change_nothing():
    (calm, _), (meddled, outcome) = sealed_run(False), sealed_run(True)
    assert [entry[1:] for entry in meddled] == [entry[1:] for entry in calm]
    assert outcome.dropped["replayed"] > 10 and outcome.dropped["not authentic"] > 10


def test_a_recorded_transfer_is_refused_and_does_not_block_a_live_one(tmp_path):
    recording, _ = sealed_run(False)
    network = Network(1)
    receiver = ReceiverNode(network, 1, tmp_path, key=KEY)
    for index, (source, _, datagram) in enumerate(recording):
        if isinstance(source, SenderNode):
            inject(receiver, datagram, STRANGER, index / 1000, group=True)
    network.run(until=lambda: network.now > 2)
    assert not list(tmp_path.iterdir())
    SenderNode(network, b"fresh", key=KEY)
    network.run()
    assert (tmp_path / "file").read_bytes() == b"fresh"


@pytest.mark.parametrize(("sending", "receiving"), [(KEY, bytes(32)), (KEY, None), (None, KEY)])
def test_a_wrong_key_is_named_at_once(sending, receiving):
    network = Network()
    receiver = ReceiverNode(network, 1, key=receiving, wait=3)
    sender = SenderNode(network, DATA, key=sending, wait=3)
    network.run(until=lambda: network.now > 0.2)
    assert any("--key-file" in event.fields.get("why", "") for event in receiver.events)
    network.run()
    assert "--key-file" in receiver.error and not sender.outcome.receivers


def test_a_flood_of_recorded_announcements_is_survived():
    network = Network()
    receiver = ReceiverNode(network, 1, key=KEY)
    for number in range(80):
        offer = replace(OFFER, transfer=number, final=number == 0)
        datagram = SenderSeal(KEY, bytes([number]) * 16).encode(offer)
        inject(receiver, datagram, STRANGER, group=True)
    network.at(1, lambda: SenderNode(network, DATA, key=KEY))
    network.run()
    assert receiver.verified and receiver.machine.events.dropped["too many senders"]
