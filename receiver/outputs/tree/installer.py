"""Verifies a tree's files in order, and gives them their names.

Rules:
- A file gets its name only after its digests have matched and it is on the disk.
- Files are synced a batch at a time, in a thread of their own, while the next ones arrive.
- Until the end, all that we make stays ours to read and to write.
"""

import hashlib
import math
import os
import stat
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress

from pacecast.channel.local.durability import sync_file_system
from pacecast.channel.local.spool import write_at
from pacecast.channel.local.worker import in_background
from pacecast.protocol.events import Event, EventQueue
from pacecast.protocol.manifest import Entry, Kind, Manifest
from pacecast.protocol.messages import Status
from pacecast.receiver.events import Unstamped
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.access import grant, stamp
from pacecast.receiver.outputs.tree.destination import Destination
from pacecast.receiver.outputs.tree.files import Files
from pacecast.receiver.outputs.tree.staging import Staging
from pacecast.receiver.outputs.tree.stock import Found

_BATCH_SECONDS = 0.25
_OURS = 0o600


class Mismatch(Exception):
    """A piece does not have the digest that the manifest gives."""


class Installer:
    def __init__(
        self,
        manifest: Manifest,
        destination: Destination,
        staging: Staging,
        files: Files,
        found: bytearray,
        events: EventQueue,
    ) -> None:
        self._manifest, self._destination, self._staging = manifest, destination, staging
        self._files, self._found, self._events = files, found, events
        self._checks = self._check_all()
        self._needed: float = 0  # how many bytes the next check waits for
        self._checked = self._synced = self._named = 0  # how many entries
        self._syncing: Future[None] | None = None
        self._batch_due = time.monotonic() + _BATCH_SECONDS
        self._warned: set[type[Event]] = set()

    def advance(self, delivered: int) -> None:
        """Go as far as so many bytes of the files allow, without waiting for the disk."""
        while self._needed <= delivered:
            self._needed = next(self._checks, math.inf)
        if self._syncing and self._syncing.done():
            self._name_synced()
        due = time.monotonic() >= self._batch_due
        if due and not self._syncing and self._checked > self._synced:
            self._sync()

    def finish(self) -> None:
        self.advance(self._manifest.size)
        if self._checked > self._synced:
            earlier = self._syncing, self._synced
            self._sync()
            self._name(*earlier)
        self._name_synced()
        for index in reversed(range(len(self._found))):  # so a folder is done after all in it
            entry = self._manifest.entries[index]
            if entry.kind == Kind.FOLDER or self._found[index] == Found.UNSTAMPED:
                try:
                    self._stamp(index, entry)
                except OSError as error:
                    raise self._destination.failure(index, error) from None
        sync_file_system(self._staging.fd)

    def _check_all(self) -> Iterator[int]:
        """Yields how many bytes it must have to go on."""
        manifest, files = self._manifest, self._files
        for index, entry in enumerate(manifest.entries):
            if entry.kind != Kind.FOLDER and self._found[index] < Found.SAME:
                for piece, start, length in manifest.pieces(index):
                    yield manifest.offsets[index] + start + length
                    data = files.read(index, start, length)
                    if hashlib.sha256(data).digest() != manifest.digest(piece):
                        raise Mismatch
                    if files.named[piece]:  # from the file that this one replaces
                        write_at(self._staging.files[index], data, start)
                        files.named[piece] = False
                    files.verified = piece + 1
                self._seal(index, entry)
            self._checked = index + 1

    def _seal(self, index: int, entry: Entry) -> None:
        if entry.kind == Kind.LINK:
            try:
                return self._staging.add_link(index, entry.target)
            except OSError as error:
                text = f"cannot make the link {self._destination.shown(index)} ({error.strerror})"
                cure = "receive onto a file system that has symbolic links"
                raise Failure(Status.CANNOT_WRITE, f"{text}: {cure}") from None
        fd = self._staging.files[index]
        if os.fstat(fd).st_size != entry.size:
            os.ftruncate(fd, entry.size)
        access = self._destination.access(index) if self._found[index] else None
        if access and (lost := grant(fd, access, stamped=True)):
            self._warn(lost)
        return self._note(index, stamp(fd, entry.mode | _OURS, entry.mtime_ns))

    def _sync(self) -> None:
        fd = os.dup(self._staging.fd)  # its own, as it may outlast a download that fails

        def sync() -> None:
            try:
                sync_file_system(fd)
            finally:
                os.close(fd)

        self._syncing, self._synced = in_background(sync), self._checked
        self._batch_due = time.monotonic() + _BATCH_SECONDS

    def _name_synced(self) -> None:
        self._name(self._syncing, self._synced)
        self._syncing = None

    def _name(self, syncing: Future[None] | None, end: int) -> None:
        if syncing:
            syncing.result()
        destination, found = self._destination, self._found
        for index in range(self._named, end):
            entry = self._manifest.entries[index]
            if found[index] >= Found.SAME and entry.kind != Kind.FOLDER:
                continue
            try:
                if entry.kind == Kind.FOLDER and found[index]:
                    destination.narrow(index)
                elif entry.kind == Kind.FOLDER:
                    destination.make_folder(index)
                else:
                    self._staging.files.forget(index)
                    destination.move_in(index, self._staging.fd, b"%d" % index, bool(found[index]))
                    self._files.note_named(index)
            except OSError as error:
                raise destination.failure(index, error) from None
            done = entry.kind == Kind.FILE and entry.mode & _OURS == _OURS
            found[index] = Found.SAME if done else Found.UNSTAMPED
        self._named = end

    def _stamp(self, index: int, entry: Entry) -> None:
        destination = self._destination
        if entry.kind == Kind.LINK:
            with suppress(PermissionError):
                destination.stamp_link(index)
        elif entry.kind == Kind.FOLDER:
            info = os.fstat(fd := destination.folder(index))
            mode = entry.mode | info.st_mode & stat.S_ISGID  # how this host shares it out
            if (stat.S_IMODE(info.st_mode), info.st_mtime_ns) != (mode, entry.mtime_ns):
                self._note(index, stamp(fd, mode, entry.mtime_ns))
        else:
            fd = destination.open(index)
            try:
                if os.fstat(fd).st_nlink == 1:  # or it has gained a name, which may lie outside
                    self._note(index, stamp(fd, entry.mode, entry.mtime_ns))
            finally:
                os.close(fd)

    def _note(self, index: int, stamped: bool) -> None:
        if not stamped:
            self._warn(Unstamped(first=self._destination.shown(index)))

    def _warn(self, warning: Event) -> None:
        if type(warning) not in self._warned:
            self._warned.add(type(warning))
            self._events.emit(warning)
