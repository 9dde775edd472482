"""File formats and link layers, and that any bytes give a result or a clear error."""

import gzip
import io
import struct
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacecast.lab.captures.inspection import inspect_capture
from pacecast.lab.captures.slot_set import Allowance, SlotSet
from pacecast.protocol import InputError, wire
from pacecast.protocol.messages import Data
from support.captures import building
from support.captures.building import capture_of, datagram_of, packets_of, paper_run

RUN = paper_run()
PACKETS = packets_of(RUN)
COUNTS = [(11, 11), (8, 7), (6, 3)]
LINKS = {
    "Ethernet": (1, lambda kind: bytes(12) + kind),
    "Ethernet with two VLAN tags": (1, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "BSD loopback": (0, lambda kind: b"\2\0\0\0"),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked, version 2": (276, lambda kind: kind + bytes(18)),
    "raw": (101, lambda kind: b""),
}


def read(data, **options):
    return inspect_capture(io.BytesIO(data), **options)


def assert_whole(data):
    found = read(data)
    assert ([(r.heard, r.delivered) for r in found.receivers], found.warnings) == (COUNTS, [])


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


@pytest.mark.parametrize("form", [dpkt.pcap, dpkt.pcapng], ids=["pcap", "pcapng"])
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("link", LINKS)
def test_each_link_layer_among_other_traffic(link, host, form):
    number, header = LINKS[link]
    header = header(b"\x86\xdd" if ":" in host else b"\x08\0")
    others = [bytes(dpkt.ip.IP(p=6, data=dpkt.tcp.TCP(data=wire.encode(RUN[1][2])))), b"", b"\x45"]
    others += packets_of([((host, 53), (host, 53), b"not ours")])
    packets = packets_of([((host, a[1]), (host, b[1]), message) for a, b, message in RUN])
    frames = [header + packet + b"pad" for packet in [*others, *packets, *others]]
    assert_whole(capture_of(frames, number, form))


def test_big_endian_nanosecond_pcap_and_gzip():
    header = struct.pack(">IHH8xII", 0xA1B23C4D, 2, 4, 65535, 101)
    data = header + b"".join(struct.pack(">8xII", len(p), len(p)) + p for p in PACKETS)
    assert_whole(data)
    assert_whole(gzip.compress(data))
    assert "cut off" in read(gzip.compress(data)[:-200]).warnings[0]


def test_sections_and_interfaces_keep_their_own_byte_order_and_link_type():
    data = capture_of(PACKETS[:20]) + block(
        ">", 0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1)
    )
    data += b"".join(block(">", 1, struct.pack(">H6x", link)) for link in (101, 1))
    data += block(">", 5, b"statistics")
    for packet in PACKETS[20:40]:
        data += block(">", 3, struct.pack(">I", len(packet)) + packet)
    for frame in (bytes(12) + b"\x08\0" + packet for packet in PACKETS[40:]):
        data += block(">", 6, struct.pack(">I8xII", 1, len(frame), len(frame)) + frame)
    assert_whole(data)


def test_what_keeps_a_capture_from_being_read_is_named():
    with pytest.raises(InputError, match="is empty"):
        read(b"")
    with pytest.raises(InputError, match="link type 127 is not supported"):
        read(capture_of(PACKETS, link=127))
    with pytest.raises(InputError, match="snap length"):
        read(capture_of([packet[:40] for packet in PACKETS]))
    flipped = [PACKETS[0][:-1] + bytes([PACKETS[0][-1] ^ 1]), *PACKETS]
    assert "wrong checksum" in read(capture_of(flipped)).warnings[0]


def assert_survives(data):
    with suppress(InputError):
        read(data)


FILES = st.sampled_from([capture_of(PACKETS[:20], form=form) for form in (dpkt.pcap, dpkt.pcapng)])
EDITS = st.lists(st.tuples(st.integers(0, 3000), st.binary(min_size=1, max_size=4)), max_size=8)
EXTREMES = st.sampled_from([0, 1, 2, 255, 2**16, 2**26, 2**32, 2**48 - 1]) | st.integers(
    0, 2**48 - 1
)


def edited(data, edits):
    for place, new in edits:
        place %= len(data) + 1
        data = data[:place] + new + data[place + len(new) :]
    return data


@given(st.sampled_from([b"", b"\n\r\r\n", b"\xd4\xc3\xb2\xa1", b"\x1f\x8b"]), st.binary())
def test_any_bytes(start, rest):
    assert_survives(start + rest)


@given(FILES, EDITS, st.integers(0, 4000))
def test_any_damage_to_a_file(data, edits, length):
    assert_survives(edited(data, edits)[:length])


@given(st.dictionaries(st.integers(0, len(RUN) - 1), EDITS, max_size=6))
def test_any_bodies_behind_right_checksums(damage):
    run = []
    for index, (source, destination, message) in enumerate(RUN):
        kind, body = wire.pack_body(message)
        run.append((source, destination, datagram_of(kind, edited(body, damage.get(index, [])))))
    with suppress(InputError):
        read(capture_of(packets_of(run)), verify=True)


@settings(max_examples=40)
@given(st.lists(st.tuples(EXTREMES, EXTREMES, EXTREMES, st.integers(0, 3)), max_size=12))
def test_any_numbers_take_bounded_memory(claims):
    run = []
    for slot, packet, count, token in claims:
        report = replace(
            RUN[2][2], token=token, slot=slot, delivered=count, decoded=count, seen=count
        )
        data = Data(report.transfer, slot, 1, 1, [(packet, 1)], b"")
        run += [(building.SENDER, building.SENDER, message) for message in (data, report)]
    data = capture_of(packets_of(run))
    tracemalloc.start()
    try:
        assert_survives(data)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


@given(st.lists(st.tuples(st.integers(70, 5000), st.integers(0, 70), st.integers(0, 2**70))))
def test_a_slot_set_is_a_set(reports):
    slots, expected = SlotSet(Allowance("")), set()
    for newest, span, bits in reports:
        slots.add_bitmap(newest, span, bits % 2**span)
        expected |= {newest - i for i in range(span) if bits >> i & 1}
    assert list(slots) == sorted(expected) and len(slots) == slots.shared(slots) == len(expected)
    assert (slots.first, slots.last) == (min(expected, default=0), max(expected, default=0))
    for slot in 0, 2047, 2048, *sorted(expected)[:3]:
        assert slots.after(slot) == sum(other > slot for other in expected)
