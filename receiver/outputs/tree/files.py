"""The bytes of a tree's files by their offset, wherever each piece lies just now.

A piece is in the file under the final name, or else in staging. Only staging is ever written to,
and only until the piece is verified.
"""

import os

from pacecast.channel.local.descriptors import Descriptors
from pacecast.channel.local.spool import write_at
from pacecast.protocol.manifest import PIECE, Manifest
from pacecast.receiver.outputs.tree.destination import Destination
from pacecast.receiver.outputs.tree.staging import Staging


class Files:
    """`named` tells for each piece whether the file under the final name has it."""

    def __init__(
        self, manifest: Manifest, destination: Destination, staging: Staging, named: bytearray
    ) -> None:
        self.named = named
        self.verified = 0
        """How many pieces are, counting from the first."""
        self._manifest, self._destination, self._staging = manifest, destination, staging
        self._final = Descriptors(destination.open)

    def read_at(self, size: int, offset: int) -> bytes:
        return b"".join([self.read(*span) for span in self._manifest.spans(offset, size)])

    def read(self, index: int, start: int, length: int) -> bytes:
        """Bytes within one piece. What has not been written counts as zeros."""
        try:
            if self.named[self._manifest.first_pieces[index] + start // PIECE]:
                return os.pread(self._final[index], length, start).ljust(length, b"\0")
            return os.pread(self._staging.files[index], length, start).ljust(length, b"\0")
        except OSError as error:
            raise self._destination.failure(index, error) from None

    def write_at(self, data: bytes | memoryview, offset: int) -> None:
        at = 0
        for index, start, length in self._manifest.spans(offset, len(data)):
            piece = self._manifest.first_pieces[index] + start // PIECE
            if piece >= self.verified and not self.named[piece]:
                try:
                    write_at(self._staging.files[index], data[at : at + length], start)
                except OSError as error:
                    raise self._destination.failure(index, error) from None
            at += length

    def note_named(self, index: int) -> None:
        """A staged file has its final name now."""
        first, end = self._manifest.first_pieces[index : index + 2]
        self.named[first:end] = b"\1" * (end - first)
        self._final.forget(index)

    def close(self) -> None:
        self._final.close()
