"""Sender, relay and receivers in one event loop, over real sockets on loopback."""

import asyncio
import hashlib
import json
import os
import socket
from contextlib import asynccontextmanager
from random import Random
from unittest.mock import Mock

import pytest

from pacecast.channel.link import Impairments
from pacecast.channel.loss.models import Bernoulli
from pacecast.channel.relay.service import relay
from pacecast.lab import simulate
from pacecast.protocol import InputError, TransferError
from pacecast.receiver import receive
from pacecast.sender import send
from pacecast.sender.coding.plan import Plan
from pacecast.sender.slots.service import send_slots
from support.gate import Gate
from support.processes import free_port, wait_for

DATA = Random(5).randbytes(400_000)
RATES = (0.9, 0.6, 0.3)


@pytest.fixture(params=["batch", "portable"], autouse=True)
def io_path(request, monkeypatch):
    monkeypatch.setenv("PACECAST_IO", request.param)


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "source.bin"
    path.write_bytes(DATA)
    return path


async def listening(service, *arguments, host="127.0.0.1", **options):
    """Start a service on a free port, and return its task and its address."""
    address = asyncio.get_running_loop().create_future()

    def on_event(event):
        if event.text == "listening":
            address.set_result(event.fields["address"])

    task = asyncio.create_task(service(f"{host}:0", *arguments, on_event=on_event, **options))
    await asyncio.wait([task, address], return_when=asyncio.FIRST_COMPLETED)
    return task, address.result() if address.done() else task.result()


@asynccontextmanager
async def relayed(tmp_path, impairments=None, numbered=False, **options):
    """Three receivers behind a relay. On leaving, each must have a verified copy."""
    outs = [tmp_path / f"copy{number}" for number in (1, 2, 3)]
    started = [
        await listening(receive, out, number=number * numbered, **options)
        for number, out in enumerate(outs, 1)
    ]
    links = [address for _, address in started]
    middle, front = await listening(relay, links, Bernoulli(RATES), impairments=impairments, seed=3)
    try:
        yield front
        receipts = await asyncio.gather(*(task for task, _ in started))
    finally:
        for task in (middle, *(task for task, _ in started)):
            task.cancel()
        await asyncio.wait([middle, *(task for task, _ in started)])
    assert [out.read_bytes() for out in outs] == [DATA] * 3
    assert {receipt.sha256 for receipt in receipts} == {hashlib.sha256(DATA).hexdigest()}


NASTY = Impairments(
    delay=0.005, jitter=0.003, reorder=0.1, duplicate=0.1, corrupt=0.05, feedback_mu=(0.5,)
)


@pytest.mark.parametrize("key", [None, bytes(32)])
async def test_a_file_crosses_a_nasty_network(source, tmp_path, key):
    async with relayed(tmp_path, NASTY, key=key) as front:
        outcome = await send(source, front, receivers=3, rate=20e6, key=key)
    assert outcome.ok and outcome.size == len(DATA) and outcome.dropped
    measured = sorted((r.mu for r in outcome.receivers), reverse=True)
    assert measured == pytest.approx([0.95 * mu for mu in RATES], abs=0.12)


@pytest.mark.parametrize(("window", "field"), [(1, 4), (64, 16), (500, 256)])
async def test_the_slot_clock_equals_the_simulation(source, tmp_path, window, field):
    plan, live, simulated = Plan("fair", "paper", field, window, 3), tmp_path / "a", tmp_path / "b"
    async with relayed(tmp_path, numbered=True) as front:
        outcome = await send_slots(source, front, plan, RATES, slot_log=live)
    options = {"window": window, "field": field, "seed": 3, "slot_log": simulated}
    simulate(RATES, "fair", packets=outcome.packets, **options)
    assert outcome.ok and live.read_text() == simulated.read_text()


async def test_datagrams_that_the_host_drops_do_not_change_the_slots(source, tmp_path):
    live, simulated = tmp_path / "a", tmp_path / "b"
    faults = Impairments(reorder=0.002, duplicate=0.05, corrupt=0.003, feedback_mu=(0.9,))
    async with relayed(tmp_path, faults, numbered=True) as front:
        outcome = await send_slots(source, front, Plan(window=32, seed=3), RATES, slot_log=live)
    simulate(RATES, packets=outcome.packets, window=32, seed=3, slot_log=simulated)
    assert live.read_text() == simulated.read_text()
    assert json.loads(live.read_text().splitlines()[-1])["slot"] == outcome.slots


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
async def test_unicast_fan_out_at_the_fastest_rate(source, tmp_path, host):
    if host == "[::1]" and not ipv6_loopback():
        pytest.skip("needs IPv6 on loopback")
    started = [await listening(receive, tmp_path / name, host=host) for name in "ab"]
    outcome = await send(source, [address for _, address in started], rate=None)
    await asyncio.gather(*(task for task, _ in started))
    assert outcome.ok and (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == DATA


def ipv6_loopback():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sock:
            sock.bind(("::1", 0))
    except OSError:
        return False
    return True


async def test_a_pausing_producer_is_heard_before_it_goes_on():
    arrived = asyncio.Queue()
    task, address = await listening(receive, arrived.put)

    async def conversation():
        for line in (b"one\n", b"two\n", b"\0\0"):
            yield line
            assert await arrived.get() == line

    outcome = await send(conversation(), address)
    assert outcome.ok and (await task).size == 10


async def test_a_failing_producer_and_a_failing_sink_are_reported():
    async def broken():
        yield b"some"
        await arrived.get()
        raise RuntimeError("the tape snapped")

    async def refuse(data):
        raise RuntimeError("the printer is on fire")

    arrived = asyncio.Queue()
    task, address = await listening(receive, arrived.put)
    assert "the tape snapped" in (await send(broken(), address)).error
    with pytest.raises(TransferError, match="source"):
        await task
    task, address = await listening(receive, refuse)
    assert (await send(broken(), address)).receivers[0].state == "failed"
    with pytest.raises(TransferError, match="on fire"):
        await task


async def test_cancelling_either_end_tells_the_other(source, tmp_path):
    for victim in (0, 1):
        flowing = asyncio.Event()
        task, address = await listening(
            receive, tmp_path / "copy", on_progress=lambda now, e=flowing: now.heard and e.set()
        )
        with Gate(address, 0.5) as gate:
            sender = asyncio.create_task(send(source, gate.address, rate=5e6))
            await flowing.wait()
            (sender, task)[victim].cancel()
            sent, received = await asyncio.gather(sender, task, return_exceptions=True)
        if victim:
            assert "interrupted" in sent.receivers[0].detail
        else:
            assert "sender stopped" in str(received) and "resumes" in str(received)
    assert not (tmp_path / "copy").exists()


async def test_two_receivers_cannot_write_one_file(source, tmp_path):
    first, address = await listening(receive, tmp_path / "copy")
    late, joined = f"127.0.0.1:{free_port()}", asyncio.Event()

    def on_event(event):
        if event.text == "receiver joined":
            joined.set()

    # The sender waits for both, so the first still has the file when the second comes.
    sender = asyncio.create_task(send(source, [address, late], on_event=on_event))
    await joined.wait()
    await asyncio.to_thread(wait_for, (tmp_path / "copy.pacecast.journal").exists)
    with pytest.raises(TransferError, match="another receiver is writing"):
        await receive(late, tmp_path / "copy")
    outcome, *_ = await asyncio.gather(sender, first, receive(late, tmp_path / "other"))
    assert (tmp_path / "copy").read_bytes() == DATA and not outcome.ok


async def test_a_port_in_use_and_bad_arguments_raise(source, tmp_path):
    task, address = await listening(receive, tmp_path)
    with pytest.raises(TransferError, match="in use"):
        await receive(address, tmp_path)
    with pytest.raises(InputError, match="32 bytes"):
        await send(source, address, key=b"short")
    task.cancel()
    await asyncio.wait([task])


async def test_a_sink_gets_small_pieces_so_that_a_slow_one_shows_progress(source):
    sizes, all_here = [], asyncio.Event()

    async def slow(data):
        sizes.append(len(data))
        await all_here.wait()

    def on_progress(now):
        if now.delivered == now.packets:
            all_here.set()

    task, address = await listening(receive, slow, on_progress=on_progress)
    await asyncio.gather(send(source, address, rate=None), task)
    assert sum(sizes) == len(DATA) and max(sizes) <= 65_536


async def test_a_sink_or_a_source_that_awaits_something_cancelled_fails_the_transfer(source):
    async def sink(data):
        raise asyncio.CancelledError

    async def chunks():
        yield await sink(b"")

    task, address = await listening(receive, sink)
    assert "could not write" in (await send(source, address)).receivers[0].detail
    with pytest.raises(TransferError, match="the output failed: CancelledError"):
        await task
    assert "cannot read the source: CancelledError" in (await send(chunks(), address)).error


async def test_a_stream_is_sent_without_any_temporary_folder(tmp_path, monkeypatch):
    async def chunks():
        yield DATA

    monkeypatch.setattr("tempfile.gettempdir", Mock(side_effect=FileNotFoundError))
    task, address = await listening(receive, tmp_path / "copy")
    assert (await send(chunks(), address)).ok and (await task).path.read_bytes() == DATA


async def test_a_cancelled_sink_has_ended_when_receive_has(source):
    busy, ended = asyncio.Event(), []

    async def sink(data):
        try:
            busy.set()
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0.7)
            ended.append(True)

    task, address = await listening(receive, sink)
    sender = asyncio.create_task(send(source, address))
    await busy.wait()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled() and ended and not (await sender).ok


@pytest.mark.parametrize("times", [1, 3])
async def test_a_cancelled_commit_ends_and_the_cancellation_goes_on(
    source, tmp_path, monkeypatch, times
):
    receipts = []
    task, address = await listening(receive, tmp_path / "copy", on_progress=receipts.append)
    loop, replace = asyncio.get_running_loop(), os.replace

    async def cancel():
        for turn in range(100 * times):  # of the loop, in which the task takes its cancellation
            if turn % 100 == 0:
                task.cancel()
            await asyncio.sleep(0)

    def interrupted(*paths):
        replace(*paths)
        asyncio.run_coroutine_threadsafe(cancel(), loop).result()

    monkeypatch.setattr(os, "replace", interrupted)
    assert (await send(source, address)).ok
    await asyncio.wait([task])
    assert task.cancelled() and receipts[-1].verified and receipts[-1].path.read_bytes() == DATA
