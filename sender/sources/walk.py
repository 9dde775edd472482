"""Lists the files, folders and links under the paths that the user has named.

A named path is followed if it is a link, and may be a block device. Nothing below one is.
"""

import os
import stat
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pacecast.channel.notation import shown_path
from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.protocol.machine import printable
from pacecast.protocol.manifest import Entry, Kind, is_name, is_reserved
from pacecast.sender.sources.file import attributes_of, size_of

_TOO_MANY = "send it in parts, or pipe it in with tar"
_SPECIAL = "it is not a file, a folder or a link"


class Found(NamedTuple):
    entry: Entry
    stamp: int


class Listing(NamedTuple):
    found: list[Found]
    roots: dict[bytes, bytes]
    """The path on this host of each name at the top."""
    left_out: list[tuple[str, str]]
    """Paths, and why."""


def stamp_of(info: os.stat_result) -> int:
    """It changes when a file is written to or replaced."""
    return hash((info.st_dev, info.st_ino, info.st_size, info.st_mtime_ns))


def walk(paths: Sequence[str | os.PathLike[str]], name: str | None) -> Listing:
    """With `name`, one path goes under that name, and several go into a folder of that name."""
    listing = Listing([], {}, [])
    wrapped = name is not None and len(paths) > 1
    if name is not None and not is_name(os.fsencode(name)):
        raise InputError(f"--name {shown_path(name)} cannot be the name of a folder")
    for path in paths:
        own = os.fsencode(os.path.basename(os.path.abspath(path)))
        own = own if name is None or wrapped else os.fsencode(name)
        if not is_name(own):
            raise InputError(f"{shown_path(path)} has no name to go by: send it alone, with --name")
        if own in listing.roots:
            both = f"{_shown(listing.roots[own])} and {shown_path(path)}"
            raise InputError(f"{both} would get the same name: send the folder that has both")
        listing.roots[own] = os.fsencode(path)
    try:
        for own, root in sorted(listing.roots.items()):
            for found in _under(root, own, int(wrapped), listing.left_out):
                listing.found.append(found)
                if len(listing.found) + wrapped > limits.MAX_ENTRIES:
                    limit = f"the limit of {limits.MAX_ENTRIES:,} files, folders and links"
                    raise InputError(f"{_shown(root)} is over {limit}: {_TOO_MANY}")
    except OSError as error:
        raise InputError(f"cannot read {_shown(error.filename)}: {error.strerror}") from None
    if name is not None and wrapped:
        newest = max(found.entry.mtime_ns for found in listing.found)
        listing.found.insert(
            0, Found(Entry(Kind.FOLDER, 0, 0o755, newest, 0, os.fsencode(name)), 0)
        )
    return listing


def _under(root: bytes, name: bytes, top: int, left_out: list[tuple[str, str]]) -> Iterator[Found]:
    """In the manifest's order: each folder, and then what it holds by name."""
    waiting = [(root, name, top)]
    while waiting:
        path, name, depth = waiting.pop()
        info = os.stat(path, follow_symlinks=depth == top)
        size, target = 0, b""
        if is_reserved(name):
            left_out.append((printable(path), "it belongs to a download that has not finished"))
            continue
        if stat.S_ISDIR(info.st_mode):
            kind, names = Kind.FOLDER, sorted(os.listdir(path), reverse=True)
            waiting += [(os.path.join(path, child), child, depth + 1) for child in names]
        elif stat.S_ISLNK(info.st_mode):
            kind, target = Kind.LINK, os.readlink(path)
        elif depth == top:
            kind, size = Kind.FILE, _size(path, info)
        elif stat.S_ISREG(info.st_mode):
            kind, size = Kind.FILE, info.st_size
        else:
            left_out.append((printable(path), _SPECIAL))
            continue
        if depth > limits.MAX_DEPTH:
            limit = f"the limit of {limits.MAX_DEPTH} folders within each other"
            raise InputError(f"{_shown(root)} is over {limit}: {_TOO_MANY}")
        if len(name) > limits.MAX_NAME:
            raise InputError(f"{_shown(path)} has a name over {limits.MAX_NAME} bytes: rename it")
        if kind == Kind.FILE and not os.access(path, os.R_OK):
            os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))  # which raises the cause
        yield Found(Entry(kind, depth, *attributes_of(info), size, name, target), stamp_of(info))


def _size(path: bytes, info: os.stat_result) -> int:
    if not (stat.S_ISREG(info.st_mode) or stat.S_ISBLK(info.st_mode)):
        raise InputError(f"{_shown(path)} is a pipe or the like: send it alone")
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return size_of(fd, os.fsdecode(path))
    finally:
        os.close(fd)


def _shown(path: bytes) -> str:
    return shown_path(os.fsdecode(path))
