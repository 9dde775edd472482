"""Fuzzes `pacecast inspect`: any bytes give a result or a clear error, in bounded memory.

pip install atheris
python tests/fuzz/fuzz_capture.py -max_total_time=600
"""

import contextlib
import gzip
import io
import struct
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import atheris
import dpkt

sys.path.insert(0, str(Path(__file__).parents[1]))

with atheris.instrument_imports(include=["pacecast"]):
    from pacecast.cli.slot_table import SlotTable
    from pacecast.lab.captures.inspection import inspect_capture
    from pacecast.protocol import InputError, TransferError, wire
    from pacecast.protocol.messages import Clock, Content
    from support.captures import building

# The bits of an input's first byte. Mutations never get past a CRC, so with BODIES the rest is
# a list of message bodies, which are given right headers and checksums here.
BODIES, RECOVER, KEY, VERIFY = 1, 2, 4, 0xF8
RECORD = struct.Struct(">BBH")  # type, port, length


def as_capture(data):
    run, start = [], 0
    while start + RECORD.size <= len(data):
        kind, port, length = RECORD.unpack_from(data, start)
        start += RECORD.size + length
        address = building.receiver_address(port)
        body = data[start - length : start][:60_000]
        run.append((address, address, building.datagram_of(kind, body)))
    records = (struct.pack("<8xII", len(p), len(p)) + p for p in building.packets_of(run))
    return building.capture_of([], form=dpkt.pcap) + b"".join(records)


def as_bodies(run):
    packed = ((*wire.pack_body(message), to[1] % 100) for _, to, message in run)
    return b"".join(RECORD.pack(kind, port, len(body)) + body for kind, body, port in packed)


def seeds():
    stream = replace(building.OFFER, clock=Clock.WALL, content=Content.STREAM, spool=16)
    every = [(building.SENDER, building.SENDER, message) for message in building.EVERY_MESSAGE]
    runs = building.paper_run(), building.paper_run(stream)
    offers, mixed = (building.OFFER, stream), runs[1][:31] + building.block_run(stream)[:1]
    blocks = [building.block_run(offer, one_way) for offer in offers for one_way in (False, True)]
    for run in *runs, *(run[:5] for run in runs), every, *blocks, mixed + blocks[0][6:]:
        for flags in BODIES, BODIES | RECOVER, BODIES | VERIFY:
            yield bytes([flags]) + as_bodies(run)
    six = [(("::1", 1), ("::1", 2), message) for message in building.EVERY_MESSAGE]
    packets = building.packets_of(every + six)
    for form in dpkt.pcap, dpkt.pcapng:
        yield b"\0" + building.capture_of(packets, form=form)
        yield b"\0" + building.capture_of([bytes(12) + b"\x08\0" + p for p in packets], 1, form)
    yield b"\0" + gzip.compress(building.capture_of(packets))


def check(data, out):
    flags, data = int.from_bytes(data[:1]), data[1:]
    table = SlotTable(None, None)
    errors = (InputError, TransferError) if flags & RECOVER else InputError
    with contextlib.suppress(errors), contextlib.redirect_stdout(io.StringIO()):
        inspect_capture(
            io.BytesIO(as_capture(data) if flags & BODIES else data),
            key=bytes(32) if flags & KEY else None,
            verify=flags & VERIFY == VERIFY,
            recover=out if flags & RECOVER else None,
            on_slot=table,
        ).to_json()
        table.flush()


def main():
    with tempfile.TemporaryDirectory(prefix="fuzz-capture") as scratch:
        corpus = Path(scratch, "corpus")
        corpus.mkdir()
        for index, seed in enumerate(seeds()):
            (corpus / str(index)).write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        limits = ["-rss_limit_mb=1500", "-timeout=60", "-print_final_stats=1"]
        arguments = [sys.argv[0], *limits, *sys.argv[1:], *([] if replaying else [str(corpus)])]
        atheris.Setup(arguments, lambda data: check(data, Path(scratch, "recovered")))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
