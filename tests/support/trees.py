"""Trees on disk: making them, comparing them, and offering any manifest at all."""

import hashlib
import os
import stat
import struct
import zlib
from concurrent.futures import Future
from unittest import mock

from pacecast.protocol.manifest import PIECE, Entry, Kind
from pacecast.protocol.messages import Content
from pacecast.receiver.outputs.tree import installer
from pacecast.sender.sources.file import FileSource
from pacecast.sender.sources.tree import TreeSource
from pacecast.sender.sources.walk import walk
from support.network import Network, ReceiverNode, SenderNode

WORKING = ".pacecast."
_NAMES = "a", "B", "b", ".hidden", "with space", "-rf", "é", "e\u0301", "new\nline", "\udcff", "a.b"


def grow(root, random, files, largest=2000):
    """Random folders, files and links, with random modes and times."""
    folders = [root]
    root.mkdir()
    for number in range(files):
        path = random.choice(folders) / f"{random.choice(_NAMES)}{number}"
        if (kind := random.random()) < 0.12:
            path.mkdir()
            folders.append(path)
        elif kind < 0.2:
            path.symlink_to(random.choice(["..", "/etc", "nowhere", "../../outside"]))
        else:
            path.write_bytes(
                random.randbytes(random.choice([0, 1, *[random.randrange(largest)] * 6]))
            )
            path.chmod(random.choice([0o644, 0o755, 0o600, 0o444]))
    for path in sorted(root.rglob("*"), reverse=True):
        os.utime(path, ns=(0, random.randrange(2 * 10**18)), follow_symlinks=False)
    for folder in folders:
        folder.chmod(random.choice([0o755, 0o700, 0o1777]))
    os.utime(root, ns=(0, 10**18))
    return root


def snapshot(root):
    """The mode, the time and the content of all under a folder, by relative path."""
    found, waiting = {}, [""]
    while waiting:
        inner = waiting.pop()
        for name in os.listdir(f"{root}/{inner}"):
            info, content = os.lstat(path := f"{root}/{inner}{name}"), None
            if stat.S_ISDIR(info.st_mode):
                waiting.append(f"{inner}{name}/")
            elif stat.S_ISLNK(info.st_mode):
                content = os.readlink(path)
            elif stat.S_ISREG(info.st_mode):
                with open(path, "rb", 0) as opened:
                    content = opened.read()
            found[inner + name] = info.st_mode, info.st_mtime_ns, content
    return found


def contents(root):
    """What is under final names, without modes and times."""
    return {path: item[2] for path, item in snapshot(root).items() if WORKING not in path}


def instant_disk():
    """Files get their names as soon as they can, and by no real clock or thread."""

    def at_once(function):
        (future := Future()).set_result(function())
        return future

    stand_ins = {"in_background": at_once, "sync_file_system": lambda fd: None}
    return mock.patch.multiple(installer, _BATCH_SECONDS=0, **stand_ins)


def loaded(paths, packet_size, name=None):
    source = TreeSource(walk(paths, name), packet_size)
    source.set_manifest(source.pack(b"".join(source.hash_pieces())))
    return source


def file(depth, name, data=b"", mode=0o644):
    return Entry(Kind.FILE, depth, mode, 0, len(data), name), data


def folder(depth, name, mode=0o755):
    return Entry(Kind.FOLDER, depth, mode, 0, 0, name), b""


def link(depth, name, target):
    return Entry(Kind.LINK, depth, 0o777, 0, 0, name, target), b""


def forged(items):
    """The manifest of any entries with their data, made from docs/protocol.md and unchecked."""
    listing = b"".join(struct.pack(">BBHqQ", *entry[:5]) for entry, _ in items)
    listing += b"".join(entry.name + b"\0" + entry.target + b"\0" for entry, _ in items)
    pieces = [data[at : at + PIECE] for _, data in items for at in range(0, len(data), PIECE)]
    digests = b"".join(hashlib.sha256(piece).digest() for piece in pieces)
    return struct.pack(">BI", 1, len(items)) + zlib.compress(listing) + digests


def offering(items, packet_size=300, manifest=None, name=None):
    """A source for those entries, whatever they are."""
    manifest = forged(items) if manifest is None else manifest
    whole = manifest + b"".join(data for _, data in items)
    name = name or b", ".join(entry.name for entry, _ in items if not entry.depth)
    source = FileSource(name, packet_size, lambda count, at: whole[at : at + count], len(whole))
    source.content, source.manifest_size = Content.TREE, len(manifest)
    source.set_digest(hashlib.sha256(manifest).digest())
    return source


def deliver(source, out, **options):
    """To one receiver, over a perfect link. Returns both ends."""
    network = Network()
    receiver, sender = ReceiverNode(network, 1, out, **options), SenderNode(network, source)
    network.run()
    return sender, receiver
