"""Each twin against its specification. The other tests check whichever core runs, with galois."""

import os
import re
import socket
from pathlib import Path
from random import Random

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from pacecast.protocol.steps import StepLog
from support.differential import TARGETS, same
from support.processes import pacecast
from support.twins import compiled, outcome, python

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.usefixtures("native")


def both(module):
    return getattr(compiled(), module), getattr(python(), module)


def test_every_twin_has_a_specification_and_the_reverse(native):
    packages = "channel", "protocol", "receiver", "sender"
    sources = [path for name in packages for path in (ROOT / name).rglob("*.py")]
    marked = {n for p in sources for n in re.findall(r"^@twin\n\w+ (\w+)", p.read_text(), re.M)}
    assert marked == {name for name in dir(native) if not name.startswith("_")} - {"vectors"}
    assert compiled().buffer.EchelonBuffer is native.EchelonBuffer
    assert python().buffer.EchelonBuffer is not native.EchelonBuffer


@pytest.mark.parametrize(("pure", "shown"), [("1", "Python core"), ("0", "compiled core")])
def test_the_version_says_which_core_runs(pure, shown):
    assert shown in pacecast("--version", env=os.environ | {"PACECAST_PURE": pure}).stdout


@pytest.mark.parametrize("target", TARGETS)
def test_any_calls_give_the_same_results(target):
    for seed in range(120):
        TARGETS[target](Random(seed).randbytes(1500))


@pytest.mark.parametrize("scheme", ["paper", "lookahead", "uncoded", "block"])
@pytest.mark.parametrize("seed", range(8))
def test_an_experiment_has_the_same_slots(scheme, seed):
    random = Random(seed)
    rates = [random.uniform(0.2, 1) for _ in range(random.choice([1, 3, 4, 12]))]
    beta = random.choice(["fastest", "adaptive", [1 / len(rates)] * len(rates)])
    choices = beta, scheme, random.choice([16, 256]), random.choice([1, 5, 80]), seed
    packets = random.choice([None, 150])
    heard = bytes(random.random() < rate for _ in range(600) for rate in rates)
    logs = [], []
    for core, log in zip((compiled(), python()), logs, strict=True):
        run = core.lockstep.Lockstep(
            core.plan.Plan(*choices, 0.6 if seed % 3 == 2 else None), rates, packets, 500
        )
        run.observer = lambda slot, mode, terms, mirrors, log=log: log.append(
            (slot, mode, list(terms), [(m.heard, m.last_heard, m.delivered) for m in mirrors])
        )
        run.settle(heard[: 77 * len(rates)])
        run.settle(heard[77 * len(rates) :])
        log.append((run.mode_counts, len(run.pending), run.waits()))
    assert logs[0] == logs[1] and len(logs[0]) > 150


@pytest.mark.parametrize("seed", range(30))
def test_sealing_and_opening(seed):
    random, cipher = Random(seed), AESGCM(bytes(32))
    bodies = [random.randbytes(random.randrange(50)) for _ in range(12)]
    sealed = same(both("sealing"), "seal_data", cipher.encrypt, 2, 7, bodies, 5)
    sealed += same(
        both("sealing"), "seal_data", cipher.encrypt, 2, 7, bodies, random.choice([30, 5000])
    )
    assert same(both("sealing"), "open_newer", cipher.decrypt, 2, 7, sealed, 0, 0)[0] == bodies * 2
    index = random.randrange(len(sealed))
    altered = bytearray(sealed[index])
    altered[random.randrange(len(altered))] ^= 1 << random.randrange(8)
    sealed[index] = random.choice([bytes(altered), sealed[0], b""])
    same(both("sealing"), "open_newer", cipher.decrypt, 2, 7, sealed, random.randrange(3), seed % 7)


def test_the_journal_records_and_the_errors_of_a_file(tmp_path):
    log, field = StepLog(256), compiled().field.field_of(256)
    log.plain(2, [b"two", b"three"])
    log.add(5, [b"five"], 7, [(2, 9)], False)
    log.add(5, [], 1, [(5, 1), (3, 4), (1, 2)], True)
    steps, results = log.take(), []
    for number, store in enumerate(both("store")):
        with open(tmp_path / str(number), "w+b") as file:
            records = store.work_out_in_file(steps, field, file.fileno(), 256, 5, 1100)
            results.append((records, file.read()))
        with open(tmp_path / str(number), "rb") as read_only, pytest.raises(OSError):
            store.work_out_in_file(steps, field, read_only.fileno(), 256, 5, 0)
    assert results[0] == results[1]
    assert [r[:2] for r in compiled().store.RECORD.iter_unpack(records)] == [(256, 512), (1024, 76)]


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("offload", [False, True])
def test_batches_cross_between_the_cores(host, offload):
    family, random = socket.AF_INET6 if ":" in host else socket.AF_INET, Random(0)
    datagrams = [random.randbytes(size) for size in [300] * 70 + [1, 0, 900, 900, 40_000]]
    for sending, receiving in both("batches"), both("batches")[::-1]:
        with socket.socket(family, socket.SOCK_DGRAM) as sock:
            if outcome(sock.bind, (host, 0)):
                pytest.skip("needs IPv6 on loopback")
            sock.setblocking(False)
            receiving.enable_gro(sock)
            space, got = memoryview(bytearray(receiving.READS * receiving.READ_SIZE)), []
            sent = 0
            while len(got) < len(datagrams):
                if sent < len(datagrams):
                    sent += sending.send_batch(sock, datagrams[sent:], sock.getsockname(), offload)
                batch = receiving.receive_batch(sock, space)
                got += [(address, datagram) for address, some in batch for datagram in some]
            assert got == [(sock.getsockname(), datagram) for datagram in datagrams]


@pytest.mark.parametrize("terms", [[(1, 300)], [(-1, 1)], [(2**70, 1)], [(1,)], [1], "ab", None])
def test_a_plug_in_cannot_crash_the_core_with_bad_terms(terms):
    flight = compiled().flight.Flight(compiled().field.field_of(16), 16, 0)
    with pytest.raises((TypeError, ValueError, OverflowError)):
        compiled().mirror.Mirror(flight, 1, 0.5).remainder(terms)
