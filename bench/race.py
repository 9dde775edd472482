"""Times one tool sending one random file across a Lan.

The clock starts with the flow of data. A receiver is done when a file in its folder holds
the whole source, which is looked at every 5 ms and compared again at the end.
"""

import math
import os
import shutil
import subprocess
import tempfile
import time
from collections import deque
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

from lan import Lan


@dataclass
class Result:
    seconds: list
    """For each receiver, or None if it did not finish."""
    sent: int
    feedback: int
    cpu: float
    """The median receiver's processor seconds, from just before the sender was started."""

    @property
    def last(self):
        return max(seconds or math.inf for seconds in self.seconds)

    @property
    def mean(self):
        return mean(seconds or math.inf for seconds in self.seconds)


class Copy:
    """How much of the source one receiver has, from the start."""

    def __init__(self, folder, data):
        self.folder, self.data = folder, data
        self.length, self.done = 0, None

    def look(self):
        for name in [] if self.done else os.listdir(self.folder):
            with suppress(FileNotFoundError), open(self.folder / name, "rb", 0) as file:
                for step in (1 << 18, 1 << 12):
                    while chunk := os.pread(file.fileno(), step, self.length):
                        if not self.data.startswith(chunk, self.length):
                            break
                        self.length += len(chunk)
        if self.length == len(self.data) and not self.done:
            self.done = time.monotonic()
        return self.done

    def whole(self):
        return self.done and any(path.read_bytes() == self.data for path in self.folder.iterdir())


def race(tool, mu, rate, size, back_mu=None, limit=45, watch=None, **network):
    """`watch(lan)` is a context for the time of the race, and `network` has options of Lan."""
    data = os.urandom(size)
    lossless = rate is None and min(mu) == 1
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm") as scratch,
        Lan(mu, back_mu, rate, offloads=lossless, **network) as lan,
    ):
        source = Path(scratch, "source")
        source.write_bytes(data)
        copies = [Copy(Path(scratch, str(host)), data) for host in lan.hosts[1:]]
        send, receives = tool(lan, rate, source, [copy.folder for copy in copies])
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": scratch}
        if not shutil.which(send[0]):
            raise FileNotFoundError(f"needs {send[0]}")
        receivers = []
        for host, (copy, receive) in enumerate(zip(copies, receives, strict=True), 1):
            copy.folder.mkdir()
            receivers.append(lan.spawn(host, receive, **quiet))
        wait_for_sockets(lan)
        idle = [_cpu(receiver) for receiver in receivers]
        sender = lan.spawn(0, send, **quiet)
        start = first_data(lan)
        with (watch or nullcontext)(lan):
            while time.monotonic() < start + limit and not all([c.look() for c in copies]):  # noqa: C419
                time.sleep(0.005)
        feedback, sent, _ = lan.traffic(0)
        with suppress(subprocess.TimeoutExpired):
            sender.wait(2)  # lets the last receiver rename its file
        cpu = median(_cpu(r) - before for r, before in zip(receivers, idle, strict=True))
        lan.__exit__()
        seconds = [copy.done - start if copy.whole() else None for copy in copies]
        return Result(seconds, sent, feedback, cpu)


def wait_for_sockets(lan):
    for host in lan.hosts[1:]:
        for _ in range(400):
            if lan.run(host, "ss -Huan"):
                break
            time.sleep(0.05)
    time.sleep(0.3)


def over_limit(seconds, mu, rate, size):
    """Each receiver's time over the least that its link allows."""
    return [time and time * p * rate / 8 / size for time, p in zip(seconds, mu, strict=True)]


def _cpu(process):
    """Linux keeps a clock for each process until it is reaped, under this number."""
    return time.clock_gettime(~process.pid << 3 | 2)


def first_data(lan):
    """When a flow of full-sized packets began. A probe of the path's MTU now and then is none."""
    before, then, recent = lan.traffic(0), time.monotonic(), deque(maxlen=5)
    for _ in range(10_000):
        time.sleep(0.002)
        now, after = time.monotonic(), lan.traffic(0)
        recent.append((then, after[1] - before[1] - 200 * (after[2] - before[2])))
        if sum(size for _, size in recent) > 12_000:
            return next(start for start, size in recent if size > 1000)
        before, then = after, now
    return then
