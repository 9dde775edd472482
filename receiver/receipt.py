"""How a download stands, for its caller."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pacecast.protocol.messages import Content
from pacecast.receiver.delivery import Phase
from pacecast.receiver.download import Download
from pacecast.receiver.outputs.names import safe_name


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """How a download stands, and in the end what it was. What is not yet known is None."""

    name: str
    path: Path | None
    size: int | None
    sha256: str | None
    packets: int | None
    written: int
    """The bytes that have been delivered in order."""
    heard: int
    seen: int
    delivered: int
    seconds: float
    dropped: dict[str, int]
    """The datagrams that were ignored, by cause."""
    verified: bool = False
    """Whether the SHA-256 has matched, and the output is complete."""
    error: str | None = None
    """Why it failed, where that is not raised."""
    files: int | None = None
    """How many a tree has. Its `size` includes their list, and its `sha256` is of that list."""


def receipt_of(download: Download, seconds: float, dropped: Mapping[str, int]) -> Receipt:
    offer, buffer = download.offer, download.decoder.buffer
    hashed = offer.final and offer.content != Content.PATTERN
    return Receipt(
        name=safe_name(offer.name),
        path=download.delivery.writer.output.path,
        size=offer.size if hashed else None,
        sha256=offer.digest.hex() if hashed else None,
        packets=offer.packets if offer.final else None,
        written=download.delivery.size,
        heard=download.decoder.heard,
        seen=download.seen,
        delivered=buffer.delivered,
        seconds=seconds,
        dropped=dict(dropped),
        verified=download.delivery.phase == Phase.DONE,
        files=download.delivery.writer.output.files,
    )
