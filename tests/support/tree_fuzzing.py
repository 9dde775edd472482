"""Fuzz targets for trees. Each takes any bytes.

Mutations never get past zlib or a digest. So `manifest` packs its input as a listing, and `tree`
reads it as choices: of what lies in the folder already, and of the entries of two transfers.
"""

import hashlib
import os
import struct
import tempfile
import zlib
from contextlib import closing, suppress
from pathlib import Path
from random import Random

from pacecast.protocol.events import EventQueue
from pacecast.protocol.manifest import Kind, ManifestError, unpack
from pacecast.protocol.messages import Announce, Clock, Content
from pacecast.protocol.steps import StepLog
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.tree.output import Tree
from support.trees import contents, file, folder, forged, instant_disk, link, snapshot

IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
_SIZE = 256
_NAMES = b"a", b"b", b"c", b"secret"
_ODD_NAMES = b"..", b".", b"", b"a/b", b"../outside", b"../outside/new", b"a.pacecast.files", b"A"
_TARGETS = b"..", b"../outside", b"../outside/secret", b"../../outside", b"a", b"../outside/new"
_CONTENTS = b"", b"secret", b"other", bytes(600)


def manifest(data):
    """Whatever unpacks has only paths that lead down, each through folders alone."""
    listing = data[2:]
    header = struct.pack(">BI", 1, int.from_bytes(data[:1]))
    for packed in data, header + zlib.compress(listing, 0) + bytes(32 * int.from_bytes(data[1:2])):
        with suppress(ManifestError):
            found, kinds = unpack(packed), {b"": Kind.FOLDER}
            for index, entry in enumerate(found.entries):
                path = found.path(index)
                assert os.path.normpath(b"/top/" + path) == b"/top/" + path and path not in kinds
                assert kinds[os.path.dirname(path)] == Kind.FOLDER and not entry.mode & 0o6000
                kinds[path] = entry.kind
            assert unpack(found.pack()).entries == found.entries


def tree(data):
    choices = iter(data)

    def pick(options):
        return options[next(choices, 0) % len(options)]

    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as scratch, instant_disk():
        # Deep, so that even a broken receiver could reach nothing but this test's own files.
        out = Path(scratch, "1/2/3/4/5/6/7/8/out")
        out.mkdir(parents=True)
        (outside := out.with_name("outside")).mkdir()
        (outside / "secret").write_bytes(b"secret")
        _plant(out, outside, pick)
        for _ in range(2):
            items, overwrite = _entries(pick, outside), pick([True, True, False])
            world, before = _without(out, scratch), contents(out)
            done = _receive(items, out, overwrite, Random(next(choices, 0)))
            assert _without(out, scratch) == world, "it wrote outside"
            _check(items, before, contents(out), overwrite, done)


def _plant(out, outside, pick):
    for name in map(os.fsdecode, _NAMES):
        kind = pick(["none", "none", "link", "hard link", "file", "folder", "pipe"])
        path = out / name
        if kind == "folder":
            path.mkdir()
            path, kind = path / os.fsdecode(pick(_NAMES)), pick(["link", "hard link", "file"])
        if kind == "link":
            path.symlink_to(os.fsdecode(pick([*_TARGETS, bytes(outside)])))
        elif kind == "hard link":
            os.link(outside / "secret", path)
        elif kind == "file":
            path.write_bytes(pick(_CONTENTS))
        elif kind == "pipe":
            os.mkfifo(path)


def _entries(pick, outside, depth=0):
    """Mostly sound ones, so that they get as far as the disk."""
    items = []
    for name in _NAMES:
        name = pick([name] * 60 + [*_ODD_NAMES[pick(range(8)) :][:1], _NAMES[0], bytes(outside)])
        mode, kind = pick([0o755, 0o6777, 0o500]), pick(["none", "file", "folder", "link"])
        if kind == "file":
            items.append(file(depth, name, pick(_CONTENTS), mode))
        elif kind == "link":
            items.append(link(depth, name, pick([*_TARGETS, bytes(outside)])))
        elif kind == "folder":
            items.append(folder(depth, name, mode))
        if depth < 2 and (kind == "folder" or pick(range(40)) == 1):
            items += _entries(pick, outside, depth + 1)
    return items


def _receive(items, out, overwrite, random):
    """Give the output its packets in any order. Returns whether it succeeded."""
    packed = forged(items)
    whole = packed + b"".join(data for _, data in items)
    name = b", ".join(entry.name for entry, _ in items if not entry.depth)[:255]
    count, digest = -(-len(whole) // _SIZE), hashlib.sha256(packed).digest()
    head = 0, Clock.WALL, Content.TREE, 256, True, _SIZE, 0, 0, 0
    offer = Announce(*head, len(whole), count, 0, digest, name, manifest_size=len(packed))
    log, missing = StepLog(_SIZE), random.sample(range(1, count + 1), count)
    with closing(Tree(out, overwrite)) as output:
        try:
            output.open(offer, EventQueue())
            while missing:
                packet = missing.pop()
                log.plain(packet, [whole[(packet - 1) * _SIZE :][:_SIZE]])
                output.store.apply(log.take())
                if 0 < output.awaits < min(missing, default=count + 1):
                    runs = list(output.held())
                    missing = [p for p in missing if not any(a <= p <= b for a, b in runs)]
            output.commit()
        except Failure:
            return False
    return True


def _without(out, scratch):
    inside = str(out.relative_to(scratch))
    found = snapshot(scratch)
    return {path: item for path, item in found.items() if not f"{path}/".startswith(f"{inside}/")}


def _check(items, before, after, overwrite, done):
    sent, names = {}, []
    for entry, data in items:
        names[entry.depth :] = [os.fsdecode(entry.name)]
        content = {Kind.FILE: data, Kind.LINK: os.fsdecode(entry.target)}.get(entry.kind)
        sent["/".join(names)] = content
    assert before.keys() <= after.keys(), "something was deleted"
    assert after == (before | sent if done else before), "a name has the wrong content"
    assert overwrite or before.items() <= after.items(), "something was replaced unasked"


_SOUND = [folder(0, b"a"), file(1, b"b", b"1"), link(1, b"c", b".."), file(0, b"d")]
SEEDS = {
    manifest: [forged(_SOUND), b"\4\1" + zlib.decompressobj().decompress(forged(_SOUND)[5:])],
    tree: [Random(seed).randbytes(150) for seed in range(8)],
}
