"""Block repair and --one-way: in netsim, and as root on a lossy LAN beside the peers."""

import json
import math
import os
import subprocess
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from random import Random
from statistics import mean, median

import harness
import tools
from harness import QUIET, row, spread
from lan import Lan
from race import race
from tools import GROUP, PACECAST

from pacecast.channel.link import Impairments
from pacecast.channel.loss.options import build_channel
from pacecast.lab.virtual.scene import Scene
from pacecast.protocol import erasure
from pacecast.sender.machine import Phase

BLOCK, PACKET = 8192, 1440


def _scene(mu, size, rate, repair="blocks", seed=0, burst=None, delay=0.0005):
    coding = {"beta": None, "scheme": None, "field": 256, "mtu": 1500, "repair": repair}
    channel, faults = build_channel(mu=mu, burst=burst), Impairments(delay=delay)
    return Scene(channel, faults, size, seed, rate=rate, **coding)


def _simulate(*arguments, **options):
    """The outcome, and a function that times the sender: before the first data, and from then on.

    Its calls are recorded and then timed alone, as the receivers would spoil its caches.
    """
    scene, calls = _scene(*arguments, **options), []
    machine = scene.sender.machine
    for name in "receive", "poll":
        method = getattr(machine, name)
        setattr(machine, name, lambda *a, n=name, m=method: calls.append((n, a)) or m(*a))
    outcome = scene.run()

    def replay():
        machine, seconds = _scene(*arguments, **options).sender.machine, [0.0, 0.0]
        started = time.thread_time()
        for name, given in calls:
            getattr(machine, name)(*given)
            if name == "poll" and (job := machine.next_job()):
                job.run()
                machine.finish(job, *given)
            if machine.phase != Phase.GATHERING and not seconds[0]:
                seconds[0] = time.thread_time() - started
        seconds[1] = time.thread_time() - started - seconds[0]
        assert machine.sent_bytes == outcome.sent_bytes
        return [each / outcome.slots for each in seconds]

    return outcome, replay


def _costs(*simulated):
    """Each outcome, with its least processor times a slot of five that are taken in turns."""
    outcomes, replays = zip(*simulated, strict=True)
    for outcome, times in zip(outcomes, harness.in_turns(5, *replays), strict=True):
        yield outcome, *map(min, zip(*times, strict=True))


def _summary(outcome):
    ratios = sorted(r.over_limit or math.inf for r in outcome.receivers)
    shown = " ".join(f"{ratios[at]:.3f}" for at in (0, len(ratios) // 2, -1))
    copies = sum(r.verified for r in outcome.receivers)
    return f"{copies} copies, {shown}, feedback {outcome.feedback_bytes / outcome.sent_bytes:.1%}"


def thousand(runs):
    """20 MB at 100 Mbit/s in netsim, mu .99 to .5: least, median and most over the limit"""
    simulated = (_simulate(f"0.99..0.5x{count}", 20_000_000, 100e6) for count in (10, 1000))
    for outcome, before, after in _costs(*simulated):
        cost = f"{after * 1e6:.1f} us a slot, and {before * 1e6:.1f} more for joining"
        row(f"{len(outcome.receivers)} receivers", f"{_summary(outcome)}; {cost}")


def myriad(runs):
    """the same for 10,000 receivers of 300 kB"""
    scene = _scene("0.99..0.5x10000", 300_000, 100e6)
    outcome = scene.run()
    row("10000 receivers", _summary(outcome))
    row("seconds", f"{scene.started:.1f} to join, {outcome.seconds:.1f} until all are confirmed")


def limits(runs):
    """30 receivers in netsim, mu .99 to .5, where blocks are at their worst, beside mirrors"""
    cases = {
        "200 MB at 1 Gbit/s": (200_000_000, 1e9, {}),
        "bursts of 100": (60_000_000, 100e6, {"burst": 100}),
        "a round trip of 300 ms": (60_000_000, 100e6, {"delay": 0.15}),
    }
    for label, (size, rate, options) in cases.items():
        for repair in "blocks", "mirrors":
            row(
                label, _summary(_scene("0.99..0.5x30", size, rate, repair, **options).run()), repair
            )


def choice(runs):
    """the sender's microseconds a slot for 4 MB at 100 Mbit/s in netsim: mirrors, and blocks"""
    for worst in 0.95, 0.5:
        for count in 8, 16, 32, 64, 128:
            mu, cells = f"0.99..{worst}x{count}", []
            both = (_simulate(mu, 4_000_000, 100e6, repair) for repair in ("mirrors", "blocks"))
            for outcome, _, cost in _costs(*both):
                ratio = mean(r.over_limit for r in outcome.receivers)
                cells.append(f"{cost * 1e6:6.1f} (mean {ratio:.3f} of the limit)")
            row(mu, *cells)


def _pacecast(repair, lan, *arguments):
    send, receives = tools.pacecast(lan, *arguments)
    return [*send, "--repair", repair], receives


TOOLS = {
    "pacecast": partial(_pacecast, "auto"),
    "pacecast, mirrors": partial(_pacecast, "mirrors"),
    "udpcast": tools.udpcast,
    "uftp": tools.uftp,
    "raptorq": tools.raptorq,
}


def room(runs):
    """real receivers with 1% to 10% loss, 8 MB at 20 Mbit/s: the mean time and the last"""
    count = int(os.environ.get("RECEIVERS", 100))
    for name, tool in TOOLS.items():
        results = [race(tool, spread(count, 0.99, 0.9), 20e6, 8_000_000) for _ in range(runs)]
        copies = min(sum(map(bool, result.seconds)) for result in results)
        times = (median(getattr(r, which) for r in results) for which in ("mean", "last"))
        row(name, f"{copies} of {count} copies,", *(f"{seconds:.2f} s" for seconds in times))


def outage(runs):
    """200 MB at 200 Mbit/s to 4 receivers, without loss and when one misses a tenth at a stretch"""

    def cut(tool, lan, *arguments):
        lan.drop(1, "meta l4proto udp quota over 80000000 bytes quota until 21000000 bytes")
        return tool(lan, *arguments)

    for name, tool in ("blocks", partial(_pacecast, "blocks")), ("raptorq", tools.raptorq):
        jobs = [
            partial(race, each, [1] * 4, 200e6, 200_000_000) for each in (tool, partial(cut, tool))
        ]
        clean, hit = (median(r.last for r in each) for each in harness.in_turns(runs, *jobs))
        row(name, f"{clean:.2f} s, {hit:.2f} s: {hit / clean:.2f} times")


def _bursts(seed, length=100, share=0.2, packets=1_200_000):
    """An nftables match, with bursts and gaps of geometric lengths."""
    random, at, ranges = Random(seed), 0, []
    while (at := at + 2 + int(random.expovariate(share / (1 - share) / length))) < packets:
        ranges.append(f"{at}-{(at := at + int(random.expovariate(1 / length)))}")
    return f"meta l4proto udp numgen inc mod {2 * packets} {{ {', '.join(ranges)} }}"


def one_way(runs):
    """1 GB at 400 Mbit/s with 40% redundancy and no return path, to two receivers with 20% loss"""
    with tempfile.TemporaryDirectory() as scratch, Lan([0.8, 1], [0, 0], 410e6) as lan:
        with open(source := Path(scratch, "source"), "wb") as file:
            file.writelines(os.urandom(10**7) for _ in range(100))
        lan.drop(2, _bursts(time.time_ns()))
        receive = *PACECAST, "receive", "--one-way", "--listen", GROUP, "--json", "--out"
        pipes = QUIET | {"stdout": subprocess.PIPE}
        receivers = [lan.spawn(h, [*receive, Path(scratch, str(h))], **pipes) for h in (1, 2)]
        options = "--to", GROUP, "--one-way", "--redundancy=40%", "--rate=400M", "--json"
        sender = lan.spawn(0, [*PACECAST, "send", source, *options], **pipes)
        peaks = harness.peak_memory([sender, *receivers])
        slots = json.load(sender.stdout)["slots"]
        row("sender", f"{slots:,} slots, {peaks[0]:.0f} MB")
        for label, receiver, peak in zip(
            ("random", "bursts of 100"), receivers, peaks[1:], strict=True
        ):
            receipt = json.load(receiver.stdout)
            loss = 1 - receipt["heard"] / slots
            row(label, f"verified {receipt['verified']}, {loss:.1%} not used, {peak:.0f} MB")


def _stall(work):
    """Microseconds a packet, and the longest that it keeps another thread from running, in ms."""
    thread, longest = threading.Thread(target=work), 0.0
    started, before = time.process_time() - time.thread_time(), time.monotonic()
    thread.start()
    while True:
        longest, before = max(longest, time.monotonic() - before), time.monotonic()
        if not thread.is_alive():
            return (time.process_time() - time.thread_time() - started) / BLOCK * 1e6, 1e3 * longest
        time.sleep(0.0005)


def code(runs):
    """a block of 8,192 packets, a tenth lost: microseconds a packet, and others' wait"""
    data, lost = os.urandom(BLOCK * PACKET), range(0, BLOCK, 10)
    points = range(erasure.FIRST_POINT, erasure.FIRST_POINT + len(lost))
    symbols = erasure.encode_block(data, PACKET, points)
    works = {
        "ours, to encode": lambda: erasure.encode_block(data, PACKET, points),
        "ours, to decode": lambda: erasure.decode_block(data, PACKET, lost, points, symbols),
    }
    try:
        from raptorq import Encoder
    except ImportError:
        pass
    else:
        works["raptorq, to encode"] = lambda: Encoder.with_defaults(
            data, PACKET
        ).get_encoded_packets(len(lost))
    for label, work in works.items():
        cost, stall = map(median, zip(*(_stall(work) for _ in range(runs)), strict=True))
        row(label, f"{cost:.1f} us, {stall:.0f} ms")


if __name__ == "__main__":
    harness.main(__doc__, [thousand, myriad, limits, choice, code, room, outage, one_way])
