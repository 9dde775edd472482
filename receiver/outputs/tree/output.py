"""The output that is a tree: it reads the manifest, takes stock, and then installs what comes."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from pacecast.protocol.events import EventQueue
from pacecast.protocol.manifest import (
    PART,
    STAGING,
    Kind,
    Manifest,
    ManifestError,
    offered_name,
    unpack,
)
from pacecast.protocol.messages import Announce, Status
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.claims import claim_part, open_working_file
from pacecast.receiver.outputs.journal import Journal, packets_within
from pacecast.receiver.outputs.names import portable_name, safe_name
from pacecast.receiver.outputs.output import Output, check_space
from pacecast.receiver.outputs.tree.destination import FOLDER, Destination
from pacecast.receiver.outputs.tree.files import Files
from pacecast.receiver.outputs.tree.installer import Installer, Mismatch
from pacecast.receiver.outputs.tree.staging import Staging
from pacecast.receiver.outputs.tree.stock import Found, Stock
from pacecast.receiver.outputs.tree.store import TreeStore


class Tree(Output):
    store: TreeStore
    path: Path

    def __init__(self, folder: Path, overwrite: bool) -> None:
        super().__init__()
        self.path = self.scratch = self._folder = folder
        self._overwrite = overwrite
        self._looked = False

    def open(self, offer: Announce, events: EventQueue) -> None:
        resources, self._offer, self._events = self._resources, offer, events
        self._folder.mkdir(exist_ok=True)
        self._root = os.open(self._folder, FOLDER & ~os.O_NOFOLLOW)  # the user's own choice
        resources.callback(os.close, self._root)
        name = self._folder / portable_name(safe_name(offer.name))
        self._fd, part, journal = claim_part(name, 0o600, resources)
        self._working = part, journal
        staging = part.with_name(part.name.removesuffix(PART) + STAGING)
        self._staging = Staging(staging, resources)
        journal_fd = open_working_file(journal, 0o600, resources)
        self._journal = Journal(journal_fd, offer, events, self._start_afresh)
        self.store = TreeStore(offer, self._fd, self._staging.scratch, self._journal)
        self.awaits = offer.manifest_packets
        self.advice = "What has arrived is kept, and the same command resumes it"

    def held(self) -> Iterator[tuple[int, int]]:
        packed = os.pread(self._fd, self._offer.manifest_size, 0)
        if hashlib.sha256(packed).digest() == self._offer.digest:
            self.awaits = 0
            ranges = self._take_stock(packed)
        elif self._looked:  # the second time, all of it has come
            raise self.reject()
        else:
            self._looked, ranges = True, iter(())
        ranges = chain(ranges, self._journal.held(self.store.read_at))
        return packets_within(ranges, self._offer)

    def advance(self, size: int) -> None:
        try:
            self._installer.advance(size - self._offer.manifest_size)
        except Mismatch:
            raise self.reject() from None

    def commit(self) -> None:
        self.advance(self._offer.size)
        self._installer.finish()
        self._clear_away()

    def reject(self) -> Failure:
        self._clear_away()
        return super().reject()

    def _take_stock(self, packed: bytes) -> Iterator[tuple[int, int]]:
        """The ranges of the content that the destination has."""
        manifest, staging = self._unpack(packed), self._staging
        self.files = sum(entry.kind == Kind.FILE for entry in manifest.entries)
        if sum(not entry.depth for entry in manifest.entries) == 1:
            self.path = self._folder / os.fsdecode(manifest.entries[0].name)
        destination = Destination(self._folder, self._root, manifest)
        self._resources.callback(destination.close)
        stock = Stock(manifest, destination, self._overwrite)
        files = Files(manifest, destination, staging, stock.kept)
        self._resources.callback(files.close)
        self.store.spread(files)
        yield 0, len(packed)
        try:
            for offset, length in stock.take():
                yield len(packed) + offset, length
            states = zip(manifest.entries, stock.found, strict=True)
            needed = sum(entry.size for entry, found in states if found < Found.SAME)
            check_space(self._folder, needed - staging.usage(), "free some space")
        except Failure:
            if not self._journal.resumed:
                self._clear_away()
            raise
        self._installer = Installer(
            manifest, destination, staging, files, stock.found, self._events
        )

    def _unpack(self, packed: bytes) -> Manifest:
        try:
            manifest = unpack(packed)
            offered = self._offer.name, self._offer.size - len(packed)
            if (offered_name(manifest.entries), manifest.size) != offered:
                raise ManifestError("is not of the name and the size that were offered")
        except ManifestError as error:
            self._clear_away()
            text = f"the sender's list of files {error}. Nothing was written: check the sender"
            raise Failure(Status.CANNOT_WRITE, text) from None
        return manifest

    def _start_afresh(self) -> None:
        os.ftruncate(self._fd, 0)
        self._staging.empty()

    def _clear_away(self) -> None:
        """Remove the working files, after which nothing more can be stored."""
        self.store.close()
        self.advice = ""
        with suppress(OSError):
            self._staging.remove()
        for path in reversed(self._working):
            with suppress(OSError):
                path.unlink()
