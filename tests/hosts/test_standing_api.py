"""`receive_forever`, with its senders in the same event loop."""

import asyncio
import fcntl
import gc
import math
import os
import threading
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from pacecast.receiver import receive, receive_forever
from pacecast.receiver.leftovers import KEPT_SECONDS
from pacecast.receiver.standing import Tried
from pacecast.sender import send


@asynccontextmanager
async def standing(address, out, **options):
    """A queue of its receipts."""
    receipts = asyncio.Queue()

    async def take():
        async for receipt in receive_forever(address, out, **options):
            receipts.put_nowait(receipt)

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(take())
        yield receipts
        task.cancel()


@asynccontextmanager
async def on_offer(source, address, **options):
    """A sender that stays, as it waits for more receivers than will come."""
    task = asyncio.create_task(send(source, address, receivers=9, **options))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture
def empty(tmp_path):
    """A receiver completes it without any data, so even while its sender is still gathering."""
    (tmp_path / "empty").touch()
    return tmp_path / "empty"


@pytest.mark.parametrize("taken", [False, True])
async def test_what_stays_on_offer_is_tried_once(empty, out, address, taken):
    if taken:
        (out / "empty").write_text("mine")
    async with standing(address, out, again=True) as receipts, on_offer(empty, address):
        assert (await receipts.get()).verified != taken
        for name in "ab":
            assert (await send(empty, address, name=name)).ok
            assert (await receipts.get()).name == name


async def test_again_takes_what_the_host_completed_before(empty, out, address):
    async with on_offer(empty, address):
        await receive(address, out / "before")
        async with standing(address, out, again=True) as receipts:
            assert (await receipts.get()).verified


async def test_senders_that_overlap_are_served_in_turn(source, out, address):
    os.truncate(source, 50_000)
    async with standing(address, out) as receipts:
        outcomes = await asyncio.gather(*(send(source, address, name=name) for name in "abc"))
        assert all(outcome.ok for outcome in outcomes)
        assert {(await receipts.get()).name for _ in outcomes} == set("abc")


def test_a_transfer_that_gains_nothing_is_tried_ever_less_often():
    tried, pauses = Tried(), []
    for gained in False, False, False, True, False:
        tried.note(7, cut_off=True, gained=gained, now=100)
        pauses.append(tried.until[7] - 100)
    assert pauses == [1, 2, 4, 1, 2]
    for transfer in range(5000):
        tried.note(transfer, cut_off=False, gained=True, now=100)
    assert len(tried.until) == 1024 and tried.until[4999] == math.inf


async def test_only_partial_files_that_are_old_and_unused_are_removed(empty, out, address):
    kept = {"file", "new.pacecast.part", "new.pacecast.journal", "busy.pacecast.part"}
    for name in *kept, "old.pacecast.part", "old.pacecast.journal":
        (out / name).touch()
        then = (out / name).stat().st_mtime - KEPT_SECONDS + (600 if "new" in name else -600)
        os.utime(out / name, (then, then))
    with open(out / "busy.pacecast.part") as busy:
        fcntl.flock(busy, fcntl.LOCK_EX)
        async with standing(address, out):
            assert (await send(empty, address)).ok
    assert set(os.listdir(out)) == kept | {"empty"}


@pytest.mark.long("200 transfers")
async def test_nothing_is_left_of_200_transfers(source, out, address):
    os.truncate(source, 20_000)
    (out / "taken").write_text("mine")
    arrived = asyncio.Event()

    async def breaking():
        yield bytes(20_000)
        await arrived.wait()
        raise OSError("the producer has died")

    async def census():
        """The generator is suspended, so nothing of a transfer should be open."""
        for thread in set(threading.enumerate()) - threads:
            await asyncio.to_thread(thread.join) if thread.daemon else None
        gc.collect()
        kinds = Counter(map(type, gc.get_objects()))
        ours = {kind: n for kind, n in kinds.items() if "pacecast." in str(kind.__module__)}
        return len(os.listdir("/proc/self/fd")), len(asyncio.all_tasks()), ours, kinds.total()

    threads, counts = set(threading.enumerate()), []
    receipts = receive_forever(address, out, on_progress=lambda _: arrived.set())
    for number in range(200):
        arrived.clear()
        fate = number % 10
        offered = breaking() if fate == 3 else source
        sender = send(offered, address, name="taken" if fate == 6 else f"file{number}")
        outcome, receipt = await asyncio.gather(sender, anext(receipts))
        assert outcome.ok == receipt.verified == (not receipt.error) == (fate not in (3, 6))
        if number in (39, 199):
            counts.append(await census())
    (*early, early_objects), (*late, late_objects) = counts
    assert late == early
    assert late_objects - early_objects < 160  # less than one for each transfer between
