"""A manifest is untrusted, and so is whatever the folder holds already."""

import os
import struct
import zlib
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacecast.protocol import limits, wire
from pacecast.protocol.manifest import Manifest, ManifestError, unpack
from pacecast.protocol.messages import Data
from pacecast.receiver.outputs.tree.destination import Destination
from support import tree_fuzzing
from support.network import Network, ReceiverNode, SenderNode
from support.trees import contents, deliver, file, folder, forged, link, offering, snapshot

LIB = folder(0, b"lib")


@pytest.fixture
def outside(tmp_path):
    """It must be as it was, when the test ends."""
    (path := tmp_path / "outside").mkdir()
    (path / "secret").write_text("secret")
    os.utime(path, ns=(0, 0))
    before = snapshot(path)
    yield path
    assert snapshot(path) == before and path.stat().st_mtime_ns == 0
    assert sorted(os.listdir(tmp_path)) == ["out", "outside"]


BAD = {
    "dots": [folder(0, b".."), file(1, b"x", b"1")],
    "dot": [LIB, folder(1, b".")],
    "path": [LIB, file(1, b"../../outside/x", b"1")],
    "absolute": [LIB, file(1, b"/x", b"1")],
    "no name": [LIB, file(1, b"")],
    "long name": [LIB, file(1, b"x" * 256)],
    "within a link": [link(0, b"lib", b"../outside"), file(1, b"x", b"1")],
    "within a file": [file(0, b"lib"), file(1, b"x", b"1")],
    "a link, then a folder": [link(0, b"lib", b"../outside"), LIB, file(1, b"x", b"1")],
    "a link, then a file": [link(0, b"x", b"../outside/secret"), file(0, b"x", b"1")],
    "out of order": [LIB, file(1, b"b"), file(1, b"a")],
    "working file": [LIB, folder(0, b"lib.Pacecast.Files"), file(1, b"1", b"1")],
    "empty link": [link(0, b"x", b"")],
    "long link": [link(0, b"x", b"x" * 4096)],
    "newer kind": [(LIB[0]._replace(kind=3), b"")],
    "no digests": [(file(0, b"x")[0]._replace(size=2**64 - 1), b"")],
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_manifest_is_refused_and_leaves_nothing(out, outside, case):
    sender, receiver = deliver(offering(BAD[case]), out, overwrite=True)
    assert "the sender's list of files" in receiver.error and not os.listdir(out)
    assert sender.outcome.receivers[0].state == "failed"


def test_the_offered_name_bounds_what_is_written(out):
    source = offering([file(0, b".bashrc", b"evil"), LIB], name=b"lib")
    _, receiver = deliver(source, out, name=b"lib")
    assert "not of the name" in receiver.error and not os.listdir(out)


def test_the_limits_are_stated(out, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MANIFEST", 1 << 20)
    bomb = struct.pack(">BI", 1, 1) + zlib.compress(bytes(2 << 20))
    many = struct.pack(">BI", 1, limits.MAX_ENTRIES + 1)
    for packed, text in (bomb, "1 MiB"), (many, "1,000,000 entries"), (b"\2" * 9, "newer"):
        assert text in deliver(offering([LIB], manifest=packed), out)[1].error
    assert "1 MiB" in deliver(offering([LIB], manifest=bytes(2 << 20)), out)[1].error
    assert not os.listdir(out)


def test_the_deepest_tree_arrives(out):
    items = [folder(depth, b"d") for depth in range(limits.MAX_DEPTH)]
    _, receiver = deliver(offering([*items, file(limits.MAX_DEPTH, b"f", b"1")]), out)
    assert receiver.verified and (out / ("d/" * limits.MAX_DEPTH + "f")).read_text() == "1"


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_link_from_an_earlier_transfer_is_not_followed(out, outside, overwrite):
    links = [LIB, link(1, b"a", b"../../outside/secret"), link(1, b"b", b"../../outside")]
    assert deliver(offering(links), out)[1].verified
    through = [LIB, folder(1, b"b", 0o777), file(2, b"secret", b"evil")]
    _, receiver = deliver(offering(through), out, overwrite=overwrite)
    assert "is a link, where the sender has a folder" in receiver.error
    _, receiver = deliver(
        offering([LIB, file(1, b"a", b"secret", 0o777)]), out, overwrite=overwrite
    )
    assert receiver.verified == overwrite != (out / "lib/a").is_symlink()


@pytest.mark.parametrize("content", [b"secret", b"other"])
def test_a_hard_link_to_the_outside_keeps_its_content_and_mode(out, outside, content):
    os.link(outside / "secret", out / "x")
    assert deliver(offering([file(0, b"x", content, 0o777)]), out, overwrite=True)[1].verified
    assert snapshot(out) == {"x": (0o100777, 0, content)}


@pytest.mark.parametrize("suffix", ["part", "journal", "files"])
def test_a_link_in_the_place_of_a_working_file_is_refused(out, outside, suffix):
    (out / f"lib.pacecast.{suffix}").symlink_to(outside / ("" if suffix == "files" else "secret"))
    assert "remove it" in deliver(offering([LIB, file(1, b"x", b"1")]), out)[1].error


def test_a_folder_that_becomes_a_link_meanwhile_is_not_followed(out, outside):
    items = [LIB, *(folder(1, b"%03d" % number) for number in range(100))]
    items += [file(2, b"secret", bytes(100_000))]
    network = Network()
    receiver, _ = ReceiverNode(network, 1, out), SenderNode(network, offering(items), rate=1e6)
    network.run(until=(out / "lib/099").exists)
    (out / "lib/099").rmdir()
    (out / "lib/099").symlink_to(outside)
    network.run()
    assert "was replaced" in receiver.error


@pytest.mark.parametrize(
    ("there", "sent", "overwrite", "text"),
    [
        (file(1, b"x", b"mine"), file(1, b"x", b"same"), False, "use --overwrite"),
        (file(1, b"x", b"mine"), file(1, b"x", b"mine too"), False, "use --overwrite"),
        (link(1, b"x", b"mine"), link(1, b"x", b"other"), False, "use --overwrite"),
        (file(1, b"x", b"mine"), folder(1, b"x"), True, "move it away"),
        (folder(1, b"x"), file(1, b"x"), True, "move it away"),
        (folder(1, b"x"), link(1, b"x", b"y"), True, "move it away"),
    ],
)
def test_what_is_in_the_way_stops_it_before_any_change(out, there, sent, overwrite, text):
    deliver(offering([LIB, there]), out)
    before = snapshot(out)
    _, receiver = deliver(offering([LIB, file(1, b"new", b"1"), sent]), out, overwrite=overwrite)
    assert "lib/x" in receiver.error and text in receiver.error
    assert snapshot(out) == before


def test_a_folder_that_has_become_private_is_so_before_new_files_go_in(out):
    deliver(offering([LIB]), out)
    items = [folder(0, b"lib", 0o700), file(1, b"a", b"secret"), file(1, b"b", bytes(100_000))]
    network = Network()
    receiver, _ = ReceiverNode(network, 1, out), SenderNode(network, offering(items), rate=1e6)
    network.run(until=(out / "lib/a").exists)
    assert (out / "lib").stat().st_mode & 0o777 == 0o700 and not receiver.verified
    network.run()


def test_a_name_that_is_taken_meanwhile_is_not_replaced(out, monkeypatch):
    def move_in(self, index, *others, real=Destination.move_in):
        (out / "x").write_text("mine")
        real(self, index, *others)

    monkeypatch.setattr(Destination, "move_in", move_in)
    _, receiver = deliver(offering([file(0, b"x", b"1")]), out, overwrite=True)
    assert "collides" in receiver.error and contents(out) == {"x": b"mine"}


@pytest.mark.parametrize("packet", [1, 10])
def test_altered_bytes_get_no_name_and_the_next_run_succeeds(out, packet):
    def alter(source, address, datagram):
        message = wire.decode(datagram)
        if isinstance(message, Data) and message.terms == [(packet, 1)]:
            return wire.encode(replace(message, payload=b"?" + message.payload[1:]))
        return datagram

    items, network = [LIB, file(1, b"x", bytes(9000))], Network()
    receiver, _ = ReceiverNode(network, 1, out), SenderNode(network, offering(items))
    network.tap = alter
    network.run()
    assert "do not match" in receiver.error and set(snapshot(out)) <= {"lib"}
    assert deliver(offering(items), out)[1].verified


@pytest.mark.long("makes a thousand trees")
@settings(max_examples=500)
@given(st.binary(min_size=100, max_size=200))
def test_no_manifest_writes_outside_or_loses_anything(choices):
    """The target holds the assertions."""
    tree_fuzzing.tree(choices)


def test_the_page_and_the_code_pack_alike():
    items = [LIB, file(1, b"a", b"1"), link(1, b"b", b"a"), file(0, b"z")]
    manifest = unpack(forged(items))
    assert list(manifest.entries) == [entry for entry, _ in items]
    assert Manifest(manifest.entries, manifest.digests).pack() == forged(items)
    for size in range(len(forged(items))):
        with pytest.raises(ManifestError):
            unpack(forged(items)[:size])
