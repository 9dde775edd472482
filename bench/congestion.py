"""`--rate auto` on the namespace LAN: alone, beside the kernel's TCP, and beside itself.

These are sections of network.py. The receivers lose from 10% to 50%.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import mean, median

import tools
from harness import QUIET, in_turns, medians, row
from lan import Lan
from race import over_limit, race
from tools import PACECAST

MU = 0.9, 0.8, 0.65, 0.5
SECONDS = 5  # for the best receiver
SETTLING, MEASURING = 3, 8
FLOW = [sys.executable, Path(__file__).with_name("tcp_flow.py")]
TCP_HEADERS = 1514 / 1448


def _alone(rate, queue):
    samples, size = [], int(SECONDS * rate / 8 * max(MU))

    @contextmanager
    def watch(lan):
        def look():
            while not done.wait(0.15):
                samples.append(lan.backlog())

        done, thread = threading.Event(), threading.Thread(target=look)
        thread.start()
        yield
        done.set()
        thread.join()

    result = race(tools.pacecast_auto, MU, rate, size, watch=watch, queue=queue, remote=True)
    _, passed, dropped = samples[-1]
    delay = 8000 * mean(backlog for backlog, _, _ in samples) / rate
    return over_limit(result.seconds, MU, rate, size), delay, dropped / (passed + dropped)


def alone(runs, rates=(5e6, 20e6, 200e6), queues=(0.2, 0.005)):
    """--rate auto on an unknown bottleneck: time over the limit, the mean queue, and its drops"""
    for rate in rates:
        for queue in queues:
            ratios, delays, drops = zip(*(_alone(rate, queue) for _ in range(runs)), strict=True)
            figures = f"{median(delays):.1f} ms", f"{median(drops):.1%}"
            row(_link(rate, queue), medians(ratios), *figures)


def gigabit(runs):
    """--rate auto over --rate max, in time, for 500 MB at 1 Gbit/s without loss"""

    def fastest(lan, rate, source, folders):
        return tools.pacecast(lan, None, source, folders)

    def timed(tool):
        return lambda: race(tool, [1] * 4, 1e9, 500_000_000).last

    auto, most = map(median, in_turns(runs, timed(tools.pacecast_auto), timed(fastest)))
    row("four receivers", f"{auto / most:.2f}", f"({auto:.1f} s against {most:.1f} s)")


@contextmanager
def _transfers(rate, queue, remote=True):
    """A LAN, and a function that starts a long transfer and returns a count of its bytes."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
        source = Path(scratch, "source")
        source.write_bytes(os.urandom(int(rate / 8 * 2 * (SETTLING + MEASURING))))

        def start(number):
            group, counter = f"239.77.0.{number}", f"netdev t{number}"
            rule = f"type filter hook ingress device eth0 priority -1; ip daddr {group} counter;"
            lan.run(1, "nft -f -", f"table {counter} {{\nchain c {{ {rule} }}\n}}\n")
            for host in lan.hosts[1:]:
                out = Path(scratch, f"{number}-{host}")
                lan.spawn(host, [*PACECAST, "receive", "--listen", group, "--out", out], **QUIET)
            lan.spawn(
                0, [*PACECAST, "send", source, "--to", group, "--receivers", len(MU)], **QUIET
            )

            def arrived():
                words = lan.run(1, f"nft list table {counter}").split()
                packets, size = (int(words[words.index(key) + 1]) for key in ("packets", "bytes"))
                return size + 14 * packets

            give_up = time.monotonic() + 30
            while arrived() < 100_000 and time.monotonic() < give_up:
                time.sleep(0.1)
            return arrived

        with Lan(MU, rate=rate, queue=queue, remote=remote) as lan:
            yield lan, start


def _tcp(lan, name):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    sink = lan.spawn(1, [*FLOW, "sink"], **pipes)
    lan.spawn(0, [*FLOW, lan.ip(1), name], **QUIET)

    def arrived():
        print(file=sink.stdin)
        return int(sink.stdout.readline()) * TCP_HEADERS

    return arrived


def _shares(rate, *starts):
    """Start each flow after the one before has settled, and return their shares of the link."""
    counts = []
    for start in starts:
        counts.append(start())
        time.sleep(SETTLING)
    before, then = [count() for count in counts], time.monotonic()
    time.sleep(MEASURING)
    after, link = [count() for count in counts], (time.monotonic() - then) * rate / 8
    return [(new - old) / link for new, old in zip(after, before, strict=True)]


def _beside_tcp(name, rate, queue, tcp_first, remote=True):
    with _transfers(rate, queue, remote) as (lan, start):
        order = 1 if tcp_first else -1
        return _shares(rate, *[lambda: _tcp(lan, name), lambda: start(1)][::order])[::order]


def tcp(runs, names=("cubic", "bbr"), rates=(20e6, 100e6), queues=(0.02, 0.2)):
    """the shares of a TCP flow and of ours: TCP first | second | with the queue on the sender"""
    for name in names:
        for rate in rates:
            for queue in queues:
                ways = (True, True), (False, True), (True, False)
                cells = [
                    medians(_beside_tcp(name, rate, queue, *way) for _ in range(runs))
                    for way in ways
                ]
                row(f"{name}, {_link(rate, queue)}", " | ".join(cells))


def _two(rate, queue):
    with _transfers(rate, queue) as (_, start):
        return _shares(rate, lambda: start(1), lambda: start(2))


def pair(runs, rates=(20e6, 100e6), queues=(0.005, 0.2)):
    """the shares of two transfers that start three seconds apart"""
    for rate in rates:
        for queue in queues:
            row(_link(rate, queue), medians(_two(rate, queue) for _ in range(runs)))


def _link(rate, queue):
    return f"{rate / 1e6:g} Mbit/s, {queue * 1000:g} ms"


SECTIONS = alone, gigabit, tcp, pair
