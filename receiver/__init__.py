"""Receiving: `receive` downloads one transfer, and `receive_forever` one after another."""

from pacecast.receiver.receipt import Receipt
from pacecast.receiver.service import receive
from pacecast.receiver.standing import receive_forever

__all__ = ["Receipt", "receive", "receive_forever"]
