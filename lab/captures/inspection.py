"""What a packet capture says about a transfer."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from pacecast.channel.notation import shown_path
from pacecast.lab.captures import counts, recovery, verification
from pacecast.lab.captures.census import Transfer, take_census
from pacecast.lab.captures.findings import Inspection, summary
from pacecast.lab.captures.messages import MAX_TRANSFERS, Messages
from pacecast.lab.captures.reader import CaptureReader
from pacecast.lab.captures.replay import OnSlot, Replay
from pacecast.lab.captures.slot_set import SlotSet
from pacecast.protocol.errors import InputError
from pacecast.protocol.signing import is_authentic

StrPath = str | os.PathLike[str]
DISSECTOR = Path(__file__).resolve().with_name("pacecast.lua")
_MOST_LISTED = 32


def inspect_capture(
    capture: StrPath | IO[bytes],
    *,
    transfer: int | None = None,
    key: bytes | None = None,
    verify: bool = False,
    recover: StrPath | None = None,
    receiver: int | None = None,
    on_slot: OnSlot | None = None,
) -> Inspection:
    """Recompute a transfer, by default the longest, from a pcap or pcapng file.

    The arguments are the options of `pacecast inspect`, and `on_slot` sees each slot with the
    buffers after it, until any block repair begins. A bad capture raises InputError, and a failed
    recovery TransferError.
    """
    with _opened(capture, recover) as reader:
        messages = Messages(reader, key)
        transfers, left_out = take_census(messages)
        chosen = _choose(transfers, transfer, messages)
        warnings = list(_capture_warnings(messages, left_out))
        replay = Replay(chosen)
        heard = _heard(replay, receiver, recover is not None)
        if verify and not chosen.listeners and chosen.repair != "mirrors":
            why = "it is one-way" if chosen.repair == "one-way" else "no report was captured"
            raise InputError(
                f"there are no claims to verify, as {why}: check the content with --recover"
            )
        replay.run(messages, on_slot)
        warnings += _transfer_warnings(replay)
        result = summary(replay, transfers, warnings, bool(messages.snapped))
        if verify:
            result = _verified(result, messages, replay)
        if recover is not None:
            path = recovery.recover(messages, chosen, heard, recover)
            result = replace(result, recovered=str(path))
    return result


@contextmanager
def _opened(capture: StrPath | IO[bytes], recover: StrPath | None) -> Iterator[CaptureReader]:
    with ExitStack() as resources:
        name = "the input"
        try:
            if isinstance(capture, str | os.PathLike):
                name = shown_path(capture)
                if recover is not None and Path(recover).resolve() == Path(capture).resolve():
                    raise InputError("--recover would replace the capture: choose another name")
                capture = resources.enter_context(open(capture, "rb"))
            if not capture.seekable():  # there is more than one pass
                pipe, capture = capture, resources.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, capture)
        except OSError as error:
            raise InputError(f"cannot read {name} ({error.strerror}): check the path") from None
        yield CaptureReader(capture, name)


def _choose(transfers: list[Transfer], wanted: int | None, messages: Messages) -> Transfer:
    reader = messages.reader
    if not transfers:
        hints = list(_capture_warnings(messages, 0)) or ["check the interface and the filter"]
        raise InputError(
            f"none of the {reader.frames:,} packets in {reader.name} is a Pacecast message: "
            + "; ".join(hints)
        )
    matching = [transfer for transfer in transfers if wanted in (None, transfer.id)]
    if not matching:
        known = ", ".join(f"{transfer.id:08x}" for transfer in transfers)
        raise InputError(f"{reader.name} has no transfer {wanted:08x}: choose from {known}")
    chosen = max(matching, key=lambda t: (len(t.slots), bool(t.opened), t.datagrams))
    if not chosen.opened:
        cure = "give its --key-file"
        if messages.key is not None:
            cure = "it has another key, or none of its announcements was captured"
        raise InputError(
            f"transfer {chosen.id:08x} is encrypted, so its {chosen.datagrams:,} datagrams show "
            f"only their headers: {cure}"
        )
    return chosen


def _heard(replay: Replay, number: int | None, recovering: bool) -> SlotSet:
    """The slots that a receiver heard, or all."""
    if number is None:
        return replay.transfer.slots
    for listener in replay.listeners:
        if listener.number == number:
            if listener.tally and recovering:
                raise InputError(
                    f"with block repair, receiver {number} does not say which slots it heard: "
                    "leave out --receiver, and use a capture from its host"
                )
            return listener.heard
    numbers = [str(listener.number) for listener in replay.listeners] or ["none"]
    known = f"{numbers[0]} to {numbers[-1]}" if len(numbers) > _MOST_LISTED else ", ".join(numbers)
    raise InputError(f"the capture shows no receiver {number}: it has {known}")


def _verified(result: Inspection, messages: Messages, replay: Replay) -> Inspection:
    audits = zip(replay.replicas, verification.verify(messages, replay), strict=True)
    audited = {replica.listener: fault for replica, fault in audits}
    faults = [
        counts.fault(listener, result.decodable) if listener.tally else audited[listener]
        for listener in replay.listeners
    ]
    verdicts = zip(result.receivers, faults, strict=True)
    receivers = [replace(findings, fault=fault) for findings, fault in verdicts]
    sound = bool(faults) and not any(faults)
    unproved = sound and len(audited) < len(faults)
    return replace(result, receivers=receivers, verified=None if unproved else sound)


def _capture_warnings(messages: Messages, left_out: int) -> Iterator[str]:
    reader = messages.reader
    if reader.damage:
        yield f"the capture is {reader.damage} after packet {reader.frames:,}"
    if reader.unknown_link is not None:
        yield f"link type {reader.unknown_link} is not supported: capture on Ethernet or on any"
    if messages.snapped:
        yield f"{messages.snapped:,} packets were captured only in part: use a snap length of 0"
    for why, count in messages.refused.most_common(5):
        yield f"{count:,} malformed datagrams were ignored ({why})"
    if left_out:
        yield f"only the first {MAX_TRANSFERS} transfers were read: split the capture"


def _transfer_warnings(replay: Replay) -> Iterator[str]:
    transfer = replay.transfer
    if transfer.offer is None:
        yield "no announcement was captured, so the field is taken to be GF(256)"
    elif transfer.offer.signature and not is_authentic(transfer.offer):
        yield "the offer's signature does not hold: it was altered or forged"
    if not transfer.listeners and replay.replicas and transfer.repair != "one-way":
        yield "no report was captured, so each destination is taken to have heard all its packets"
    if transfer.crowded:
        yield f"only the first {len(replay.listeners):,} receivers are shown"
    for replica in replay.replicas:
        who = f"receiver {replica.listener.number}"
        if replica.missing:
            yield f"{who} heard {replica.missing:,} slots that are not in the capture"
        if replica.assumed:
            yield (
                f"{who} has {replica.assumed:,} packets on its own word: the capture starts "
                "late or has gaps, or the receiver resumed"
            )
        if replica.declined:
            yield f"{who} heard {replica.declined:,} slots that are past the limits, and left out"
