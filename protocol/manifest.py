"""The list of what a tree holds. Its content is this manifest, and then its files end to end.

Rules:
- An entry has a depth and one name, never a path. So it can lie only in a folder that the manifest
  itself lists, and names in one folder rise strictly, so that none comes twice.
- A file is hashed in pieces, and the offer's digest is the manifest's, which thus covers them all.
- Any bytes either unpack to a manifest within the limits, or raise ManifestError.
"""

import struct
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

from pacecast.protocol import limits
from pacecast.protocol.errors import PacecastError

VERSION = 1
PIECE = 4 << 20
DIGEST_SIZE = 32
PERMISSIONS = 0o1777
"""With the sticky bit, but without set-id bits."""
TOP = -1
"""The parent of the entries that lie in no folder."""
PART, JOURNAL, STAGING = ".pacecast.part", ".pacecast.journal", ".pacecast.files"
"""How the names of a receiver's working files end, and so those of no entry."""

_RESERVED = tuple(suffix.encode() for suffix in (PART, JOURNAL, STAGING))
_HEADER = struct.Struct(">BI")  # version, entries
_RECORD = struct.Struct(">BBHqQ")  # kind, depth, mode, time, size


class ManifestError(PacecastError):
    """Its text completes "the list of files ..."."""


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    LINK = 2


class Entry(NamedTuple):
    kind: Kind
    depth: int
    """How many folders it lies in. The innermost is the nearest one before it."""
    mode: int
    mtime_ns: int
    size: int
    name: bytes
    target: bytes = b""
    """What a link says."""


class Manifest:
    """Entries and pieces count from 0. Offsets are from the start of the first file."""

    def __init__(self, entries: Sequence[Entry], digests: bytes) -> None:
        self.entries, self.digests = entries, digests
        self.parents = _parents(entries)
        if DIGEST_SIZE * sum(count_pieces(entry.size) for entry in entries) != len(digests):
            raise ManifestError("lacks digests, or has too many")
        self.offsets = array("Q", accumulate((entry.size for entry in entries), initial=0))
        """Where each entry starts, and then where the last one ends."""
        counts = (count_pieces(entry.size) for entry in entries)
        self.first_pieces = array("Q", accumulate(counts, initial=0))

    @property
    def size(self) -> int:
        return self.offsets[-1]

    def pieces(self, index: int) -> Iterator[tuple[int, int, int]]:
        """Each of a file's: its number, where in the file it starts, and its length."""
        size = self.entries[index].size
        for piece, start in enumerate(range(0, size, PIECE), self.first_pieces[index]):
            yield piece, start, min(PIECE, size - start)

    def spans(self, offset: int, size: int) -> Iterator[tuple[int, int, int]]:
        """Cut a range at the ends of files and of pieces: each entry, where in it, and how much."""
        offsets = self.offsets
        end = min(offset + size, offsets[-1])
        while offset < end:
            index = bisect_right(offsets, offset) - 1
            start = offset - offsets[index]
            length = min(end, offsets[index + 1], offset + PIECE - start % PIECE) - offset
            yield index, start, length
            offset += length

    def digest(self, piece: int) -> bytes:
        return self.digests[piece * DIGEST_SIZE : (piece + 1) * DIGEST_SIZE]

    def path(self, index: int) -> bytes:
        names = []
        while index != TOP:
            names.append(self.entries[index].name)
            index = self.parents[index]
        return b"/".join(reversed(names))

    def pack(self) -> bytes:
        entries = self.entries
        listing = b"".join([_RECORD.pack(*entry[:5]) for entry in entries])
        listing += b"".join([b"%s\0%s\0" % entry[5:] for entry in entries])
        packed = _HEADER.pack(VERSION, len(entries)) + zlib.compress(listing) + self.digests
        if max(len(listing), len(packed)) > limits.MAX_MANIFEST:
            raise _too_long()
        return packed


def unpack(packed: bytes) -> Manifest:
    if len(packed) < _HEADER.size:
        raise ManifestError("is cut short")
    version, count = _HEADER.unpack_from(packed)
    if version != VERSION:
        raise ManifestError(f"is of version {version}, which needs a newer Pacecast here")
    if count > limits.MAX_ENTRIES:
        raise ManifestError(f"is over the limit of {limits.MAX_ENTRIES:,} entries")
    inflater = zlib.decompressobj()
    try:
        listing = inflater.decompress(packed[_HEADER.size :], limits.MAX_MANIFEST + 1)
    except zlib.error:
        raise ManifestError("is damaged") from None
    if len(listing) > limits.MAX_MANIFEST:
        raise _too_long()
    end = count * _RECORD.size
    texts = listing[end:].split(b"\0", 2 * count)
    if not (count and inflater.eof) or len(texts) != 2 * count + 1 or texts.pop():
        raise ManifestError("is damaged")
    records, kinds, entries = _RECORD.iter_unpack(memoryview(listing)[:end]), list(Kind), []
    for (kind, depth, mode, time, size), *text in zip(
        records, texts[::2], texts[1::2], strict=True
    ):
        if kind >= len(kinds):
            raise ManifestError("has a kind of entry that needs a newer Pacecast here")
        entries.append(Entry(kinds[kind], depth, mode & PERMISSIONS, time, size, *text))
    return Manifest(entries, inflater.unused_data)


def count_pieces(size: int) -> int:
    return -(-size // PIECE)


def offered_name(entries: Sequence[Entry]) -> bytes:
    """It lists all that the tree puts at the top, so that a receiver's --name bounds that."""
    return b", ".join([entry.name for entry in entries if not entry.depth])[: limits.MAX_NAME]


def is_reserved(name: bytes) -> bool:
    return name.lower().endswith(_RESERVED)


def is_name(name: bytes) -> bool:
    """Whether it is one step down from a folder, and no working file's."""
    plain = name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name
    return plain and len(name) <= limits.MAX_NAME and not is_reserved(name)


def _parents(entries: Sequence[Entry]) -> "array[int]":
    parents, folders, previous = array("l"), [TOP], [b""]
    for index, (kind, depth, _, _, size, name, target) in enumerate(entries):
        if depth >= len(folders):
            raise ManifestError("has an entry that lies in no folder")
        if not is_name(name):
            raise ManifestError("has a name that is not allowed")
        if name <= previous[depth]:
            raise ManifestError("has a name twice, or out of order")
        if (size and kind != Kind.FILE) or bool(target) != (kind == Kind.LINK):
            raise ManifestError("has an entry of two kinds")
        if len(target) > limits.MAX_TARGET:
            raise ManifestError(f"has a link over the limit of {limits.MAX_TARGET:,} bytes")
        del folders[depth + 1 :], previous[depth:]
        parents.append(folders[depth])
        previous.append(name)
        if kind == Kind.FOLDER:
            folders.append(index)
            previous.append(b"")
    return parents


def _too_long() -> ManifestError:
    return ManifestError(f"is over the limit of {limits.MAX_MANIFEST >> 20} MiB")
