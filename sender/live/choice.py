"""`--repair auto`: mirrors for as long as they keep up, and block repair for a crowd.

Rules:
- Mirrors serve all while anyone cannot take blocks, even one who comes late. If there are too many
  for that, the latecomer is refused.
- Both kinds send the same packets, so a change loses no more than what is still coded.
- Blocks go on while a crowd dwindles.
"""

from collections.abc import Callable, Sequence

from pacecast.protocol import limits
from pacecast.protocol.messages import Join
from pacecast.sender.blocks.block import block_size
from pacecast.sender.membership.member import Member
from pacecast.sender.scheduler import Scheduler
from pacecast.sender.sources.source import Source

MOST_MIRRORS = 16
"""With more receivers of a file, block repair is faster: see docs/crowds.md."""


def most_mirrors(stream: bool) -> int:
    """A stream arrives more evenly with mirrors."""
    return limits.MAX_RECEIVERS if stream else MOST_MIRRORS


class Chooser:
    """There is a maker for each kind that may be used. `why` is the reason for the last choice."""

    def __init__(
        self, source: Source, expected: int, makers: dict[str, Callable[[], Scheduler]], why: str
    ) -> None:
        self.why = why
        self._source, self._expected, self._makers = source, expected, makers

    def first(self) -> Scheduler:
        kinds = list(self._makers)
        return self._makers[kinds[0] if len(kinds) == 1 else self._by_count(self._expected)]()

    def successor(
        self,
        current: Scheduler,
        active: Sequence[Member],
        started: bool,
        joining: Join | None = None,
    ) -> Scheduler | None:
        """Another scheduler, if there should be a change."""
        count = len(active) + bool(joining)
        if len(self._makers) == 1 or (current.blocks and count > limits.MAX_RECEIVERS):
            return None
        least = 2 * block_size(self._source)
        if (joining and not joining.blocks) or not all(m.join.blocks for m in active):
            kind, self.why = "mirrors", "a receiver is of a release without block repair"
        elif any(0 < member.window < least for member in active):
            kind, self.why = "mirrors", "a receiver has too small a spool for blocks"
        elif not current.newest_slot:
            kind = self._by_count(count if started else max(count, self._expected))
        elif current.blocks or self._source.spool or any(member.window for member in active):
            return None  # a ring may have lost the start of a block
        else:
            kind = self._by_count(count)
        return None if kind == current.repair else self._makers[kind]()

    def _by_count(self, count: int) -> str:
        most = most_mirrors(bool(self._source.spool))
        if count > most:
            self.why = f"there are over {most} receivers"
            return "blocks"
        self.why = "it is a stream" if self._source.spool else f"there are at most {most} receivers"
        return "mirrors"
