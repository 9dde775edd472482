"""How soon receivers finish on a lossy LAN, beside UFTP, NORM, udpcast and RaptorQ. It needs root.

A figure is a receiver's completion time over its limit, size / (mu x link rate).
"""

import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import congestion
import harness
import tools
from harness import QUIET, listed, medians, row, spread
from lan import Lan
from race import over_limit, race
from tools import GROUP, PACECAST

from pacecast import lab

ROWS = [
    (0.8, 0.6, 0.4, 0.2),
    (0.8, 0.7, 0.6, 0.5),
    (0.99, 0.98, 0.95, 0.5),
    (0.99, 0.98, 0.97, 0.95),
]
RATE, SIZE = 20e6, 4_000_000


def _repeated(runs, tool, mu, back_mu=None):
    # One at a time: on two cores, the start of one run would slow another.
    results = [race(tool, mu, RATE, SIZE, back_mu) for _ in range(runs)]
    ratios = medians(over_limit(result.seconds, mu, RATE, SIZE) for result in results)
    return f"{ratios} ({median(result.cpu for result in results):.2f} CPU s)"


def peers(runs):
    """4 MB at 20 Mbit/s"""
    for mu in ROWS:
        for tool in (tools.pacecast, tools.uftp, tools.norm, tools.udpcast, tools.raptorq):
            row(listed(mu), _repeated(runs, tool, mu), tool.__name__)


def agreement(runs):
    """the same on the LAN and in netsim, and the largest difference between them"""
    for mu in ROWS:
        real = [race(tools.pacecast, mu, RATE, SIZE).seconds for _ in range(runs)]
        real = [over_limit(seconds, mu, RATE, SIZE) for seconds in real]
        virtual = [
            lab.netsim(mu, size=SIZE, rate=RATE, bandwidth=RATE, seed=s) for s in range(runs)
        ]
        virtual = [[receiver.over_limit for receiver in run.receivers] for run in virtual]
        pairs = zip(zip(*real, strict=True), zip(*virtual, strict=True), strict=True)
        worst = max(abs(median(ours) / median(theirs) - 1) for theirs, ours in pairs)
        row(listed(mu), medians(real), "|", medians(virtual), "|", f"{worst:.1%}")


def feedback(runs):
    """the same, with the return path as lossy as the forward one"""
    for mu in ROWS:
        row(listed(mu), _repeated(runs, tools.pacecast, mu, mu))


def _through_relay(mu, size):
    with ExitStack() as stack:
        socks = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(len(mu) + 1)
        ]
        for sock in socks:
            sock.bind(("127.0.0.1", 0))
        front, *links = (f"127.0.0.1:{sock.getsockname()[1]}" for sock in socks)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch, ExitStack() as stack:
        Path(scratch, "source").write_bytes(os.urandom(size))
        commands = [["receive", "--listen", link, "--out", link] for link in links]
        relay = ["relay", "--listen", front, "--mu", ",".join(map(str, mu)), "--delay", "25"]
        commands.append([*relay, *(f"--to={link}" for link in links), f"--seed={time.time_ns()}"])
        for words in commands:
            process = stack.enter_context(
                subprocess.Popen([*PACECAST, *words], cwd=scratch, **QUIET)
            )
            stack.callback(process.kill)
        options = "--to", front, "--receivers", len(mu), "--rate", RATE
        report = harness.pacecast_json("send", Path(scratch, "source"), *options)
    return [r["seconds"] for r in sorted(report["receivers"], key=lambda r: -r["mu"])]


def delay(runs):
    """20 MB at 20 Mbit/s through the relay, with a round trip of 50 ms, until confirmed"""
    for mu in ROWS:
        with ThreadPoolExecutor(2) as pool:
            times = pool.map(_through_relay, [mu] * runs, [5 * SIZE] * runs)
            row(listed(mu), medians(over_limit(seconds, mu, RATE, 5 * SIZE) for seconds in times))


def stream(runs):
    """delivered / heard after 30 s of an endless stream at 20 Mbit/s"""
    mu = ROWS[1]
    for options in ([], ["--scheme", "paper"]):
        with Lan(mu, rate=RATE) as lan, open("/dev/urandom", "rb") as noise:
            for host in lan.hosts[1:]:
                lan.spawn(host, [*PACECAST, "receive", "--listen", GROUP, "--out", "-"], **QUIET)
            words = "send", "-", "--to", GROUP, "--receivers", len(mu), "--rate", RATE, "--json"
            pipes = QUIET | {"stdin": noise, "stdout": subprocess.PIPE}
            sender = lan.spawn(0, [*PACECAST, *words, *options], **pipes)
            time.sleep(31)
            sender.send_signal(signal.SIGINT)
            rows = sorted(
                json.loads(sender.communicate()[0])["receivers"], key=lambda r: r["address"]
            )
        row(listed(mu), *(f"{r['ratio']:.3f}" for r in rows), *options)


def _mirrors(lan, *arguments):
    send, receives = tools.pacecast(lan, *arguments)
    return [*send, "--repair=mirrors"], receives


def crowd(runs):
    """32 receivers on mirrors, from .99 to .5, with 4 MB at 20 Mbit/s"""
    mu = spread(32, 0.99, 0.5)
    result = race(_mirrors, mu, RATE, SIZE)
    ratios = sorted(filter(None, over_limit(result.seconds, mu, RATE, SIZE)))
    row("whole copies", f"{len(ratios)} of {len(mu)}")
    row("best, median, worst", *(f"{ratios[index]:.2f}" for index in (0, len(ratios) // 2, -1)))
    row("feedback / bytes sent", f"{result.feedback / result.sent:.3f}")


if __name__ == "__main__":
    harness.main(__doc__, [peers, feedback, delay, stream, crowd, agreement, *congestion.SECTIONS])
