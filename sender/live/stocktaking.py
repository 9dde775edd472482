"""Keeps a tree's files back from a receiver, until its mirror knows which it has already.

A receiver gets the manifest, checks its own files, and only then reports anything as written.
A survey fills its mirror in, and from there on it is served as for a file.

Rules:
- Nobody waits for another's disk or survey.
- The manifest goes first, so that a receiver can put what it overhears in its place. But a bad
  link holds the others up for only so many slots.
"""

from collections.abc import Container, Mapping

from pacecast.protocol.limits import MAX_COUNT
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.live.survey import Surveyor
from pacecast.sender.membership.member import Member
from pacecast.sender.sources.source import Source

_TRIES = 8  # for each packet of the manifest
_SPARE_SLOTS = 64


class Stocktaking:
    def __init__(self, source: Source, surveyors: Mapping[Mirror, Surveyor]) -> None:
        self._source, self._surveyors = source, surveyors
        self._came: dict[Member, int] = {}  # the slot at which each began to wait for the manifest

    def review(
        self, answering: list[Member], deaf: Container[Member], slot: int, now: float
    ) -> tuple[list[Member], int]:
        """Whom to code for, and the newest packet that may be sent."""
        if not (manifest := self._source.manifest_packets):
            return answering, MAX_COUNT
        ready = [m for m in answering if m.written and self._surveyors[m.mirror].caught_up(now)]
        # One that has kept the manifest can be ready, and lack the packet in which it ends.
        fetching = [m for m in answering if m.mirror.delivered < manifest and m not in ready]
        since = slot - _TRIES * manifest - _SPARE_SLOTS
        urgent = [m for m in fetching if self._came.setdefault(m, slot) > since and m not in deaf]
        return ready + fetching, manifest if urgent or not ready else MAX_COUNT
