"""How soon a tree of real files arrives on a lossy LAN, beside UFTP. It needs root.

The files are the first that a sorted walk finds under /usr/include and /usr/share. All copies
lie in memory, or in TMPDIR if that is set.
"""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from statistics import median

import harness
import tools
from harness import QUIET, listed, medians, row
from lan import Lan
from race import first_data, over_limit, wait_for_sockets

MU, RATE, FILES = (0.95, 0.7), 100e6, 20_000
SCRATCH = os.environ.get("TMPDIR", "/dev/shm")
LIMIT = 150
"""Seconds, after which a run is given up."""


def _real_files():
    for top in "/usr/include", "/usr/share":
        for folder, folders, names in os.walk(top):
            folders.sort()
            paths = (Path(folder, name) for name in sorted(names))
            yield from (p for p in paths if not p.is_symlink() and p.is_file())


@contextmanager
def _real_tree(count):
    with tempfile.TemporaryDirectory(dir=SCRATCH) as scratch:
        source = Path(scratch, "tree")
        for path in islice(_real_files(), count):
            copy = source / path.relative_to("/usr")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy)
        yield source


def _files(root):
    return [path for path in sorted(root.rglob("*")) if path.is_file()]


def _size(root):
    return sum(path.stat().st_size for path in _files(root))


def _listing(root):
    words = "find", ".", "-printf", r"%p %y %m %T@\n"
    return sorted(subprocess.run(words, cwd=root, capture_output=True).stdout.splitlines())


def _equal(source, copy):
    return not subprocess.run(["diff", "-r", "--no-dereference", source, copy], **QUIET).returncode


def _folders(source, mu, fresh):
    folders = [source.with_name(str(host)) for host in range(len(mu))]
    for folder in folders if fresh else ():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    subprocess.run(["sync", "--file-system", source], check=True)
    return folders


def _start(lan, tool, rate, source, folders):
    send, receives = tool(lan, rate, source, folders)
    if not shutil.which(send[0]):
        raise FileNotFoundError(f"needs {send[0]}")
    receivers = [lan.spawn(host, words, **QUIET) for host, words in enumerate(receives, 1)]
    wait_for_sockets(lan)
    return lan.spawn(0, send, **QUIET), receivers


def _pacecast(source, mu=MU, rate=RATE, fresh=True):
    """Each receiver's seconds from the first data until it exits, and the bytes that were sent."""
    folders, ends = _folders(source, mu, fresh), {}
    with Lan(mu, rate=rate) as lan:
        _, receivers = _start(lan, tools.pacecast_tree, rate, source, folders)
        start = first_data(lan)
        while len(ends) < len(receivers) and time.monotonic() < start + LIMIT:
            time.sleep(0.005)
            ends = {r: time.monotonic() - start for r in receivers if r.poll() == 0} | ends
        sent = lan.traffic(0)[1]
    for copy in (folder / source.name for folder in folders):
        if not (_equal(source, copy) and _listing(source) == _listing(copy)):
            raise RuntimeError("a copy differs from its source")
    return [ends[receiver] for receiver in receivers], sent


def _uftp(source):
    """It serves all receivers a file at a time, so the sender's end counts for each."""
    folders = _folders(source, MU, fresh=True)
    with Lan(MU, rate=RATE) as lan:
        sender, _ = _start(lan, tools.uftp, RATE, source, folders)
        start = first_data(lan)
        while sender.poll() is None and time.monotonic() < start + LIMIT:
            time.sleep(0.005)
        seconds = time.monotonic() - start
    return [seconds if _equal(source, folder / source.name) else None for folder in folders]


def tree(runs):
    """20,000 real files at 100 Mbit/s, over the limit for their bytes; then a small change"""
    with _real_tree(FILES) as source:
        size, files = _size(source), _files(source)
        row("files, bytes", f"{len(files):,}", f"{size:,}")
        times, sent = zip(*(_pacecast(source) for _ in range(runs)), strict=True)
        row(listed(MU), medians(over_limit(t, MU, RATE, size) for t in times), "pacecast")
        with open(files[len(files) // 2], "ab") as file:
            file.write(b"one line more\n")
        files[0].with_name("added").write_bytes(os.urandom(size // len(files)))
        (*_, seconds), again = _pacecast(source, fresh=False)
        shares = f"{again / size:.2%} of its bytes, {again / median(sent):.2%} of the first sending"
        row("one changed, one added", shares, f"in {seconds:.1f} s")


def tree_peer(runs):
    """a tenth of those files, with both tools: UFTP would take many minutes for all"""
    with _real_tree(FILES // 10) as source:
        size = _size(source)
        row("files, bytes", f"{len(_files(source)):,}", f"{size:,}")
        for name, tool in (
            ("pacecast", lambda: _pacecast(source)[0]),
            ("uftp", lambda: _uftp(source)),
        ):
            row(listed(MU), medians(over_limit(tool(), MU, RATE, size) for _ in range(runs)), name)


def tree_scale(runs):
    """files of 100 bytes, so that their number is what costs: seconds for the whole command"""
    seconds = []
    for count in FILES, 10 * FILES:
        with tempfile.TemporaryDirectory(dir=SCRATCH) as scratch:
            source = Path(scratch, "tree")
            for number in range(count):
                if not number % 100:
                    (folder := source / str(number // 100)).mkdir(parents=True)
                (folder / str(number)).write_bytes(os.urandom(100))
            seconds.append(median(_whole_command(source) for _ in range(runs)))
        row(f"{count:,} files", f"{seconds[-1]:.1f} s")
    row("ratio", f"{seconds[1] / seconds[0]:.1f}")


def _whole_command(source):
    with Lan(MU, rate=RATE) as lan:
        sender, _ = _start(lan, tools.pacecast_tree, RATE, source, _folders(source, MU, True))
        start = time.monotonic()
        if sender.wait(LIMIT):
            raise RuntimeError("the transfer failed")
        return time.monotonic() - start


if __name__ == "__main__":
    harness.main(__doc__, [tree, tree_peer, tree_scale])
