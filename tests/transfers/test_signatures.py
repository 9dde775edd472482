"""With --trust, not even a holder of the shared key can pose as the sender."""

import hashlib
import os
from dataclasses import fields, replace
from random import Random

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from pacecast.protocol import wire
from pacecast.protocol.messages import Announce, Attributes, Blocks, Clock, Content, Data, OneWay
from pacecast.protocol.sealing import SenderSeal
from pacecast.protocol.signing import Untrusted, check_trust, fingerprint
from support.keys import signer_of
from support.network import Link, Network, ReceiverNode, SenderNode
from support.trees import contents, file, instant_disk, offering

DATA = Random(0).randbytes(30_000)
OFFER = Announce(0, Clock.WALL, Content.FILE, 256, True, 256, 2, 0, 0, 3072, 12, 0, b"d" * 32, b"f")
OURS, THEIRS = signer_of(1), signer_of(2)
TRUSTED = frozenset([signer_of(3).key, OURS.key])
KINDS = "file", "stream", "tree"


@pytest.fixture(autouse=True)
def _instant_disk():
    with instant_disk():
        yield


def sender_of(network, kind, data=DATA, packet_size=300, **options):
    source = offering([file(0, b"file", data)], packet_size) if kind == "tree" else data
    stream = 5000 if kind == "stream" else None
    return SenderNode(network, source, stream=stream, packet_size=packet_size, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_signed_content_arrives_with_or_without_trust_and_after_a_refit(tmp_path, kind):
    network = Network()
    wary = ReceiverNode(network, 1, tmp_path, link=Link(0.7, mtu=1280), trusted=TRUSTED)
    other = ReceiverNode(network, 2, tmp_path / "any")
    sender = sender_of(network, kind, packet_size=1380, signer=OURS, receivers=2)
    network.run()
    assert wary.output == other.output == DATA and sender.source.packet_size < 1280


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("signer", "why"),
    [(None, "not signed"), (THEIRS, fingerprint(THEIRS.key))],
    ids=["no", "other"],
)
def test_nothing_is_written_for_a_holder_of_the_shared_key(tmp_path, kind, signer, why):
    network, key = Network(), bytes(32)
    receiver = ReceiverNode(network, 1, tmp_path, key=key, trusted=TRUSTED, wait=2)
    thief = sender_of(network, kind, key=key, signer=signer, wait=2)
    network.run()
    assert why in receiver.error and not os.listdir(tmp_path) and not thief.outcome.receivers


def test_an_impostor_does_not_keep_a_receiver_from_the_real_sender(tmp_path):
    network = Network()
    receiver = ReceiverNode(network, 1, tmp_path, trusted=TRUSTED)
    SenderNode(network, b"evil", signer=THEIRS, wait=2)
    network.at(1, lambda: SenderNode(network, DATA, signer=OURS))
    network.run()
    assert receiver.output == DATA


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("into", ["folder", "pipe"])
@pytest.mark.parametrize("digest_too", [False, True])
def test_altered_content_gets_no_name_and_no_success(tmp_path, kind, into, digest_too):
    evil = DATA.replace(DATA[9000:9010], b"backdoored")

    def alter(source, address, datagram):
        message = wire.decode(datagram)
        if isinstance(message, Data):
            message.payload = message.payload.replace(DATA[9000:9010], b"backdoored")
        elif isinstance(message, Announce) and message.final and digest_too:
            message = replace(message, digest=hashlib.sha256(evil).digest())
        return wire.encode(message)

    network = Network()
    out = tmp_path if into == "folder" else None
    receiver = ReceiverNode(network, 1, out, trusted=TRUSTED, wait=2, timeout=1)
    sender_of(network, kind, signer=OURS, wait=2, timeout=0.5)
    network.tap = alter
    network.run()
    assert receiver.error and not receiver.verified and not contents(tmp_path)


def test_all_of_an_offer_is_signed_but_what_changes_as_it_runs():
    changes = {
        **dict.fromkeys(("transfer", "packet_size", "size", "packets", "spool"), 1),
        "clock": Clock.SLOT,
        "content": Content.TREE,
        "field": 2,
        "final": False,
        "digest": bytes(32),
        "name": b"g",
        "manifest_size": 1,
        "attributes": Attributes(0o777, 0),
        "blocks": Blocks(8, 1, 1),
        "one_way": OneWay(0.3, 5),
        "unknown": ((200, b"new"),),
    }
    free = {"report_ms": 9, "slot": 9, "lookback": 9, "padding": 9}
    assert {*changes, *free, "signature"} == {field.name for field in fields(Announce)}
    signed = OURS.signed(OFFER)
    check_trust(wire.decode(wire.encode(replace(signed, **free))), TRUSTED)
    for name, value in changes.items():
        with pytest.raises(Untrusted, match="altered"):
            check_trust(replace(signed, **{name: value}), TRUSTED)
        check_trust(wire.decode(wire.encode(OURS.signed(replace(OFFER, **{name: value})))), TRUSTED)


def test_the_page_says_what_is_signed():
    offer = replace(OFFER, transfer=7, report_ms=0, attributes=Attributes(0o644, 1))
    body = wire.pack_body(OURS.signed(offer))[1]
    assert body[-98:-64] == b"\3\x60" + OURS.key
    signed = b"pacecast 1 offer\0" + b"\0\0\0\7" + body[:-98]
    Ed25519PublicKey.from_public_bytes(OURS.key).verify(body[-64:], signed)


def test_the_longest_offer_fits_the_narrowest_path():
    offer = replace(OFFER, name=bytes(255), manifest_size=1, attributes=Attributes(0, 0))
    assert len(SenderSeal(bytes(32), bytes(16)).encode(OURS.signed(offer))) + 48 <= 576
