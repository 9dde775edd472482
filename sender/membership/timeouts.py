"""Whom the transfer should no longer wait for. Nothing here changes a member."""

import math
from collections.abc import Sequence
from enum import Enum, auto

from pacecast.protocol.messages import Reason, Status
from pacecast.sender.membership.member import Member
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source

_DISK_PATIENCE = 10  # times the timeout


class Holdup(Enum):
    """Why the sender is waiting for a member's output."""

    SPOOL = auto()
    """It is a whole spool behind, and someone else could go faster."""
    DISK = auto()
    """It checks a partial file, stores a backlog, syncs a whole file, or has no room."""
    READER = auto()
    """It has every packet, and whatever reads its output has not taken them."""


def holdups(
    active: Sequence[Member], source: Source, fresh: float = -math.inf
) -> dict[Member, Holdup]:
    """Only a report from `fresh` on can show that one is in the others' way."""
    written = [member.written for member in active] if source.full else []
    slowest = min(written, default=0)
    in_the_way = slowest + source.spool // 2 < max(written, default=0)
    found = {}
    for member in active:
        has_all = source.ends_at(member.mirror.delivered)
        if in_the_way and member.written == slowest and member.last_report >= fresh:
            found[member] = Holdup.SPOOL
        elif member.status == Status.PREPARING or member.backlogged:
            found[member] = Holdup.DISK
        elif has_all:
            found[member] = Holdup.DISK if member.written == source.packets else Holdup.READER
        elif member.full and source.final:
            found[member] = Holdup.DISK  # to give up on it would cost it its copy
    return found


def overdue(member: Member, holdup: Holdup | None, settings: Settings, now: float) -> Reason | None:
    if now - member.last_report > settings.timeout:
        return Reason.SILENT
    if holdup == Holdup.SPOOL and settings.on_lag == "drop":
        return Reason.LAGGING
    patience = settings.timeout * (_DISK_PATIENCE if holdup == Holdup.DISK else 1)
    if holdup is None or now - member.last_progress <= patience:
        return None
    idle = member.written == member.mirror.delivered and not member.backlogged
    starved = holdup == Holdup.SPOOL and idle
    return Reason.DEAF if starved else Reason.STALLED
