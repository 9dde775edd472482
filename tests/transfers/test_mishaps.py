"""Ordinary mishaps, on virtual time."""

import errno
from random import Random

import pytest

from pacecast.channel.link import Impairments
from pacecast.protocol import limits, wire
from pacecast.protocol.messages import Close, Report, Status
from support.network import Link, Network, ReceiverNode, SenderNode

DATA = Random(2).randbytes(600_000)
SLOW = {"rate": 2e6}  # about 3 s


@pytest.fixture
def network():
    return Network()


def folders(tmp_path, count):
    made = [tmp_path / str(index) for index in range(count)]
    for folder in made:
        folder.mkdir()
    return made


def test_nobody_is_listening(network):
    sender = SenderNode(network, DATA, wait=3)
    network.run()
    assert 3 <= sender.ended < 3.5 and not sender.outcome.ok
    assert all(
        cause in sender.outcome.error for cause in ("receive", "interface", "firewall", "key")
    )


@pytest.mark.parametrize(
    ("link", "cause"),
    [(Link(mu=0), "no sender was heard"), (Link(back_mu=0), "firewall probably blocks unicast")],
)
def test_one_direction_is_blocked(network, link, cause):
    receiver, sender = (
        ReceiverNode(network, 1, link=link, wait=3),
        SenderNode(network, DATA, wait=3),
    )
    network.run()
    assert cause in receiver.error and receiver.ended < 3.5
    assert "no receiver joined" in sender.outcome.error


def test_hashing_a_huge_file_does_not_use_up_the_wait(network):
    receiver, sender = (
        ReceiverNode(network, 1, wait=2),
        SenderNode(network, DATA, wait=2, hashing=9),
    )
    network.run()
    assert receiver.verified and sender.outcome.ok and receiver.ended > 9


def test_the_wait_for_all_receivers_is_limited(network):
    receiver, sender = ReceiverNode(network, 1), SenderNode(network, DATA, receivers=2, wait=2)
    network.run()
    assert receiver.verified and sender.said("starting without everyone")
    assert not sender.outcome.ok and len(sender.outcome.receivers) == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_handshake_and_the_ending_survive_heavy_loss(seed):
    network = Network(seed)
    receivers = [ReceiverNode(network, host, link=Link(0.15, 0.15)) for host in (1, 2, 3)]
    sender = SenderNode(network, DATA[:5000], receivers=3)
    network.run()
    assert sender.outcome.ok and all(r.verified for r in receivers)


@pytest.mark.parametrize("stream", [None, 5000])
def test_a_late_joiner_catches_up(network, stream):
    early, late = ReceiverNode(network, 1), []
    sender = SenderNode(network, DATA, stream=stream, **SLOW)
    network.at(2, lambda: late.append(ReceiverNode(network, 2)))
    network.run()
    assert early.piped == late[0].piped == DATA and early.ended < late[0].ended
    assert [r.state for r in sender.outcome.receivers] == ["verified"] * 2


def test_a_joiner_after_the_spool_has_wrapped_is_told(network):
    ReceiverNode(network, 1)
    late, sender = [], SenderNode(network, DATA, stream=5000, spool=64, **SLOW)
    network.at(1, lambda: late.append(ReceiverNode(network, 2)))
    network.run()
    assert "left the sender's spool" in late[0].error and not late[0].piped and sender.outcome.ok


def test_the_link_goes_down_and_returns(network):
    receiver, sender = ReceiverNode(network, 1), SenderNode(network, DATA, **SLOW)
    network.at(1, lambda: setattr(receiver, "link", Link(0, 0)))
    network.at(7, lambda: setattr(receiver, "link", Link()))
    network.run()
    assert receiver.piped == DATA and sender.outcome.ok
    assert sender.outcome.slots < 1.3 * 2000  # it did not talk to nobody all that time


def test_multicast_stops_and_returns(network):
    cut, other = ReceiverNode(network, 1), ReceiverNode(network, 2)
    sender = SenderNode(network, DATA * 3, receivers=2, **SLOW)
    unicast = []

    def tap(source, address, datagram):
        if address == cut.address and datagram[3] == wire.Type.DATA:
            unicast.append(network.now)
        return datagram

    network.tap = tap
    network.at(1, lambda: setattr(cut.link, "multicast", False))
    network.at(5, lambda: setattr(cut.link, "multicast", True))
    network.run()
    assert cut.verified and other.verified and sender.said("using unicast")
    assert 2 < unicast[0] < 3 and 4.9 < unicast[-1] < 5.2


def test_a_path_that_swallows_large_datagrams_is_named(network):
    narrow, other = ReceiverNode(network, 1, link=Link(mtu=200)), ReceiverNode(network, 2)
    sender = SenderNode(network, DATA, receivers=2, timeout=4)
    network.run()
    assert other.verified and other.ended < 1
    assert "--mtu" in narrow.error and any("--mtu" in r.detail for r in sender.outcome.receivers)


def test_two_senders_share_a_group(network):
    contents = {b"a": DATA, b"b": DATA[::-1]}
    senders = [SenderNode(network, data, name=name, **SLOW) for name, data in contents.items()]
    choosy = {name: ReceiverNode(network, host, name=name) for host, name in enumerate(contents, 1)}
    indifferent = ReceiverNode(network, 3)
    network.run()
    assert all(choosy[name].piped == data for name, data in contents.items())
    assert indifferent.piped in contents.values()
    assert sorted(len(s.outcome.receivers) for s in senders) == [1, 2]
    assert all(sender.outcome.ok for sender in senders)


def test_one_transfer_follows_another_at_once(network, tmp_path):
    """The fast host starts again while the first transfer is still serving the slow one."""
    fast, slow = folders(tmp_path, 2)
    first = SenderNode(network, DATA, receivers=2, name=b"first", **SLOW)
    runs = [ReceiverNode(network, 1, fast), ReceiverNode(network, 2, slow, link=Link(0.5))]
    for host, run in enumerate(runs, 1):
        network.run(until=lambda run=run: run.ended)
        ReceiverNode(network, host, run.folder)
    network.run(until=lambda: first.ended)
    second = SenderNode(network, DATA[::-1], receivers=2, name=b"second")
    network.run()
    assert first.outcome.ok and second.outcome.ok and len(first.outcome.receivers) == 2
    for folder in (fast, slow):
        assert {p.name: p.read_bytes() for p in folder.iterdir()} == {
            "first": DATA,
            "second": DATA[::-1],
        }


@pytest.mark.parametrize(("lost", "state"), [(Close, "verified"), (Report, "unconfirmed")])
def test_the_last_acknowledgement_is_lost(network, lost, state):
    receiver, sender = ReceiverNode(network, 1), SenderNode(network, DATA, timeout=4)

    def tap(source, address, datagram):
        return None if receiver.verified and isinstance(wire.decode(datagram), lost) else datagram

    network.tap = tap
    network.run()
    assert receiver.verified and receiver.ended < 3 and sender.ended < 5
    assert sender.outcome.receivers[0].state == state


def test_the_sender_dies(network, tmp_path):
    receiver, sender = (
        ReceiverNode(network, 1, tmp_path, timeout=4),
        SenderNode(network, DATA, **SLOW),
    )
    network.at(1, sender.kill)
    network.run()
    assert "silent for 4 s" in receiver.error and receiver.ended < 6
    assert not (tmp_path / "file").exists()


@pytest.mark.parametrize("key", [None, bytes(32)])
def test_a_running_receiver_goes_on_with_a_restarted_sender(network, key):
    receiver = ReceiverNode(network, 1, link=Link(0.8), key=key)
    senders = [SenderNode(network, DATA, key=key, **SLOW)]
    network.at(2, senders[0].kill)
    network.at(3, lambda: senders.append(SenderNode(network, DATA[::-1], key=key, wait=2)))
    network.at(6, lambda: senders.append(SenderNode(network, DATA, key=key)))
    network.run()
    assert receiver.piped == DATA and not senders[1].outcome.receivers and senders[2].outcome.ok
    assert senders[2].outcome.receivers[0].heard < 1100


@pytest.mark.parametrize(("pause", "verified"), [(3, True), (5, False)])
def test_a_receiver_is_stopped_and_continued(network, pause, verified):
    stopped, _ = ReceiverNode(network, 1, timeout=2), ReceiverNode(network, 2, link=Link(0.4))
    sender = SenderNode(network, DATA, receivers=2, timeout=4, **SLOW)
    network.at(1, stopped.stop)
    network.at(1 + pause, stopped.resume)
    network.run()
    assert stopped.verified == sender.outcome.ok == verified
    assert verified or "gave up on this receiver" in stopped.error


def test_a_receiver_that_cannot_write_says_so_to_the_sender(network, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    receiver, sender = ReceiverNode(network, 1, tmp_path), SenderNode(network, DATA, **SLOW)
    network.at(1, lambda: monkeypatch.setattr("os.pwrite", full))
    network.run()
    assert "No space" in receiver.error and not (tmp_path / "file").exists()
    assert sender.outcome.receivers[0].state == "failed" and sender.ended < 2


@pytest.mark.parametrize(("on_lag", "earliest", "latest"), [("drop", 0, 2), ("wait", 4, 7)])
def test_a_stalled_reader_at_the_bound_of_a_stream(network, on_lag, earliest, latest):
    stalled, other = ReceiverNode(network, 1), ReceiverNode(network, 2)
    sender = SenderNode(
        network, DATA, receivers=2, stream=9000, spool=256, on_lag=on_lag, timeout=4
    )
    stalled.reading = False
    network.run()
    assert other.piped == DATA and earliest < other.ended < latest
    assert "gave up" in stalled.error and not sender.outcome.ok


def test_a_sole_slow_reader_holds_the_stream_back_and_is_not_dropped(network):
    receiver = ReceiverNode(network, 1)
    sender = SenderNode(network, DATA * 4, stream=9000, spool=64, on_lag="drop", timeout=2)
    receiver.reading = False
    network.run(until=lambda: network.now > 20)
    assert sender.source.packets == 64 and sender.fed < 1_100_000
    receiver.reading = True
    network.run()
    assert receiver.piped == DATA * 4 and sender.outcome.ok


def test_a_stalled_reader_with_every_packet_finishes_without_the_sender(network):
    receiver, sender = ReceiverNode(network, 1, timeout=2), SenderNode(network, DATA, timeout=2)
    receiver.reading = False
    network.at(9, lambda: setattr(receiver, "reading", True))
    network.run()
    (row,) = sender.outcome.receivers
    assert row.state == "unconfirmed" and "had every packet" in row.detail and sender.ended < 4
    assert receiver.verified and receiver.piped == DATA


def test_a_source_that_changes_unnoticed_fails_the_digest(network, tmp_path):
    receiver, sender = ReceiverNode(network, 1, tmp_path), SenderNode(network, DATA, **SLOW)
    network.at(1, lambda: setattr(sender, "data", DATA[::-1]))
    network.run()
    assert receiver.machine.status == Status.WRONG_DIGEST and not list(tmp_path.iterdir())
    assert "checksum" in sender.outcome.receivers[0].detail


@pytest.mark.parametrize("width", [16, 32])
def test_the_slot_counter_passes_a_machine_word(network, width):
    receiver = ReceiverNode(network, 1, link=Link(0.7))
    sender = SenderNode(network, DATA, first_slot=2**width - 500)
    network.run()
    assert receiver.piped == DATA and receiver.machine.download.decoder.newest_slot > 2**width
    assert sender.outcome.receivers[0].heard < 2050


def test_the_slot_counter_never_wraps(network):
    receiver = ReceiverNode(network, 1)
    sender = SenderNode(network, DATA, first_slot=limits.MAX_COUNT - 1000)
    network.run()
    assert "slot numbers are used up" in sender.outcome.error and "stopped" in receiver.error


def test_a_running_receiver_waits_while_a_restarted_sender_hashes(network):
    receiver, first = ReceiverNode(network, 1, timeout=3), SenderNode(network, DATA, **SLOW)
    network.at(1, first.kill)
    network.at(2, lambda: SenderNode(network, DATA, hashing=8))
    network.run()
    assert receiver.verified


def test_a_refused_restart_keeps_what_a_stream_had_saved(network, tmp_path):
    first, _ = ReceiverNode(network, 1, tmp_path), ReceiverNode(network, 2)
    SenderNode(network, DATA, receivers=2, stream=5000, spool=64, on_lag="drop", **SLOW)
    network.run(until=lambda: len(first.piped) > 100_000)
    first.kill()
    second = ReceiverNode(network, 1, tmp_path)
    network.run()
    assert "left the sender's spool" in second.error
    assert (tmp_path / "file.pacecast.part").read_bytes() == first.piped


def test_announcements_leave_room_for_data_at_the_lowest_rate(network):
    to = [ReceiverNode(network, host, grouped=False).address for host in range(1, 15)]
    sender = SenderNode(network, DATA[:3000], receivers=14, to=to, rate=50e3)
    network.run(limit=30)
    assert sender.outcome.ok


def test_a_host_that_never_answers_gets_few_datagrams(network):
    """Each would wait in the sender's socket for an ARP answer."""
    dead, sent = ("10.0.1.9", 7477), []
    receiver = ReceiverNode(network, 1, grouped=False)
    SenderNode(network, DATA, to=[receiver.address, dead], **SLOW)
    network.tap = lambda source, address, datagram: sent.append(address) or datagram
    network.run()
    assert receiver.verified and sent.count(dead) < 30


def test_a_full_spool_is_worked_off_with_the_idle_slots(network):
    """Waiting a round trip for each retry would leave a bursty receiver stuck for many seconds."""
    far = Impairments(delay=0.15)
    receivers = [
        ReceiverNode(network, 1),
        ReceiverNode(network, 2, link=Link(0.3, 1, 30, faults=far)),
    ]
    sender = SenderNode(
        network, DATA[:30_000], receivers=2, stream=9000, spool=16, rate=1e6, timeout=4
    )
    network.run()
    assert sender.outcome.ok and all(r.verified for r in receivers)
