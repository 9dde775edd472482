"""How a transfer stands, and in the end how it went."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal

from pacecast.sender.coding.mirror import Mirror

State = Literal["running", "verified", "failed", "unconfirmed"]


@dataclass(frozen=True, kw_only=True)
class ReceiverOutcome:
    """One receiver, from its own feedback."""

    number: int
    mu: float
    """The channel rate: given in an experiment, otherwise measured."""
    heard: int
    seen: int
    """The packets that it has, in order or not, decoded or not."""
    delivered: int
    rate: float
    """Packets delivered in order per slot, until it finished."""
    finished_slot: int | None
    lag: int = 0
    """Packets that have been sent and that it has not yet written out."""
    name: str = ""
    address: str = ""
    state: State = "running"
    """`verified` only on its own word; `unconfirmed` if it may yet have a copy."""
    detail: str = ""
    seconds: float = 0.0

    @property
    def ratio(self) -> float:
        return self.rate / self.mu if self.mu else 0.0

    @property
    def verified(self) -> bool:
        return self.state == "verified"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A whole transfer. `packets`, `size` and `sha256` are None while there is no known end."""

    receivers: tuple[ReceiverOutcome, ...]
    expected: int
    beta: tuple[float, ...]
    """An experiment's fixed mode vector, otherwise the share of slots that each mode had."""
    slots: int
    seconds: float
    packets: int | None = None
    size: int | None = None
    sha256: str | None = None
    error: str | None = None
    """Why the sender stopped early, if it did."""
    sent_bytes: int = 0
    feedback_bytes: int = 0
    """Both as on the wire, with Ethernet, IP and UDP headers."""
    dropped: dict[str, int] = field(default_factory=dict)
    """The datagrams that were ignored, by cause."""
    repair: str = "mirrors"
    """How losses were repaired, in the end: `mirrors`, `blocks` or `one-way`."""

    @property
    def ok(self) -> bool:
        """Whether every receiver, and at least as many as expected, has a verified copy.

        A one-way sender knows of none and expects none, so then it says only that all was sent.
        """
        enough = len(self.receivers) >= self.expected
        return enough and not self.error and all(r.verified for r in self.receivers)

    def to_json(self) -> dict[str, Any]:
        receivers = [vars(r) | {"ratio": r.ratio, "verified": r.verified} for r in self.receivers]
        return {"ok": self.ok} | asdict(replace(self, receivers=())) | {"receivers": receivers}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Outcome":
        receivers = tuple(ReceiverOutcome(**_own(ReceiverOutcome, r)) for r in data["receivers"])
        return replace(cls(**_own(cls, data)), receivers=receivers, beta=tuple(data["beta"]))


def _own(kind: type[ReceiverOutcome | Outcome], data: dict[str, Any]) -> dict[str, Any]:
    return {item.name: data[item.name] for item in fields(kind) if item.name in data}


def counts(mirror: Mirror) -> dict[str, Any]:
    """The fields of a ReceiverOutcome that are read off its mirror."""
    own = {name: getattr(mirror, name) for name in ("number", "heard", "delivered")}
    return own | {"seen": mirror.buffer.seen}


def shares(slots: list[int]) -> tuple[float, ...]:
    total = sum(slots) or 1
    return tuple(count / total for count in slots)
