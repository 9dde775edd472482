"""What a receiver tells the sender of its source blocks: how much it holds, and not which."""

from pacecast.protocol.limits import MAX_COUNT, MAX_RUNS
from pacecast.protocol.messages import Holdings
from pacecast.receiver.blocks.repairs import Repairs
from pacecast.receiver.decoder import Decoder
from pacecast.receiver.download import Download


def holdings_of(download: Download, called: bool) -> Holdings | None:
    offer, delivery = download.offer, download.delivery
    if not (repairs := delivery.repairs):
        return None
    last = offer.packets if offer.final else MAX_COUNT
    if offer.manifest_size and not delivery.packets:  # it cannot tell yet what else it has
        last = offer.manifest_packets
    runs, more = _runs(download.decoder, repairs, last) if download.taking else ((), True)
    return Holdings(download.decoder.heard % 2**32, repairs.symbols, runs, more, called)


def _runs(
    decoder: Decoder, repairs: Repairs, last: int
) -> tuple[tuple[tuple[int, int], ...], bool]:
    """Of the packets up to `last`, and whether there are more."""
    buffer, size = decoder.buffer, repairs.block
    first = buffer.delivered // size * size + 1
    runs: list[tuple[int, int]] = []
    while first <= last and (buffer.decoded_beyond(first - 1) or repairs.any_from(first)):
        if len(runs) == MAX_RUNS:
            return tuple(runs), True
        # Rows that are left from mirrors count as missing, so they must not be skipped.
        whole = (buffer.next_unseen(first) - first) // size if buffer.decoded == buffer.seen else 0
        held = size if whole else repairs.held(first, min(size, last + 1 - first))
        runs.append((whole or 1, held))
        first += (whole or 1) * size
    return tuple(runs), False
