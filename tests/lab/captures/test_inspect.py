"""What inspect makes of whole, partial and dishonest captures."""

import io
import json
import subprocess
import tracemalloc
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pytest

from pacecast.lab.captures.inspection import inspect_capture
from pacecast.lab.captures.reader import CaptureReader
from pacecast.protocol import InputError, TransferError, wire
from pacecast.protocol.buffer import EchelonBuffer
from pacecast.protocol.limits import MAX_ROW
from pacecast.protocol.messages import Clock, Data, Erased, Report
from pacecast.protocol.sealing import SenderSeal
from support.captures import building
from support.captures.building import CONTENT, OFFER, capture_of, packets_of, paper_run
from support.captures.comparing import assert_same_counts
from support.captures.recording import inspected
from support.needs import require
from support.processes import pacecast


def counts(found):
    return [(r.heard, r.delivered) for r in found.receivers]


def first_sent(datagrams, slot):
    """Where a slot starts. How many other datagrams come before it depends on timing."""
    return next(n for n, (*_, m) in enumerate(datagrams) if isinstance(m, Data) and m.slot == slot)


def altered(run, kind, slot, **changes):
    return [
        (a, b, replace(m, **changes) if isinstance(m, kind) and m.slot == slot else m)
        for a, b, m in run
    ]


@pytest.fixture(scope="module")
def datagrams(emulated):
    with emulated.capture.open("rb") as file:
        return [(p.source, p.destination, wire.decode(p.payload)) for p in CaptureReader(file, "")]


def test_the_command_gives_the_runs_numbers_and_its_file(emulated, tmp_path):
    done = pacecast("inspect", emulated.capture, "--json", "--recover", tmp_path, "--receiver=3")
    found = json.loads(done.stdout)
    assert_same_counts(found, emulated.result, ("heard", "delivered", "finished_slot", "rate"))
    assert [path.name for path in tmp_path.iterdir()] == ["source.bin"]
    assert (tmp_path / "source.bin").read_bytes() == (emulated.folder / "source.bin").read_bytes()


def overrun(datagrams, end, extra):
    """With `extra` slots past the end. How many a sender really sends depends on timing."""
    for source, destination, message in datagrams:
        slot = message.slot if isinstance(message, Data | Erased) else 0
        if slot <= end:
            yield source, destination, message
        if slot == end:
            for later in range(end + 1, end + extra + 1):
                yield source, destination, replace(message, slot=later)


@pytest.mark.parametrize("extra", [None, 0, 7])
def test_each_slot_is_as_logged_and_galois_agrees(emulated, datagrams, extra):
    capture, end = emulated.capture, emulated.result["slots"]
    if extra is not None:
        run = list(overrun(datagrams, end, extra))
        assert max(m.slot for *_, m in run if isinstance(m, Data)) == end + extra
        capture = io.BytesIO(capture_of(packets_of(run)))
    lines = []

    def on_slot(data, replicas):
        line = {"slot": data.slot, "mode": data.mode, "terms": [list(t) for t in data.terms]}
        line["heard"] = [int(data.slot in r.listener.heard) for r in replicas]
        lines.append(line | {"delivered": [r.buffer.delivered for r in replicas]})

    assert inspect_capture(capture, on_slot=on_slot, verify=True).verified
    assert lines == emulated.slot_log


def test_either_hop_is_enough_and_repeats_do_not_count(emulated, datagrams):
    sender = datagrams[0][0]
    first_hop = [datagram for datagram in datagrams if sender in datagram[:2]]
    doubled = [copy for datagram in datagrams for copy in (datagram, datagram)]
    for run in first_hop, doubled:
        assert_same_counts(inspected(run).to_json(), emulated.result)
    address = next(a for a, _, m in datagrams if isinstance(m, Report) and m.number == 3)
    [alone] = inspected([d for d in datagrams if address in d[:2]]).receivers
    third = emulated.result["receivers"][2]
    assert (alone.number, alone.heard, alone.delivered) == (3, third["heard"], third["delivered"])


def test_a_late_start_is_said_and_cannot_be_verified_or_recovered(emulated, datagrams, tmp_path):
    late = datagrams[first_sent(datagrams, emulated.result["slots"] // 4) :]
    found = inspected(late, verify=True)
    assert [r.delivered for r in found.receivers] == [emulated.result["packets"]] * 3
    assert found.first_slot > 1 and all(r.assumed for r in found.receivers)
    assert "on its own word" in " ".join(found.warnings) and found.verified is False
    with pytest.raises(TransferError, match="capture the whole transfer"):
        inspected(late, recover=tmp_path, receiver=2)
    assert not any(tmp_path.iterdir())


def test_a_cut_off_capture_from_a_pipe_gives_what_is_there(emulated, datagrams):
    whole = emulated.capture.read_bytes()
    start = whole[: whole.index(wire.encode(datagrams[first_sent(datagrams, 100)][2])) + 1]
    done = pacecast("inspect", "-", "--json", input=start, text=False)
    found = json.loads(done.stdout)
    assert done.returncode == 0 and b"cut off after packet" in done.stderr
    assert 0 < found["slots"] < emulated.result["slots"]
    assert all(0 < r["delivered"] == r["claimed"] and not r["assumed"] for r in found["receivers"])


def test_the_table_is_the_papers(tmp_path):
    (tmp_path / "paper").write_bytes(capture_of(packets_of(paper_run())))
    lines = pacecast("inspect", tmp_path / "paper", "--slots=11-").stdout.splitlines()
    assert lines[:5] == [
        "slot  mode  sent           rx1       rx2             rx3",
        "  11     1  p11            ✗ p1-p10  ✓ p1-p4,p6,p11  ✗ p1-p2,p7",
        "  12     1  p11 + p5       ✗ p1-p10  ✓ p1-p6,p11     ✓ p1-p2,p7,p11+p5",
        "  13     1  p11 + p7       ✗ p1-p10  ✗ p1-p6,p11     ✓ p1-p2,p5,p7,p11",
        "  14     1  p11 + p7 + p3  ✓ p1-p11  ✓ p1-p7,p11     ✓ p1-p3,p5,p7,p11",
    ]


def test_slots_that_are_out_of_order_are_put_in_order():
    order = []
    found = inspected(paper_run()[::-1], on_slot=lambda data, _: order.append(data.slot))
    assert order == list(range(1, 15)) and counts(found) == [(11, 11), (8, 7), (6, 3)]


def test_a_row_may_be_longer_than_the_wall_clock_allows():
    # The last transmission names the pivots of all the others, and so takes in their terms.
    rows = [[(1000, 1), *((p, 1) for p in range(n + 60, n, -1))] for n in range(0, 240, 60)]
    rows.append([(2000, 1), *((p, 1) for p in (1000, 240, 180, 120))])
    run = [
        (building.SENDER, building.SENDER, Data(1, s, 1, 1, t, b"")) for s, t in enumerate(rows, 1)
    ]
    longest = []
    found = inspected(run, on_slot=lambda _, rs: longest.append(len(rs[0].buffer.row(2000))))
    assert longest[-1] > MAX_ROW and found.receivers[0].seen == 5


def test_without_reports_each_destination_is_a_receiver():
    found = inspected([d for d in paper_run() if not isinstance(d[2], Report)])
    assert counts(found) == [(11, 11), (8, 7), (6, 3)] and "no report" in found.warnings[0]


def test_several_transfers_are_kept_apart():
    other = paper_run(replace(OFFER, transfer=7, name=b"other"))[:31]
    mixed = [d for pair in zip(other, paper_run(), strict=False) for d in pair] + paper_run()[31:]
    assert counts(inspected(mixed)) == counts(inspected(paper_run()))
    assert counts(inspected(mixed, transfer=7)) == [(5, 5), (4, 4), (2, 2)]
    assert [t["name"] for t in inspected(mixed).transfers] == ["other", "paper.bin"]
    with pytest.raises(InputError, match="choose from 00000007, 00c0ffee"):
        inspected(mixed, transfer=8)


def test_verify_catches_a_claim_that_does_not_follow(tmp_path):
    assert inspected(paper_run(), verify=True).verified
    run = altered(paper_run(), Data, 14, terms=[(11, 1), (7, 1)])
    (tmp_path / "capture").write_bytes(capture_of(packets_of(run)))
    done = pacecast("inspect", tmp_path / "capture", "--verify")
    assert done.returncode == 1
    assert (
        "receiver 3 claims 3 packets delivered at slot 14, and the capture proves 2" in done.stderr
    )


def test_verify_catches_an_ack_of_an_erased_slot():
    run = [*paper_run(), (building.SENDER, building.receiver_address(2), Erased(OFFER.transfer, 1))]
    faults = [r.fault for r in inspected(run, verify=True).receivers]
    assert faults == ["", "acknowledges 1 of the slots that were erased for it", ""]


def test_verify_catches_a_bug_that_inspect_shares_with_the_receivers(monkeypatch):
    class FirstTermOnly:
        def __init__(self, field, bounded=False):
            self.buffer = EchelonBuffer(field, bounded)

        def add(self, terms):
            return self.buffer.add(terms[:1])

        def __getattr__(self, name):
            return getattr(self.buffer, name)

    for user in "pacecast.lab.captures.replay", "support.captures.building":
        monkeypatch.setattr(f"{user}.EchelonBuffer", FirstTermOnly)
    found = inspected(paper_run(), verify=True)
    assert all(r.delivered == r.claimed for r in found.receivers)
    assert "by galois" in found.receivers[1].fault


def test_a_file_is_named_only_when_it_is_whole_and_right(tmp_path):
    with pytest.raises(TransferError, match="cannot recover 11 packets from 8"):
        inspected(paper_run(), recover=tmp_path, receiver=2)
    with pytest.raises(TransferError, match="only the first 10 of 11"):
        inspected(altered(paper_run(), Data, 14, terms=[(1, 1)]), recover=tmp_path, receiver=1)
    with pytest.raises(TransferError, match="SHA-256"):
        inspected(altered(paper_run(), Data, 3, payload=b"forged"), recover=tmp_path)
    assert not any(tmp_path.iterdir())
    inspected(paper_run(), recover=tmp_path, receiver=1)
    with pytest.raises(InputError, match="exists"):
        inspected(paper_run(), recover=tmp_path)
    assert (tmp_path / "paper.bin").read_bytes() == CONTENT


def test_a_name_stays_in_the_folder_and_off_the_terminal(tmp_path):
    run = paper_run(replace(OFFER, name=b"../\x1b[2Jup"))
    (tmp_path / "capture").write_bytes(capture_of(packets_of(run)))
    (tmp_path / "out").mkdir()
    done = pacecast("inspect", tmp_path / "capture", "--recover", tmp_path / "out")
    assert "\x1b" not in done.stdout + done.stderr and r"\x1b[2Jup" in done.stdout
    assert (tmp_path / "out/_[2Jup").read_bytes() == CONTENT


def test_a_sealed_transfer_needs_its_key():
    seal = SenderSeal(bytes(32), bytes(16))
    run = paper_run(replace(OFFER, clock=Clock.WALL))
    run = [(a, b, seal.encode(m)) for a, b, m in run if not isinstance(m, Report | Erased)]
    with pytest.raises(InputError, match=r"encrypted.*--key-file"):
        inspected(run)
    with pytest.raises(InputError, match="another key"):
        inspected(run, key=b"k" * 32)
    assert counts(inspected(run, key=bytes(32))) == [(11, 11), (8, 7), (6, 3)]


def test_memory_does_not_grow_with_the_capture(tmp_path):
    def run():
        for slot in range(1, 3001):
            yield building.SENDER, building.SENDER, Data(1, slot, 1, 1, [(slot, 1)], bytes(4000))

    (tmp_path / "large").write_bytes(capture_of(packets_of(run())))
    inspected(islice(run(), 2))  # so that the field's tables are not counted
    tracemalloc.start()
    found = inspect_capture(tmp_path / "large")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts(found) == [(3000, 3000)] and peak < 500_000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "name a CAPTURE"),
        (["missing"], "check the path"),
        (["."], "Is a directory"),
        ([__file__], "not a pcap or pcapng capture"),
        (["paper", "--slots=9-2"], "cannot read --slots"),
        (["paper", "--transfer=x"], "hexadecimal"),
        (["paper", "--receiver=9"], "it has 1, 2, 3"),
        (["paper", "--recover=paper"], "would replace the capture"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, words):
    (tmp_path / "paper").write_bytes(capture_of(packets_of(paper_run())))
    done = pacecast("inspect", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert words in done.stderr


def test_the_dissector_is_where_the_command_says():
    assert "Proto(" in Path(pacecast("inspect", "--dissector").stdout.strip()).read_text()


def test_a_short_snap_length_leaves_only_claims(emulated, tmp_path):
    require("editcap")
    subprocess.run(["editcap", "-s", "256", emulated.capture, tmp_path / "cut"], check=True)
    for found, own in zip(
        inspect_capture(tmp_path / "cut").receivers, emulated.result["receivers"], strict=True
    ):
        assert (found.delivered, found.rate, found.finished_slot) == (None, None, None)
        assert (found.claimed, found.status) == (own["delivered"], "unconfirmed")
    done = pacecast("inspect", tmp_path / "cut")
    assert "unknown" in done.stdout and "verified" not in done.stdout.lower()
    assert "snap length" in done.stderr
