"""Whether `receive --forever` grows."""

import asyncio
import json
import os
import re
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from random import Random

from harness import main, row
from tools import PACECAST

from pacecast.sender import send

TRANSFERS = 200
MARKS = 20, 50, 100, 150, 200


def growth(_runs):
    """One receiver, and transfers of 2 MB under new names. Three in ten break."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
        probe.close()
        source, out = Path(folder, "source"), Path(folder, "out")
        source.write_bytes(Random(0).randbytes(2_000_000))
        out.mkdir()
        (out / "taken").touch()
        words = "receive", "--forever", "--listen", address, "--out", out, "--timeout=1", "--json"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        environment = os.environ | {"PACECAST_STATE_DIR": folder}
        with subprocess.Popen([*PACECAST, *words], env=environment, **pipes) as receiver:
            try:
                asyncio.run(feed(receiver, source, out, address))
            finally:
                receiver.terminate()


async def feed(receiver, source, out, address):
    failed, first = 0, None
    row("transfers", "failed", "    MB", " ratio", "descriptors", "threads")
    for number in range(1, TRANSFERS + 1):
        name, fate = f"file{number}", number % 10
        if fate in (3, 6):
            await (abort if fate == 3 else kill)(source, out, address, name)
        else:
            await send(source, address, name="taken" if fate == 9 else name, rate=500e6)
        failed += not json.loads(receiver.stdout.readline())["ok"]
        (out / name).unlink(missing_ok=True)
        if number in MARKS:
            await asyncio.sleep(0.3)  # until it listens again
            status = Path(f"/proc/{receiver.pid}/status").read_text()
            size, threads = (
                int(re.search(rf"{key}:\s*(\d+)", status)[1]) for key in ("VmRSS", "Threads")
            )
            first, files = first or size, len(os.listdir(f"/proc/{receiver.pid}/fd"))
            row(
                str(number),
                f"{failed:6} {size * 1024 / 1e6:6.1f} {size / first:6.3f} {files:11} {threads:7}",
            )


async def under_way(out, name):
    while True:
        with suppress(FileNotFoundError):
            if (out / f"{name}.pacecast.part").stat().st_size:
                return
        await asyncio.sleep(0.01)


async def abort(source, out, address, name):
    sender = asyncio.create_task(send(source, address, name=name, rate=10e6))
    await under_way(out, name)
    sender.cancel()
    await asyncio.wait([sender])


async def kill(source, out, address, name):
    words = "send", source, "--to", address, "--name", name, "--rate=10M", "--quiet"
    with subprocess.Popen([*PACECAST, *words]) as sender:
        await under_way(out, name)
        sender.kill()


if __name__ == "__main__":
    main(__doc__, [growth])
