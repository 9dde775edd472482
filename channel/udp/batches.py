"""Many datagrams in one call, with Linux's segmentation offload and GRO.

Python has no recvmmsg or sendmmsg, so these make a system call for each; their twins make one.
"""

import fcntl
import socket
import struct
import sys
import time
from contextlib import suppress
from itertools import islice, takewhile

from pacecast.core import twin
from pacecast.protocol.machine import Address, Batch

READS = 64
READ_SIZE = 65_536 + 1536  # not a power of two, or all the reads would share a few cache sets
_SOL_UDP, _UDP_SEGMENT, _UDP_GRO = 17, 103, 104
_MAX_SEGMENTS = 64
_MAX_SUPERPACKET = 65_000
_SIOCGSTAMP = 0x8906
_TIMEVAL = struct.Struct("ll")


def enable_gro(sock: socket.socket) -> None:
    with suppress(OSError):
        sock.setsockopt(_SOL_UDP, _UDP_GRO, 1)


@twin
def receive_batch(sock: socket.socket, space: memoryview) -> Batch:
    """What up to READS reads give. `space` is scratch memory of READS * READ_SIZE bytes."""
    batch: Batch = []
    with suppress(BlockingIOError):
        for _ in range(READS):
            data, joined, _, address = sock.recvmsg(READ_SIZE, 32)
            if not batch or batch[-1][0] != address:
                batch.append((address, []))
            if joined:
                size = int.from_bytes(joined[0][2], sys.byteorder)
                batch[-1][1].extend([data[at : at + size] for at in range(0, len(data), size)])
            else:
                batch[-1][1].append(data)
    return batch


@twin
def send_batch(sock: socket.socket, datagrams: list[bytes], address: Address, offload: bool) -> int:
    """Send the first of some datagrams, and perhaps more. Returns how many; OSError if none."""
    size = len(datagrams[0])
    most = min(_MAX_SEGMENTS, _MAX_SUPERPACKET // size) if offload and size else 1
    alike = list(takewhile(lambda other: len(other) == size, islice(datagrams, max(1, most))))
    segments = [(_SOL_UDP, _UDP_SEGMENT, struct.pack("@H", size))] if len(alike) > 1 else []
    sock.sendmsg(alike, segments, 0, address)
    return len(alike)


def age(sock: socket.socket) -> float:
    """How long ago the last datagram that was read reached this host, or 0 if unknown."""
    try:
        seconds, micros = _TIMEVAL.unpack(fcntl.ioctl(sock, _SIOCGSTAMP, bytes(_TIMEVAL.size)))
    except OSError:
        return 0.0
    return max(0.0, time.time() - float(seconds + micros / 1e6))
