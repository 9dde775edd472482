"""Who counts as whom: loops, reruns and receivers side by side, on virtual time."""

from dataclasses import replace
from random import Random

import pytest

from pacecast.protocol import wire
from pacecast.protocol.messages import Join, Report
from pacecast.receiver.ledger import Ledger
from support.network import Link, Network, ReceiverNode, SenderNode

DATA = Random(6).randbytes(100_000)


@pytest.fixture
def folder(tmp_path):
    def make(name):
        (tmp_path / name).mkdir(exist_ok=True)
        return tmp_path / name

    return make


def lingering(network, receivers=2):
    """A sender that a slow host keeps busy for some seconds."""
    ReceiverNode(network, 9, link=Link(0.15))
    return SenderNode(network, DATA, receivers=receivers, rate=1e6)


def as_released(source, address, datagram):
    """A tap that hides what release 0.1 does not read in a Join."""
    if isinstance(join := wire.decode(datagram), Join):
        return wire.encode(replace(join, host=0, age_ms=0, again=False))
    return datagram


@pytest.mark.parametrize("who_knows", ["the sender", "the host", "the host, as no word came"])
@pytest.mark.parametrize("output", ["other", None])
def test_the_next_command_waits_for_the_next_transfer(folder, who_knows, output):
    network, state = Network(), None if who_knows == "the sender" else folder("state")
    first, sender = ReceiverNode(network, 1, folder("one"), state=state), lingering(network)

    def mute(source, address, datagram):
        last_word = source is first and first.verified and isinstance(wire.decode(datagram), Report)
        return None if last_word else datagram

    taps = {"the host": as_released, "the host, as no word came": mute}
    network.tap = taps.get(who_knows, network.tap)
    network.run(until=lambda: first.ended)
    second = ReceiverNode(network, 1, output and folder(output), state=state, wait=60)
    network.run(until=lambda: sender.ended)
    assert not second.senders and "--again" in second.events[0].why
    SenderNode(network, DATA[::-1])
    network.run()
    assert (first.output, second.output) == (DATA, DATA[::-1])


@pytest.mark.parametrize("released", [False, True])
def test_again_takes_it_once_more(folder, released):
    network = Network()
    network.tap = as_released if released else network.tap
    first, sender = ReceiverNode(network, 1, state=folder("state")), lingering(network)
    network.run(until=lambda: first.ended)
    second = ReceiverNode(network, 1, state=folder("state"), again=True)
    network.run()
    assert second.output == DATA and sender.outcome.ok
    assert len(sender.outcome.receivers) == 2 + released


def test_a_run_that_failed_may_be_repeated(folder):
    network = Network()
    first, sender = ReceiverNode(network, 1, state=folder("state")), lingering(network)
    network.run(until=lambda: len(first.piped) > 1000)
    first.kill()
    second = ReceiverNode(network, 1, state=folder("state"))
    network.run()
    assert second.output == DATA and sender.outcome.ok and len(sender.outcome.receivers) == 2


def test_one_of_two_side_by_side_joins_after_the_other_has_finished(folder):
    network, state = Network(), folder("state")
    quick, _ = ReceiverNode(network, 1, folder("a"), state=state), lingering(network)
    held = ReceiverNode(network, 1, folder("b"), state=state)
    held.stop()
    network.run(until=lambda: quick.ended)
    held.resume()
    network.run()
    assert quick.output == held.output == DATA


def test_one_of_two_side_by_side_resumes_after_the_other_has_finished(folder):
    network, state = Network(), folder("state")
    quick, killed = (ReceiverNode(network, 1, folder(name), state=state) for name in "ab")
    sender = lingering(network, 3)
    network.run(until=lambda: killed.delivered > 50)
    killed.kill()
    network.run(until=lambda: quick.ended)
    again = ReceiverNode(network, 1, folder("b"), state=state)
    network.run()
    assert again.said("resuming") and again.output == DATA and sender.outcome.ok


def test_a_clone_with_the_same_address_and_files_is_another_host(folder):
    network, state = Network(), folder("state")
    first, sender = ReceiverNode(network, 1, state=state), lingering(network)
    network.run(until=lambda: first.ended)
    clone = ReceiverNode(network, 2, state=state)
    clone.address = first.address
    clone.listen(first.address)
    network.run()
    assert clone.output == DATA and len(sender.outcome.receivers) == 3


def test_one_that_was_given_up_on_does_not_count_towards_the_start():
    network = Network()
    gone, sender = ReceiverNode(network, 1), SenderNode(network, DATA, receivers=2, timeout=1)
    network.at(0.5, gone.kill)
    late = []
    for host, time in (2, 3), (3, 6):
        network.at(time, lambda host=host: late.append(ReceiverNode(network, host)))
    network.run()
    assert [receiver.output for receiver in late] == [DATA] * 2 and sender.ended < 7


def test_a_host_that_has_gained_an_interface_still_knows_its_transfers(tmp_path):
    Ledger([tmp_path], 1, 2).complete([5])
    assert Ledger([tmp_path], 3, 4, former=[9, 1]).completed() == {5}


def test_the_ledger_is_bounded_and_ignores_strange_entries(tmp_path):
    (tmp_path / f"v1-{1:016x}-what-is-this").touch()
    (tmp_path / f"v2-{1:016x}-00000007-done").touch()
    ledger = Ledger([tmp_path / "absent", tmp_path], 1, 2)
    assert ledger.complete([5]) and ledger.completed() == {5}
    assert not Ledger([tmp_path], 3, 2).completed()
    assert ledger.complete(range(100, 1200)) and 1199 in ledger.completed()
    assert len(list(tmp_path.iterdir())) <= 1025
    assert not Ledger([], 1, 2).complete([5])
