import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacecast.protocol import wire
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Announce, Clock, Content, Data, Join, Repair
from pacecast.protocol.sealing import ReceiverSeal, SenderSeal
from support.strategies import messages

KEY = bytes(range(32))
OFFER = Announce(7, Clock.WALL, Content.FILE, 256, True, 300, 2, 0, 0, 1, 1, 0, bytes(32), b"plans")
DATA = Data(7, 1, 0, 1, [(1, 1)], b"the secret contents")
JOIN = Join(7, 1, 2, 3, b"workstation")


def pair(sender_origin=b"s", receiver_origin=b"r"):
    sender, receiver = SenderSeal(KEY, sender_origin * 16), ReceiverSeal(KEY, receiver_origin * 16)
    assert receiver.decode(sender.encode(OFFER)) == OFFER
    return sender, receiver


@given(messages(transfer=7))
def test_every_message_survives_sealing(message):
    sender, receiver = pair()
    assert receiver.decode(sender.encode(message)) == message
    if not isinstance(message, Data | Repair):
        assert sender.decode(receiver.encode(message)) == message


@given(st.sampled_from([OFFER, DATA]), st.data())
def test_any_altered_bit_is_refused_and_spoils_nothing(message, data):
    sender, receiver = pair()
    datagram = sender.encode(message)
    altered = bytearray(datagram)
    altered[data.draw(st.integers(0, len(altered) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(WireError):
        receiver.decode(bytes(altered))
    assert receiver.decode(datagram) == message


def test_each_datagram_opens_once_in_any_order():
    sender, receiver = pair()
    ancient, *datagrams = (sender.encode(DATA) for _ in range(5000))
    for datagram in reversed(datagrams[-100:]):
        assert receiver.decode(datagram) == DATA
    for datagram in (ancient, *datagrams[-100:]):
        with pytest.raises(WireError, match="replayed"):
            receiver.decode(datagram)


def test_no_two_endpoints_or_runs_share_a_key_stream():
    """Equal counters and equal plaintext would give equal ciphertext under one key."""
    sealed = []
    for origins in [(b"s", b"r"), (b"s", b"q"), (b"t", b"r")]:
        sealed.append(pair(*origins)[1].encode(JOIN))
    sealed += [SenderSeal(KEY, origin * 16).encode(JOIN) for origin in (b"s", b"t", b"r")]
    assert len({datagram[26:34] for datagram in sealed}) == 1
    assert len({datagram[34:-16] for datagram in sealed}) == len(sealed)


def test_reflected_and_transplanted_datagrams_are_refused():
    sender, receiver = pair()
    for datagram in (sender.encode(DATA), sender.encode(JOIN), pair(b"t")[1].encode(JOIN)):
        with pytest.raises(WireError):
            sender.decode(datagram)
    with pytest.raises(WireError):
        receiver.decode(receiver.encode(JOIN))


def test_each_kind_of_key_mismatch_is_named():
    sealed = SenderSeal(KEY, bytes(16)).encode(OFFER)
    stranger = ReceiverSeal(bytes(32), bytes(16))
    for decode, datagram, text in [
        (stranger.decode, sealed, "not the one"),
        (stranger.decode, wire.encode(OFFER), "uses no key"),
        (wire.decode, sealed, "uses a key"),
    ]:
        with pytest.raises(wire.KeyMismatch, match=text):
            decode(datagram)
