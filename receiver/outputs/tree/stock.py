"""Compares a manifest with what the destination holds, and changes nothing.

Rules:
- Content is judged by its digest, never by its time.
- Whatever is in the way is found here, before any name is touched.
"""

import hashlib
import os
import stat
import unicodedata
from collections.abc import Generator, Iterator
from enum import IntEnum

from pacecast.protocol.manifest import TOP, Entry, Kind, Manifest
from pacecast.protocol.messages import Status
from pacecast.receiver.failure import Failure, exists
from pacecast.receiver.outputs.tree.destination import Destination

_CHUNK = 1 << 18
_KINDS = {stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}


class Found(IntEnum):
    """What has an entry's name."""

    NOTHING = 0
    OTHER = 1
    """Something that is to be replaced."""
    SAME = 2
    UNSTAMPED = 3
    """The same, but for its mode or its time."""


class Stock:
    def __init__(self, manifest: Manifest, destination: Destination, overwrite: bool) -> None:
        self.found = bytearray(len(manifest.entries))
        self.kept = bytearray(manifest.first_pieces[-1])
        """For each piece, whether the file under the final name has it."""
        self._manifest, self._destination, self._overwrite = manifest, destination, overwrite
        self._names: list[set[bytes]] = []  # those not yet matched, in the folder at each depth

    def take(self) -> Iterator[tuple[int, int]]:
        """The offset and the length of each piece that is there, and zeros as time goes by."""
        manifest, found = self._manifest, self.found
        self._list(TOP, 0)
        for index, entry in enumerate(manifest.entries):
            if (parent := manifest.parents[index]) == TOP or found[parent]:
                try:
                    if info := self._destination.look(index):
                        yield from self._compare(index, entry, info)
                except OSError as error:
                    raise self._destination.failure(index, error) from None
                yield 0, 0
        self._names.clear()

    def _list(self, folder: int, depth: int) -> None:
        self._names[depth:] = [set(map(os.fsencode, os.listdir(self._destination.folder(folder))))]

    def _compare(self, index: int, entry: Entry, info: os.stat_result) -> Iterator[tuple[int, int]]:
        destination, kind = self._destination, _KINDS.get(stat.S_IFMT(info.st_mode))
        self._match(index, entry)
        if kind is None or (kind == Kind.FOLDER) != (entry.kind == Kind.FOLDER):
            what = "a special file" if kind is None else f"a {kind.name.lower()}"
            text = f"{destination.shown(index)} is {what}, where the sender has a"
            raise Failure(Status.CANNOT_WRITE, f"{text} {entry.kind.name.lower()}: move it away")
        same = kind == entry.kind
        if kind == Kind.FOLDER:
            self._list(index, entry.depth + 1)
        elif same and kind == Kind.LINK:
            same = destination.read_link(index) == entry.target
        elif same:
            same = info.st_size == entry.size
            if same or self._overwrite:
                same = (yield from self._compare_pieces(index, info.st_size)) and same
        if not (same or self._overwrite):
            raise exists(destination.shown(index))
        mode = entry.mode if kind == Kind.LINK else stat.S_IMODE(info.st_mode)
        if same and (mode, info.st_mtime_ns) == (entry.mode, entry.mtime_ns):
            self.found[index] = Found.SAME
        # A file with other names is replaced by a copy, as those may lie outside.
        elif same and (kind == Kind.FOLDER or info.st_nlink == 1):
            self.found[index] = Found.UNSTAMPED
        else:
            self.found[index] = Found.OTHER

    def _match(self, index: int, entry: Entry) -> None:
        """A name that leads somewhere, but is not in its folder's list, is another's alias."""
        names, name = self._names[entry.depth], entry.name
        if name not in names:  # HFS+ lists every name decomposed
            name = os.fsencode(unicodedata.normalize("NFD", os.fsdecode(name)))
        if name not in names:
            raise self._destination.collision(index)
        names.remove(name)

    def _compare_pieces(self, index: int, size: int) -> Generator[tuple[int, int], None, bool]:
        manifest, whole = self._manifest, True
        try:
            fd = self._destination.open(index)
        except PermissionError:
            return False
        try:
            for piece, start, length in manifest.pieces(index):
                digest, end = hashlib.sha256(), min(start + length, size)
                for offset in range(start, end, _CHUNK):
                    if offset > start:
                        yield 0, 0
                    digest.update(os.pread(fd, min(_CHUNK, end - offset), offset))
                if digest.digest() == manifest.digest(piece) and end == start + length:
                    self.kept[piece] = True
                    yield manifest.offsets[index] + start, length
                elif self._overwrite:
                    whole = False
                else:
                    return False
        finally:
            os.close(fd)
        return whole
