"""What follows from reports that count the slots that were heard, and do not name them."""

from pacecast.lab.captures.census import Listener


def heard(listener: Listener) -> int:
    """Its last count, and what it has acknowledged since, if mirrors came back."""
    count, slot = _count(listener)
    return count + listener.heard.after(slot)


def mu(listener: Listener) -> float | None:
    count, slot = _count(listener)
    return min(1.0, count / (slot - listener.joined)) if slot > listener.joined else None


def fault(listener: Listener, decodable: int) -> str:
    """What no choice of slots could explain, or ""."""
    (count, slot), tally, claim = _count(listener), listener.tally, listener.claim
    assert tally and claim
    if count > slot:
        return f"claims to have heard {count:,} of {slot:,} slots"
    if tally.seen > count:
        return f"claims {tally.seen:,} packets seen at slot {slot:,}, from {count:,} slots heard"
    if claim.delivered > decodable:
        return (
            f"claims {claim.delivered:,} packets delivered at slot {claim.slot:,}, "
            f"and the whole capture gives {decodable:,}"
        )
    return ""


def _count(listener: Listener) -> tuple[int, int]:
    """How many it had heard, and by which slot."""
    assert listener.tally and listener.tally.holdings
    return listener.tally.holdings.heard, listener.tally.slot
