"""What inspect makes of block repair, of a change to it or from it, and of one-way transfers."""

import json
import math
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacecast.protocol import InputError, TransferError, wire
from pacecast.protocol.messages import Attributes, Blocks, Data, Holdings, Join, Repair, Welcome
from pacecast.protocol.signing import fingerprint
from support.captures.building import (
    CONTENT,
    OFFER,
    SENDER,
    block_run,
    capture_of,
    datagram_of,
    packets_of,
    receiver_address,
)
from support.captures.recording import Recording, inspected
from support.keys import signer_of
from support.network import GROUP, in_miniature
from support.processes import pacecast
from support.trees import grow, instant_disk, loaded, snapshot

DATA = Random(0).randbytes(150_000)
PACKETS = 500
KEY = bytes(range(32))


@pytest.fixture(autouse=True)
def small_blocks():
    with in_miniature(block_bytes=30_000), instant_disk():
        yield


def printed(run, tmp_path, *options):
    (tmp_path / "capture").write_bytes(capture_of(packets_of(run)))
    return pacecast("inspect", tmp_path / "capture", *options)


def count(run, kind):
    return sum(datagram[3] & ~wire.SEALED == kind for *_, datagram in run)


@pytest.mark.parametrize("key", [None, KEY], ids=["clear", "sealed"])
def test_a_crowds_counts_are_the_receivers_own(key):
    signer = signer_of(1)
    run = Recording(DATA, [0.95, 0.8, 0.7, 0.6, 0.5, 0.4], {"key": key}, key=key, signer=signer)
    found = inspected(run.run().sent, key=key, verify=True)
    assert (found.repair, found.clock, found.block_size) == ("blocks", "wall", 100)
    assert (found.slots, found.captured, found.decodable) == (run.slots, run.slots, PACKETS)
    assert found.symbols == count(run.sent, wire.REPAIR) > PACKETS
    assert (found.warnings, found.verified, found.signer) == ([], None, fingerprint(signer.key))
    for node, r in run.pairs(found):
        assert (r.heard, r.claimed, r.status, r.fault) == (node.heard, PACKETS, "verified", "")
        assert (r.delivered, r.seen, r.rate) == (None, None, None)
        assert r.mu == node.heard / node.machine.download.decoder.newest_slot


def test_a_latecomers_loss_counts_from_its_arrival():
    run = Recording(DATA, [0.9]).run(slots=300)
    run.add(1)
    found = inspected(run.run().sent)
    assert found.warnings == [] and run.pairs(found)[1][1].mu > 0.95


@pytest.mark.parametrize("key", [None, KEY], ids=["clear", "sealed"])
@pytest.mark.parametrize("content", ["file", "stream", "tree"])
@pytest.mark.parametrize("one_way", [False, True], ids=["blocks", "one-way"])
def test_symbols_make_up_for_what_a_capture_has_lost(one_way, content, key, tmp_path):
    data, options, each = DATA, {"key": key}, {"key": key, "one_way": one_way}
    if content == "tree":
        for name in "source", "out":
            (tmp_path / name).mkdir()
        data = loaded([grow(tmp_path / "source/lib", Random(1), 30, largest=12_000)], 300)
        each["folder"] = tmp_path / "out"
    options |= {"stream": 3000, "spool": 256} if content == "stream" else {}
    run = Recording(data, [0.8], each, redundancy=1.0 if one_way else None, **options).run()
    [node], packets = run.receivers, run.sender.source.packets
    assert node.verified and count(node.arrived_here, wire.DATA) < 0.9 * packets
    found = inspected(node.arrived_here, key=key, recover=tmp_path / "copy")
    assert (found.content, found.packets, found.decodable) == (content, packets, packets)
    assert found.receivers[0].delivered == packets
    if one_way:
        assert (found.repair, found.redundancy, found.warnings) == ("one-way", 1.0, [])
    if content == "tree":
        assert found.manifest_size == data.manifest_size
        assert snapshot(tmp_path / "copy") == snapshot(tmp_path / "source")
    else:
        assert (tmp_path / "copy").read_bytes() == DATA


def test_too_little_redundancy_gives_what_the_receiver_had_and_no_file(tmp_path):
    [node] = Recording(DATA, [0.78], {"one_way": True}, redundancy=0.3).run().receivers
    delivered = node.machine.download.decoder.buffer.delivered
    found = inspected(node.arrived_here)
    assert found.decodable == found.receivers[0].delivered == delivered < PACKETS
    with pytest.raises(TransferError, match="capture the whole transfer"):
        inspected(node.arrived_here, recover=tmp_path)
    assert not any(tmp_path.iterdir())


def test_an_endless_transfer_is_recovered_from_symbols_alone(tmp_path):
    sent = Recording(DATA, [], redundancy=math.inf).run(slots=3500).sent
    late = sent[max(at for at, (*_, datagram) in enumerate(sent) if datagram[3] == wire.DATA) + 1 :]
    found = json.loads(printed(late, tmp_path, "--json", f"--recover={tmp_path}/copy").stdout)
    assert found["symbols"] == found["captured"] and found["decodable"] == PACKETS
    assert (found["redundancy"], found["warnings"]) == ("endless", [])
    assert (tmp_path / "copy").read_bytes() == DATA


def test_each_destination_gets_its_copy_of_a_sealed_slot():
    to = [(f"10.0.1.{host}", GROUP[1]) for host in (1, 2)]
    found = inspected(Recording(DATA, [], to=to, key=KEY, redundancy=0.3).run().sent, key=KEY)
    assert [(r.heard, r.delivered) for r in found.receivers] == [(found.slots, PACKETS)] * 2


def test_mirrors_and_then_blocks(tmp_path):
    run = Recording(DATA, [0.9, 0.5], repair="auto").run(slots=250)
    run.add(0.9)
    rows = []

    def on_slot(data, replicas):
        rows.append((data.slot, len(replicas)))

    found = inspected(run.run().sent, verify=True, on_slot=on_slot)
    assert (found.repair, found.warnings, found.verified) == ("mixed", [], None)
    assert found.blocks_from > 250 and rows == [(slot, 2) for slot in range(1, found.blocks_from)]
    for node, r in run.pairs(found):
        assert (r.heard, r.claimed, r.fault) == (node.heard, PACKETS, "")
    inspected(run.receivers[1].arrived_here, recover=tmp_path)
    assert (tmp_path / "file").read_bytes() == DATA


def test_blocks_and_then_mirrors(tmp_path):
    run = Recording(DATA, [0.9, 0.8, 0.7], repair="auto").run(slots=300)
    run.add(0.9, old=True)
    found = inspected(run.run().sent, verify=True)
    assert (found.repair, found.blocks_from, found.warnings) == ("mixed", 1, [])
    assert [(r.delivered, r.fault) for _, r in run.pairs(found)] == [
        *[(None, "")] * 3,
        (PACKETS, ""),
    ]
    assert all(PACKETS <= r.heard <= node.heard for node, r in run.pairs(found))
    inspected(run.receivers[2].arrived_here, recover=tmp_path)
    assert (tmp_path / "file").read_bytes() == DATA


def test_a_change_before_the_first_slot_leaves_plain_mirrors():
    run = Recording(DATA, [0.9, 0.8], repair="auto", receivers=3)
    run.network.at(0.5, lambda: run.add(0.9, old=True))
    found = inspected(run.run().sent, verify=True)
    assert (found.repair, found.block_size, found.warnings) == ("mirrors", None, [])
    assert found.verified and all(r.delivered == PACKETS for r in found.receivers)


@pytest.mark.parametrize(
    ("heard", "lost", "fault"),
    [
        (12, 0, "claims to have heard 12 of 11 slots"),
        (10, 0, "claims 11 packets seen at slot 11, from 10 slots heard"),
        (11, 10, "claims 11 packets delivered at slot 11, and the whole capture gives 10"),
    ],
)
def test_verify_catches_counts_that_cannot_be(heard, lost, fault):
    *run, (*ends, report) = block_run()
    run = [d for d in run if not (isinstance(d[2], Repair) and d[2].slot == lost)]
    run.append((*ends, replace(report, holdings=Holdings(heard, 0, (), False, True))))
    found = inspected(run, verify=True)
    assert (found.verified, found.receivers[0].fault) == (False, fault)


def test_packets_may_come_after_the_symbols_that_need_them(tmp_path):
    run = [
        (a, b, replace(m, slot=12 - m.slot) if isinstance(m, Data | Repair) else m)
        for a, b, m in block_run(one_way=True)
    ]
    assert inspected(run, recover=tmp_path).decodable == 11
    assert (tmp_path / "paper.bin").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("change", "decodable", "words"),
    [
        ({"symbol": bytes(256)}, 11, "SHA-256"),
        ({"point": 8192}, 1, "only the first 1 of 11"),
        ({"symbol": b"short"}, 1, "only the first 1 of 11"),
        ({"first": 2}, 1, "only the first 1 of 11"),
        ({"first": 7}, 1, "only the first 1 of 11"),
    ],
)
def test_a_wrong_symbol_gives_no_file(change, decodable, words, tmp_path):
    *run, (*ends, symbol) = block_run(one_way=True)
    run.append((*ends, replace(symbol, **change)))
    assert inspected(run).decodable == decodable
    with pytest.raises(TransferError, match=words):
        inspected(run, recover=tmp_path)
    assert not any(tmp_path.iterdir())


def test_attributes_and_the_hold_time_are_shown():
    found = inspected(block_run(replace(OFFER, attributes=Attributes(0o640, -5)))).to_json()
    assert found["attributes"] == {"permissions": 0o640, "mtime_ns": -5}
    assert found["receivers"][0]["hold"] == 0.0025


def test_what_cannot_be_done_is_said(tmp_path):
    with pytest.raises(InputError, match="does not say which slots it heard"):
        inspected(block_run(), receiver=1, recover=tmp_path)
    with pytest.raises(InputError, match="no claims to verify, as it is one-way"):
        inspected(block_run(one_way=True), verify=True)
    done = printed(block_run(), tmp_path, "--table", "--verify")
    assert (done.returncode, done.stderr) == (0, "")
    assert "no table from slot 1 on" in done.stdout and "cannot prove" in done.stdout
    assert "11 slots, of which 3 are repair symbols. They give all packets" in done.stdout


def test_a_crowd_is_summed_up_and_none_is_left_out(tmp_path):
    *run, (_, _, report) = block_run()
    for n in range(1, 1001):
        address, status = receiver_address(n), report.status if n != 700 else 6
        run.append((address, SENDER, Join(report.transfer, n, n, 0, b"host%d" % n)))
        run.append((SENDER, address, Welcome(report.transfer, n, n)))
        run.append((SENDER, address, run[1][2]))
        run.append((address, SENDER, replace(report, token=n, status=status)))
    found = inspected(run)
    assert [r.name for r in found.receivers] == [f"host{n}" for n in range(1, 1001)]
    done = printed(run, tmp_path)
    assert "1,000 receivers: 999 verified, 1 interrupted" in done.stdout and not done.stderr
    assert "host700" in done.stdout and done.stdout.count("host") == 7


EDITS = st.lists(st.tuples(st.integers(0, 100), st.integers(0, 255)), max_size=3)
FAR = st.sampled_from([1, 2, 8192, 2**26 - 8191, 2**30 + 1, 2**48 - 8191, 2**48 - 1])


@settings(max_examples=150, deadline=None)
@given(st.booleans(), st.dictionaries(st.integers(0, 13), EDITS, max_size=3))
def test_any_bodies_give_the_right_file_or_a_clear_error(tmp_path_factory, one_way, damage):
    run, out = [], tmp_path_factory.mktemp("out")
    for index, (source, destination, message) in enumerate(block_run(one_way=one_way)):
        kind, body = wire.pack_body(message)
        body = bytearray(body)
        for at, value in damage.get(index, []):
            body[at % len(body)] = value
        run.append((source, destination, datagram_of(kind, bytes(body))))
    with suppress(InputError, TransferError):
        json.dumps(inspected(run, verify=not one_way, recover=out).to_json(), allow_nan=False)
    assert [path.read_bytes() for path in out.iterdir()] in ([], [CONTENT])


@settings(max_examples=30, deadline=None)
@given(st.sampled_from([0, 1, 8192, 65_535]), st.lists(st.tuples(FAR, st.integers(1, 8192))))
def test_any_blocks_take_bounded_memory(size, symbols):
    sent = [replace(OFFER, final=False, blocks=Blocks(size, 0, 0))]
    sent += [Repair(OFFER.transfer, n, *at, 9000, bytes(256)) for n, at in enumerate(symbols, 1)]
    tracemalloc.start()
    try:
        assert inspected([(SENDER, SENDER, message) for message in sent]).symbols == len(symbols)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()
