"""The result of an inspection, from a finished replay."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from pacecast.lab.captures import counts
from pacecast.lab.captures.census import Listener, Transfer
from pacecast.lab.captures.replay import Replay, Replica, field_order
from pacecast.protocol.limits import MAX_RECEIVERS
from pacecast.protocol.machine import printable, show_address
from pacecast.protocol.messages import HOLD_UNIT, Clock, Content
from pacecast.protocol.signing import fingerprint, is_authentic


@dataclass(frozen=True, kw_only=True)
class ReceiverFindings:
    """`seen` and `delivered` are recomputed. What the capture does not show is None."""

    number: int
    name: str
    address: str
    status: str | None
    heard: int
    seen: int | None = None
    delivered: int | None = None
    claimed: int | None
    """The delivered count in its last report."""
    claimed_slot: int | None
    """The newest slot that it knew of then."""
    hold: float | None
    """The seconds from the last slot that it heard to that report."""
    assumed: int = 0
    """The packets that are counted on its word, as the capture lacks a part of its history."""
    mu: float | None
    rate: float | None = None
    ratio: float | None = None
    finished_slot: int | None = None
    fault: str | None = None
    """After verification: what does not follow from the packets, or ""."""


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """One transfer in a capture. Text that came from the capture is safe to print."""

    transfer: str
    sender: str | None
    clock: str
    repair: str
    """mirrors, blocks, mixed or one-way."""
    block_size: int | None
    blocks_from: int | None
    """The first slot of block repair."""
    redundancy: float | str | None
    """Of a one-way transfer: a share of the size, or "endless"."""
    content: str | None
    name: str | None
    size: int | None
    packets: int | None
    sha256: str | None
    manifest_size: int | None
    attributes: dict[str, int] | None
    """A file's `permissions` and `mtime_ns`."""
    signer: str | None = None
    """The fingerprint of the key that signed the offer, if the signature holds."""
    field: int
    first_slot: int
    slots: int
    captured: int
    """How many of the slots are in the capture."""
    symbols: int
    """How many of those are repair symbols."""
    decodable: int
    """The packets that all of them together give, in order."""
    beta: list[float]
    receivers: list[ReceiverFindings]
    verified: bool | None = None
    """After verification it is still None if nothing is wrong, but some claims are only counts."""
    recovered: str | None = None
    transfers: list[dict[str, Any]]
    """Every transfer in the capture."""
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def summary(
    replay: Replay, transfers: list[Transfer], warnings: list[str], snapped: bool
) -> Inspection:
    transfer, offer, modes = replay.transfer, replay.transfer.offer, replay.modes
    hashed = offer if offer and offer.final and offer.content != Content.PATTERN else None
    sound = offer and is_authentic(offer)
    top = min(MAX_RECEIVERS, max([len(replay.replicas), *modes]))
    replicas = {replica.listener: replica for replica in replay.replicas}
    blocks_from = transfer.blocks_from
    return Inspection(
        transfer=f"{transfer.id:08x}",
        sender=show_address(transfer.sender) if transfer.sender else None,
        clock="slot" if transfer.clock == Clock.SLOT else "wall",
        repair=transfer.repair,
        block_size=transfer.blocks.size if transfer.blocks and blocks_from is not None else None,
        blocks_from=blocks_from or None,
        redundancy=_redundancy(transfer),
        content=offer.content.name.lower() if offer else None,
        name=printable(offer.name) if offer else None,
        size=hashed.size if hashed else None,
        packets=replay.packets,
        sha256=hashed.digest.hex() if hashed else None,
        manifest_size=offer.manifest_size if offer and offer.manifest_size else None,
        attributes=offer.attributes._asdict() if offer and offer.attributes else None,
        signer=fingerprint(offer.signature.key) if offer and offer.signature and sound else None,
        field=field_order(transfer),
        first_slot=transfer.slots.first,
        slots=replay.slots,
        captured=len(transfer.slots),
        symbols=transfer.symbols,
        decodable=replay.whole.buffer.delivered,
        beta=[modes[mode] / max(1, modes.total()) for mode in range(1, top + 1)],
        receivers=[_findings(r, replicas.get(r), replay.slots, snapped) for r in replay.listeners],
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


def _redundancy(transfer: Transfer) -> float | str | None:
    if not (one_way := transfer.offer and transfer.offer.one_way):
        return None
    return "endless" if one_way.redundancy == math.inf else one_way.redundancy


def _claims(listener: Listener) -> ReceiverFindings:
    """What its reports say, with nothing recomputed."""
    claim, heard = listener.claim, len(listener.heard)
    mu = heard / len(listener.answered) if claim and listener.answered else None
    if listener.tally:
        heard, mu = counts.heard(listener), counts.mu(listener)
    return ReceiverFindings(
        number=listener.number,
        name=printable(listener.name),
        address=show_address(listener.address),
        status=claim.status.name.lower().replace("_", " ") if claim else None,
        heard=heard,
        claimed=claim.delivered if claim else None,
        claimed_slot=claim.slot if claim else None,
        hold=round(claim.hold * HOLD_UNIT, 6) if claim and claim.hold else None,
        mu=mu,
    )


def _findings(
    listener: Listener, replica: Replica | None, slots: int, snapped: bool
) -> ReceiverFindings:
    found = _claims(listener)
    if replica is None:
        return found
    if snapped and replica.missing:  # its transmissions were cut short, which leaves its claims
        status = "unconfirmed" if found.status == "verified" else found.status
        return replace(found, status=status, assumed=replica.assumed)
    rate = replica.buffer.delivered / max(1, replica.finished_slot or slots)
    return replace(
        found,
        seen=replica.buffer.seen,
        delivered=replica.buffer.delivered,
        assumed=replica.assumed,
        rate=rate,
        ratio=rate / found.mu if found.mu else None,
        finished_slot=replica.finished_slot,
    )
