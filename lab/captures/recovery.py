"""Decodes the file, the tree or the stream in a capture, as a receiver would have."""

import os
import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from pacecast.channel.notation import shown_path
from pacecast.lab.captures.census import Transfer
from pacecast.lab.captures.messages import Messages
from pacecast.lab.captures.replay import in_order, lift_row_limit
from pacecast.lab.captures.slot_set import SlotSet
from pacecast.protocol import limits, wire
from pacecast.protocol.errors import InputError, TransferError, WireError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Announce, Content, Report
from pacecast.receiver.blocks.repairs import Repairs
from pacecast.receiver.decoder import Decoder, check_offer
from pacecast.receiver.outputs.names import safe_name
from pacecast.receiver.outputs.output import Output
from pacecast.receiver.outputs.pipe import Pipe
from pacecast.receiver.outputs.tree.output import Tree
from pacecast.receiver.writer import Writer

_PACKETS_AT_ONCE = 256
_USE_ALL = "capture the whole transfer, or try without --receiver"
_USE_MORE = "capture the whole transfer, at the sender"
_HELD = ". What the receivers had already was never sent"


def recover(
    messages: Messages, transfer: Transfer, heard: SlotSet, out: str | os.PathLike[str]
) -> Path:
    """Decode the `heard` slots into `out`, which is named only once its SHA-256 has matched."""
    offer = _usable_offer(transfer)
    path = _usable_path(offer, out)
    # Checked first, so that the offer's word alone cannot claim disk or memory.
    if (usable := heard.shared(transfer.slots)) < offer.packets:
        cure = _cure(transfer, heard) + (_HELD if offer.content == Content.TREE else "")
        raise TransferError(
            f"cannot recover {offer.packets:,} packets from {usable:,} transmissions: {cure}"
        )
    decode = partial(_decode, messages, transfer, heard, offer)
    try:
        if offer.content == Content.TREE:
            with closing(Tree(path, overwrite=False)) as tree:
                tree.open(offer, EventQueue())
                decode(tree, lambda data: None)
                tree.commit()
                return tree.path
        with tempfile.TemporaryDirectory(".part", ".pacecast", path.parent) as scratch:
            whole = Path(scratch, "whole")
            with closing(Pipe(folder=Path(scratch))) as pipe, open(whole, "wb") as output:
                pipe.scratch = Path(scratch)
                pipe.open(offer, EventQueue())
                decode(pipe, output.write)
                output.flush()
                os.fsync(output.fileno())
            os.replace(whole, path)
    except OSError as error:
        cure = "choose another place"
        raise TransferError(f"cannot write {shown_path(path)} ({error.strerror}): {cure}") from None
    return path


def _cure(transfer: Transfer, heard: SlotSet) -> str:
    return _USE_MORE if heard is transfer.slots else _USE_ALL


def _usable_path(offer: Announce, out: str | os.PathLike[str]) -> Path:
    path = Path(os.path.realpath(out))
    if offer.content == Content.TREE:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{shown_path(out)} is in use: a tree needs a new or empty folder")
    elif path.is_dir():
        path /= safe_name(offer.name)
        if os.path.lexists(path):  # the name is the capture's choice, not the user's
            raise InputError(f"{shown_path(path)} exists: move it, or give --recover a file name")
    elif os.fspath(out).endswith(os.sep) or not path.parent.is_dir():
        raise InputError(f"there is no folder for {shown_path(out)}: make it first")
    elif path.exists() and not path.is_file():
        raise InputError(f"{shown_path(out)} is not a file or a folder: give --recover one")
    return path


def _usable_offer(transfer: Transfer) -> Announce:
    offer = transfer.offer
    if offer and offer.content == Content.PATTERN:
        raise InputError("this run sent generated packets, so there is no file: use --file")
    if offer is None or not offer.final:
        raise TransferError("the capture lacks the content's size and SHA-256: capture its end")
    offer = replace(offer, blocks=transfer.blocks)
    try:
        check_offer(offer)
    except WireError as error:
        raise TransferError(f"cannot recover what this transfer offers: {error}") from None
    if offer.ring and offer.blocks:  # a block must stay until it is restored, however late
        return replace(offer, spool=max(offer.spool, min(offer.packets, limits.MAX_LAG)))
    return offer


class _Decoding:
    """A receiver's data path, with each of its jobs done at once."""

    def __init__(self, offer: Announce, output: Output, write: Callable[[bytes], object]) -> None:
        self.decoder, self.writer = Decoder(offer), Writer(offer, lambda offer: output)
        self.written = 0
        self._output, self._write = output, write
        self._repairs = offer.blocks and Repairs(offer, offer.blocks.size, lambda: self.decoder)
        lift_row_limit(self.decoder.buffer)
        self.writer.open()

    def take(self, kind: int, body: bytes) -> None:
        if kind == wire.DATA:
            self.decoder.take([body], 0, 0)
            self._store()
        elif self._repairs:
            self._repairs.take([body], 0, 0)
            self._restore(self._repairs)

    def settle(self) -> None:
        """Restore the blocks whose last missing packets came after their symbols."""
        if self._repairs:
            self._repairs.recount()
            self._restore(self._repairs)

    def _restore(self, repairs: Repairs) -> None:
        while not self.decoder.complete and (job := repairs.next_job(self._output, 0.0)):
            job.run()
            job.finish()
            repairs.restore(repairs.block)
            self._store()

    def _store(self) -> None:
        decoder, output, repairs = self.decoder, self._output, self._repairs
        self.writer.store(decoder.take_steps())
        if 0 < output.awaits <= decoder.buffer.delivered:
            deque(output.held(), 0)  # it reads the manifest, and finds the folder empty
        while self.written < decoder.buffer.delivered and not output.awaits:
            self.written = min(decoder.buffer.delivered, self.written + _PACKETS_AT_ONCE)
            for piece in self.writer.read(self.written):
                self._write(piece.data)
        released = self.written
        if repairs:
            released = repairs.released = released - released % repairs.block
        decoder.release(released)


def _decode(
    messages: Messages,
    transfer: Transfer,
    heard: SlotSet,
    offer: Announce,
    output: Output,
    write: Callable[[bytes], object],
) -> None:
    decoding = _Decoding(offer, output, write)
    for message in in_order(messages, transfer):
        if decoding.decoder.complete:
            break
        if not isinstance(message, Report) and message.slot in heard:
            decoding.take(*wire.pack_body(message))
    decoding.settle()
    if not decoding.decoder.complete:
        raise TransferError(
            f"only the first {decoding.written:,} of {offer.packets:,} packets decode: "
            + _cure(transfer, heard)
        )
    if not decoding.writer.intact(offer):
        raise TransferError(
            "the decoded bytes do not match the sender's SHA-256: the source changed while it "
            "was sent, or the packets were altered"
        )
