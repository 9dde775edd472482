"""Runs `receive` for one transfer or for all, and shows how each goes and ends."""

import gc
from collections.abc import Awaitable, Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from pacecast.cli.logs import logger, printing_result
from pacecast.cli.progress import Row, progress_rows
from pacecast.cli.tables import print_json, show_size
from pacecast.protocol.errors import TransferError
from pacecast.protocol.machine import printable

if TYPE_CHECKING:
    from pacecast.receiver import Receipt


async def take_one(as_json: bool, **options: Any) -> None:
    """A signal that comes once the output is complete is too late to make it a failure."""
    from asyncio import CancelledError

    from pacecast.receiver import receive

    progress = _Progress()
    try:
        receipt = await progress.of(receive(on_progress=progress.update, **options))
    except CancelledError:
        if not (progress.latest and progress.latest.verified):
            raise
        receipt = progress.latest
    _print(receipt, as_json)


async def take_all(as_json: bool, **options: Any) -> None:
    """A signal is the normal end, unless it cuts a transfer short."""
    from asyncio import CancelledError

    from pacecast.receiver import receive_forever

    progress = _Progress()
    receipts = receive_forever(on_progress=progress.update, **options)
    try:
        while True:
            receipt = await progress.of(anext(receipts))
            if receipt.error and receipt.written and callable(options["out"]):
                # Its reader could not tell where this transfer broke off and the next began.
                raise TransferError(f"{receipt.error}. The output has part of it, so it is closed")
            _print(receipt, as_json)
            gc.collect()  # an idle process might not do so for days
    except CancelledError:
        if last := progress.latest:
            _print(last if last.verified else replace(last, error="interrupted"), as_json)
            if not last.verified:
                raise


class _Progress:
    latest: "Receipt | None" = None
    _show: Callable[[list[Row]], None]

    async def of(self, transfer: Awaitable["Receipt"]) -> "Receipt":
        self.latest = None
        with progress_rows() as self._show:
            return await transfer

    def update(self, receipt: "Receipt") -> None:
        self.latest, note = receipt, f"{show_size(receipt.written)} in order"
        self._show([Row(receipt.name, receipt.seen, receipt.packets, note)])


def _print(receipt: "Receipt", as_json: bool) -> None:
    logger().debug("counted", heard=receipt.heard, dropped=receipt.dropped)
    if receipt.error:
        logger().error("failed", name=receipt.name, why=printable(receipt.error))
    with printing_result():
        if as_json:
            path = receipt.path and str(receipt.path)
            print_json({"ok": receipt.verified, **asdict(receipt), "path": path})
        elif receipt.verified and receipt.path:
            size, path = show_size(receipt.written), printable(str(receipt.path))
            if (files := receipt.files) is not None:
                size = f"{files:,} file{'s' * (files != 1)}, {size}"
            print(f"{path}: {size} in {receipt.seconds:.1f} s, SHA-256 verified")
        elif receipt.verified:
            logger().info("verified", bytes=receipt.written, sha256=receipt.sha256)
