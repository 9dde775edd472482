"""The Lua dissector, under tshark."""

import re
import subprocess
from dataclasses import fields, replace
from random import Random

import pytest

from pacecast.lab.captures.inspection import DISSECTOR
from pacecast.protocol import wire
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Clock, Data, Repair
from pacecast.protocol.sealing import SenderSeal
from support.captures import building
from support.captures.building import EVERY_MESSAGE, SENDER, capture_of, datagram_of, packets_of
from support.captures.comparing import assert_dissects_as_logged, dissect
from support.needs import require


@pytest.fixture(autouse=True)
def tshark():
    require("tshark")


@pytest.fixture
def saved(tmp_path):
    def save(payloads):
        run = [(SENDER, building.receiver_address(1), payload) for payload in payloads]
        (tmp_path / "made.pcapng").write_bytes(capture_of(packets_of(run)))
        return tmp_path / "made.pcapng"

    return save


def test_our_capture_shows_the_slot_log(emulated):
    assert_dissects_as_logged(emulated.capture, emulated.slot_log)


def test_our_capture_has_right_checksums_and_marks_each_erasure(emulated):
    checks = "-oip.check_checksum:TRUE", "-oudp.check_checksum:TRUE"
    names = "ip.checksum.status", "udp.checksum.status", "pacecast.slot", "frame.comment"
    rows = dissect(emulated.capture, *names, options=checks)
    assert {(ip, udp) for ip, udp, _, _ in rows} == {("1", "1")}
    comments = {int(slot): comment for _, _, slot, comment in rows if comment}
    everyone_listens = min(r["finished_slot"] for r in emulated.result["receivers"])
    for line in emulated.slot_log[:everyone_listens]:
        erased = [f"rx{number}" for number, bit in enumerate(line["heard"], 1) if not bit]
        assert comments.get(line["slot"], "").split()[2:] == erased


def test_every_field_of_every_message_can_be_filtered(saved):
    expected = []
    for message in EVERY_MESSAGE:
        values = {field.name: getattr(message, field.name) for field in fields(message)}
        if "field" in values:
            values["field_bits"] = values.pop("field").bit_length() - 1
            attributes, signature, _ = map(values.pop, ("attributes", "signature", "unknown"))
            values |= attributes._asdict() | {"signer": signature.key, "signature": signature.value}
            values["block_size"], values["interval_ms"], values["spread_ms"] = values.pop("blocks")
            values |= {"redundancy": 400, "passed": values.pop("one_way").passed}
        if "terms" in values:
            values |= {"terms": 2, "packet": f"{2**45}|5", "coefficient": "1|200"}
        if "span" in values or "more" in values:
            bitmap = values.pop("heard" if "span" in values else "decoded")
            values["bitmap"] = bitmap.to_bytes(2, "little")
        if "holdings" in values:
            values |= values.pop("holdings")._asdict()
            values |= {"runs": 2, "run_blocks": f"{2**31}|1", "run_held": "8000|6"}
        if "pacers" in values:
            named = "|".join(f"{one:#018x}" for one in values["pacers"] + values["others"])
            values |= {"pacers": 1, "others": 2, "receiver": named}
        expected.append(values)
    names = sorted({name for values in expected for name in values})
    rows = dissect(saved(EVERY_MESSAGE), *(f"pacecast.{name}" for name in names))
    for row, values in zip(rows, expected, strict=True):
        shown = {name: text for name, text in zip(names, row, strict=True) if text}
        assert shown.keys() == values.keys()
        for name, value in values.items():
            if isinstance(value, int):
                assert int({"True": "1", "False": "0"}.get(shown[name], shown[name]), 0) == value
            elif isinstance(value, bytes):
                assert shown[name] == (value.decode() if name == "name" else value.hex())
            else:
                assert shown[name] == value


def test_the_info_column(saved):
    data = replace(EVERY_MESSAGE[1], slot=2, mode=1, terms=[(11, 1), (5, 1)])
    seal = SenderSeal(bytes(32), bytes(16))
    offloaded = wire.encode(data) + wire.encode(replace(data, slot=3, terms=[(4, 9)]))
    hostile = replace(EVERY_MESSAGE[3], name=b"a\x1b[2J\xc2\x9b%s")
    payloads = data, offloaded, seal.encode(data) + seal.encode(EVERY_MESSAGE[0]), hostile
    assert dissect(saved(payloads), "_ws.col.Info", "pacecast.malformed") == [
        ["slot 2 mode 1: p11 + p5", ""],
        ["slot 2 mode 1: p11 + p5; slot 3 mode 1: 9*p4", ""],
        ["sealed data; sealed announce", ""],
        ["join from a?[2J?%s", ""],
    ]


def test_the_info_column_of_block_repair(saved):
    run = [message for *_, message in building.block_run()]
    offer, repair, call, report = run[0], *run[-3:]
    offers = [replace(offer, clock=clock) for clock in (Clock.WALL, Clock.BLOCKS, Clock.ONE_WAY)]
    rows = dissect(saved([*offers, repair, call, report, EVERY_MESSAGE[8]]), "_ws.col.Info")
    assert [info for (info,) in rows] == [
        'announce file "paper.bin", 11 packets, wall clock at slot 0, block repair',
        'announce file "paper.bin", 11 packets, blocks clock at slot 0',
        'announce file "paper.bin", 11 packets, one-way clock at slot 0',
        "slot 11 repair: p1-p6 at point 65535",
        "call at slot 11: pacers 0, others 1",
        "report: slot 11, delivered 11, heard 11, keeps 0 symbols, verified",
        "close: small window",
    ]


def test_only_what_fills_a_slot_is_sealed_without_an_origin(saved):
    seal = SenderSeal(bytes(32), b"o" * 16)
    names = "_ws.col.Info", "pacecast.origin", "pacecast.counter"
    rows = dissect(saved(map(seal.encode, EVERY_MESSAGE)), *names)
    for counter, (message, row) in enumerate(zip(EVERY_MESSAGE, rows, strict=True), 1):
        origin = "" if isinstance(message, Data | Repair) else "6f" * 16
        assert row == [f"sealed {type(message).__name__.lower()}", origin, str(counter)]


def test_it_flags_exactly_what_a_receiver_refuses(saved):
    random, datagrams = Random(0), []
    for kind, body in map(wire.pack_body, EVERY_MESSAGE):
        datagrams += [datagram_of(kind, body[:size]) for size in range(len(body) + 1)]
        datagrams += [datagram_of(other, body) for other in range(len(wire.Type) + 2)]
        for index in range(len(body)):
            for value in 0, 255, random.randrange(256):
                datagrams.append(
                    datagram_of(kind, body[:index] + bytes([value]) + body[index + 1 :])
                )
        whole = datagram_of(kind, body)
        datagrams += [whole[:-1], whole[:10], whole + b"\0", whole[:2] + b"\2" + whole[3:]]
        datagrams += [whole[:-1] + bytes([whole[-1] ^ 1]), whole[:4] + bytes(2) + whole[6:]]
    offer, close, repair = EVERY_MESSAGE[0], *EVERY_MESSAGE[8:10]
    edges = [replace(offer, clock=code) for code in range(6)]
    edges += [replace(close, reason=code) for code in range(19)]
    for name in "slot", "first", "count", "point":
        edges += [replace(repair, **{name: value}) for value in (0, 1, 8191, 8192, 8193)]
    datagrams += map(wire.encode, edges)

    def refused(datagram):
        try:
            wire.decode(datagram)
        except WireError:
            return True
        return False

    rows = dissect(saved(datagrams), "pacecast.malformed", "pacecast.magic")
    assert all(magic for _, magic in rows)
    assert [bool(flag) for flag, _ in rows] == [refused(datagram) for datagram in datagrams]


def test_a_short_snap_length_is_not_malformed(saved, tmp_path):
    require("editcap")
    whole = saved([replace(EVERY_MESSAGE[1], slot=2, terms=[(3, 1)], payload=bytes(500))])
    subprocess.run(["editcap", "-s", "96", whole, tmp_path / "short"], check=True, timeout=60)
    rows = dissect(tmp_path / "short", "_ws.col.Info", "pacecast.malformed")
    assert rows == [["slot 2 mode 2: p3 [captured in part]", ""]]


def test_it_avoids_what_only_some_versions_of_lua_have():
    code = re.sub(r"--.*", "", DISSECTOR.read_text())
    assert not re.search(r"bit32|\bunpack\b|loadstring|setfenv|math\.pow|//|<<|>>|&", code)
