"""What a packet capture says about a transfer."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Any

from pacecast.channel.notation import shown_path
from pacecast.lab.captures import recovery, verification
from pacecast.lab.captures.census import MAX_PEERS, Transfer, take_census
from pacecast.lab.captures.messages import MAX_TRANSFERS, Messages
from pacecast.lab.captures.reader import CaptureReader
from pacecast.lab.captures.replay import OnSlot, Replay, Replica, field_order
from pacecast.protocol.errors import InputError
from pacecast.protocol.limits import MAX_RECEIVERS
from pacecast.protocol.machine import printable, show_address
from pacecast.protocol.messages import Content
from pacecast.protocol.signing import fingerprint, is_authentic

StrPath = str | os.PathLike[str]
DISSECTOR = Path(__file__).resolve().with_name("pacecast.lua")


@dataclass(frozen=True, kw_only=True)
class ReceiverFindings:
    """The counts are recomputed, but for `claimed`. What the capture does not show is None."""

    number: int
    name: str
    address: str
    status: str | None
    heard: int
    seen: int | None
    delivered: int | None
    claimed: int | None
    """The delivered count in its last report."""
    assumed: int
    """The packets that are counted on its word, as the capture lacks a part of its history."""
    mu: float | None
    rate: float | None
    ratio: float | None
    finished_slot: int | None
    fault: str | None = None
    """After verification: what does not follow from the packets, or ""."""


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """One transfer in a capture. Text that came from the capture is safe to print."""

    transfer: str
    sender: str | None
    clock: str
    content: str | None
    name: str | None
    size: int | None
    packets: int | None
    sha256: str | None
    signer: str | None = None
    """The fingerprint of the key that signed the offer, if the signature holds."""
    field: int
    first_slot: int
    slots: int
    beta: list[float]
    receivers: list[ReceiverFindings]
    verified: bool | None = None
    recovered: str | None = None
    transfers: list[dict[str, Any]]
    """Every transfer in the capture."""
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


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
    buffers after it. A bad capture raises InputError, and a failed recovery TransferError.
    """
    with _opened(capture, recover) as reader:
        messages = Messages(reader, key)
        transfers, left_out = take_census(messages)
        chosen = _choose(transfers, transfer, messages)
        warnings = list(_capture_warnings(messages, left_out))
        replay = Replay(chosen)
        heard = chosen.slots if receiver is None else _numbered(replay, receiver).listener.heard
        replay.run(messages, on_slot)
        result = _summary(replay, transfers, [*warnings, *_transfer_warnings(replay)])
        if messages.snapped:
            pairs = zip(result.receivers, replay.replicas, strict=True)
            result = replace(result, receivers=[_unknown(f) if r.missing else f for f, r in pairs])
        if verify:
            faults = verification.verify(messages, replay)
            verdicts = zip(result.receivers, faults, strict=True)
            receivers = [replace(findings, fault=fault) for findings, fault in verdicts]
            result = replace(result, receivers=receivers, verified=bool(faults) and not any(faults))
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


def _numbered(replay: Replay, number: int) -> Replica:
    for replica in replay.replicas:
        if replica.listener.number == number:
            return replica
    known = ", ".join(str(replica.listener.number) for replica in replay.replicas) or "none"
    raise InputError(f"the capture shows no receiver {number}: it has {known}")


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
    if not transfer.listeners and replay.replicas:
        yield "no report was captured, so each destination is taken to have heard all its packets"
    if transfer.crowded:
        yield f"only the first {MAX_PEERS} receivers are shown"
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


def _summary(replay: Replay, transfers: list[Transfer], warnings: list[str]) -> Inspection:
    transfer, offer, modes = replay.transfer, replay.transfer.offer, replay.modes
    hashed = offer if offer and offer.final and offer.content != Content.PATTERN else None
    sound = offer and is_authentic(offer)
    top = min(MAX_RECEIVERS, max([len(replay.replicas), *modes]))
    return Inspection(
        transfer=f"{transfer.id:08x}",
        sender=show_address(transfer.sender) if transfer.sender else None,
        clock=transfer.clock.name.lower(),
        content=offer.content.name.lower() if offer else None,
        name=printable(offer.name) if offer else None,
        size=hashed.size if hashed else None,
        packets=replay.packets,
        sha256=hashed.digest.hex() if hashed else None,
        signer=fingerprint(offer.signature.key) if offer and offer.signature and sound else None,
        field=field_order(transfer),
        first_slot=transfer.slots.first,
        slots=replay.slots,
        beta=[modes[mode] / max(1, modes.total()) for mode in range(1, top + 1)],
        receivers=[_findings(replica, replay) for replica in replay.replicas],
        transfers=[
            {
                "transfer": f"{other.id:08x}",
                "name": printable(other.offer.name) if other.offer else None,
                "datagrams": other.datagrams,
                "encrypted": other.sealed and not other.opened,
            }
            for other in transfers
        ],
        warnings=warnings,
    )


def _unknown(findings: ReceiverFindings) -> ReceiverFindings:
    """For a receiver whose transmissions were cut short, which leaves only its claims."""
    nothing: dict[str, Any] = dict.fromkeys(("seen", "delivered", "rate", "ratio", "finished_slot"))
    status = "unconfirmed" if findings.status == "verified" else findings.status
    return replace(findings, status=status, **nothing)


def _findings(replica: Replica, replay: Replay) -> ReceiverFindings:
    listener, buffer, claim = replica.listener, replica.buffer, replica.listener.claim
    heard = len(listener.heard)
    answered = len(listener.answered) if claim else 0
    mu = heard / answered if answered else None
    rate = buffer.delivered / max(1, replica.finished_slot or replay.slots)
    return ReceiverFindings(
        number=listener.number,
        name=printable(listener.name),
        address=show_address(listener.address),
        status=claim.status.name.lower().replace("_", " ") if claim else None,
        heard=heard,
        seen=buffer.seen,
        delivered=buffer.delivered,
        claimed=claim.delivered if claim else None,
        assumed=replica.assumed,
        mu=mu,
        rate=rate,
        ratio=rate / mu if mu else None,
        finished_slot=replica.finished_slot,
    )
