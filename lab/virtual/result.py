"""What `netsim` returns: the outcome of `send`, and what only a simulator can know."""

from dataclasses import dataclass, field, replace
from typing import Any

from pacecast.lab.virtual.timeline import Timeline
from pacecast.sender.outcome import Outcome, ReceiverOutcome


@dataclass(frozen=True, kw_only=True)
class VirtualReceiver(ReceiverOutcome):
    over_limit: float | None = None
    """Its time from the first data, over the least that its link allows, if there is a limit."""


@dataclass(frozen=True, kw_only=True)
class VirtualOutcome(Outcome):
    receivers: tuple[VirtualReceiver, ...]
    """In the order of the channel, also those that never joined."""
    queue_delay: float | None = None
    """The mean wait in the shared bottleneck, in seconds."""
    overflow: float | None = None
    """The share of datagrams that it dropped."""
    timeline: Timeline | None = field(default=None, compare=False, repr=False)

    @property
    def summary(self) -> str:
        verified, sent = sum(r.verified for r in self.receivers), self.sent_bytes
        text = f"{verified} of {len(self.receivers)} have a verified copy"
        if self.seconds:
            text += f", after {self.seconds:.2f} s at {8e-6 * sent / self.seconds:.3g} Mbit/s"
        if self.seconds and self.feedback_bytes:
            text += f"; feedback adds {self.feedback_bytes / sent:.1%}"
        if self.queue_delay is not None:
            text += (
                f". The queue held {1000 * self.queue_delay:.1f} ms on average, and dropped "
                f"{self.overflow:.1%}"
            )
        return f"{text}. The sender gave up: {self.error}." if self.error else f"{text}."

    def to_json(self) -> dict[str, Any]:
        result = Outcome.to_json(replace(self, timeline=None))
        del result["timeline"]
        return result
