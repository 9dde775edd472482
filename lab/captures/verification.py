"""Checks with galois that what receivers claim follows from the transmissions that they heard.

It shares no arithmetic and no elimination with the receivers. One dense matrix for a whole run
would take hours, so rows are reduced a batch at a time, together with just those older rows that
share an unknown packet with them.
"""

from collections import deque
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from pacecast.lab.captures.messages import Messages
from pacecast.lab.captures.replay import Replay, Replica, field_order, in_order, possible
from pacecast.protocol.errors import InputError
from pacecast.protocol.field import Terms
from pacecast.protocol.limits import MAX_COUNT, MAX_LOOKBACK
from pacecast.protocol.messages import Data, Report

_BATCH = 64
_MAX_CELLS = 1 << 24

Row = dict[int, int]


class _Span:
    """The rank of some transmissions, and the packets that they determine."""

    def __init__(self, field: Any) -> None:
        self.rank = self.decoded = self.delivered = 0
        self._field = field
        self._known: set[int] = set()  # those beyond `delivered`
        self._rows: dict[int, Row] = {}  # by their newest packet
        self._holders: dict[int, set[int]] = {}

    def extend(self, batch: Iterable[Terms]) -> None:
        rows = [
            {p: value for p, value in terms if p > self.delivered and p not in self._known}
            for terms in batch
        ]
        for row in self._reduced(self._with_neighbours([row for row in rows if row])):
            self.rank += 1
            if len(row) == 1:
                self.decoded += 1
                self._known.update(row)
                continue
            self._rows[max(row)] = row
            for packet in row:
                self._holders.setdefault(packet, set()).add(max(row))
        while self.delivered + 1 in self._known:
            self.delivered += 1
            self._known.remove(self.delivered)

    def _with_neighbours(self, rows: list[Row]) -> list[Row]:
        """Add every stored row that is linked to these by unknown packets, and unstore it."""
        for row in rows:  # it grows as we go
            for pivot in chain.from_iterable(self._holders.pop(packet, ()) for packet in row):
                if pivot in self._rows:
                    rows.append(self._rows.pop(pivot))
                    self.rank -= 1
        return rows

    def _reduced(self, rows: list[Row]) -> list[Row]:
        if not rows:
            return []
        packets = sorted({packet for row in rows for packet in row}, reverse=True)
        if len(rows) * len(packets) > _MAX_CELLS:
            raise InputError("the coded packets are too entangled for --verify: leave it out")
        column = {packet: index for index, packet in enumerate(packets)}
        matrix = np.zeros((len(rows), len(packets)), np.uint8)
        for line, row in zip(matrix, rows, strict=True):
            line[[column[packet] for packet in row]] = list(row.values())
        echelon = np.asarray(self._field(matrix).row_reduce())
        reduced = ({packets[i]: int(line[i]) for i in np.flatnonzero(line)} for line in echelon)
        return [row for row in reduced if row]


class _Audit:
    """One receiver's claims, checked after each batch of slots and at the end."""

    def __init__(self, replica: Replica, field: Any) -> None:
        self.replica = replica
        self.fault = ""
        self._span = _Span(field)
        self._waiting: deque[tuple[int, Terms]] = deque()

    def hear(self, data: Data) -> None:
        self._waiting.append((data.slot, data.terms))
        if len(self._waiting) > 2 * MAX_LOOKBACK:  # no report can be so late
            self._absorb(self._waiting[_BATCH][0])

    def consider(self, claim: Report) -> None:
        if len(self._waiting) >= _BATCH and self._waiting[_BATCH - 1][0] <= claim.slot:
            self._check(claim)

    def conclude(self) -> None:
        buffer, span, claim = self.replica.buffer, self._span, self.replica.listener.claim
        self._absorb(MAX_COUNT)
        if claim:
            self._check(claim)
        if not self.fault and (buffer.delivered, buffer.seen) != (span.delivered, span.rank):
            self.fault = (
                f"has {buffer.delivered:,} packets delivered and {buffer.seen:,} seen by our "
                f"count, but {span.delivered:,} and {span.rank:,} by galois"
            )

    def _check(self, claim: Report) -> None:
        span = self._span
        self._absorb(claim.slot)
        for what, claimed, proved in (
            ("delivered", claim.delivered, span.delivered),
            ("decoded", claim.decoded, span.decoded),
            ("seen", claim.seen, span.rank),
        ):
            if claimed > proved and not self.fault:
                self.fault = (
                    f"claims {claimed:,} packets {what} at slot {claim.slot:,}, "
                    f"and the capture proves {proved:,}"
                )

    def _absorb(self, slot: int) -> None:
        waiting = self._waiting
        while waiting and waiting[0][0] <= slot:
            batch: list[Terms] = []
            while waiting and waiting[0][0] <= slot and len(batch) < _BATCH:
                batch.append(waiting.popleft()[1])
            self._span.extend(batch)


def verify(messages: Messages, replay: Replay) -> list[str]:
    """For each replica of a finished replay, what does not follow, or ""."""
    if not replay.replicas:
        return []
    try:
        import galois
    except ImportError:
        raise InputError("--verify needs galois: pip install galois") from None
    transfer = replay.transfer
    field = galois.GF(field_order(transfer))
    audits = [_Audit(replica, field) for replica in replay.replicas]
    by_token = {claim.token: audit for audit in audits if (claim := audit.replica.listener.claim)}
    for message in in_order(messages, transfer):
        if isinstance(message, Report):
            if message.token in by_token:
                by_token[message.token].consider(message)
        elif isinstance(message, Data) and possible(message.terms, transfer):
            for audit in audits:
                if not audit.fault and message.slot in audit.replica.listener.heard:
                    audit.hear(message)
    for audit in audits:
        audit.conclude()
        listener = audit.replica.listener
        erased = transfer.erased.get(listener.address)
        if erased and (count := listener.heard.shared(erased)):
            audit.fault = f"acknowledges {count:,} of the slots that were erased for it"
    return [audit.fault for audit in audits]
