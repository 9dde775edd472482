"""Writes the datagrams that pass a UDP socket as pcapng, with their IP and UDP headers."""

import os
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from dpkt import pcapng

from pacecast.channel.notation import shown_path
from pacecast.channel.udp.addresses import family_of, ip_of
from pacecast.protocol.errors import InputError, TransferError
from pacecast.protocol.machine import Address

_RAW_IP = 101
_SNAP_LENGTH = 1 << 18
_HOPS = 64
_IPV4 = struct.Struct(">BxHxxHBBH8s")
_IPV6 = struct.Struct(">IHBB32s")
_UDP = struct.Struct(">HHHH")
_DO_NOT_FRAGMENT = 0x4000
# dpkt writes in the byte order of the host.
_COMMENTED = (
    (pcapng.PcapngOptionLE, pcapng.EnhancedPacketBlockLE)
    if sys.byteorder == "little"
    else (pcapng.PcapngOption, pcapng.EnhancedPacketBlock)
)


class Capture:
    """A capture file, which is valid after each `flush`."""

    def __init__(
        self, path: str | os.PathLike[str], clock: Callable[[], float] = time.time
    ) -> None:
        self._clock = clock
        self._fault = f"cannot write the capture {shown_path(path)}"
        try:
            self._file = open(path, "wb", buffering=1 << 20)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{self._fault} ({error.strerror}): choose another --pcap") from None
        self._writer = pcapng.Writer(self._file, snaplen=_SNAP_LENGTH, linktype=_RAW_IP)
        self._packets: list[tuple[float, bytes]] = []

    def received(self, local: Address, peer: Address, datagram: bytes, comment: str = "") -> None:
        packet = ip_packet(peer, _facing(local, peer), datagram)
        if not comment:
            self._packets.append((self._clock(), packet))
            return
        option, block = _COMMENTED
        options = [option(code=pcapng.PCAPNG_OPT_COMMENT, text=comment), option()]
        with self._writing():
            self._writer.writepkt(block(pkt_data=packet, opts=options), self._clock())

    def sent(self, local: Address, peer: Address, datagrams: list[bytes]) -> None:
        now, source = self._clock(), _facing(local, peer)
        self._packets += [(now, ip_packet(source, peer, datagram)) for datagram in datagrams]

    def flush(self) -> None:
        with self._writing():
            self._file.flush()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            with suppress(OSError):  # the flush has said it
                self._file.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        packets, self._packets = self._packets, []
        try:
            if packets:
                self._writer.writepkts(packets)
            yield
        except OSError as error:
            cure = "make room, or choose another --pcap"
            raise TransferError(f"{self._fault} ({error.strerror}): {cure}") from None


def ip_packet(source: Address, destination: Address, datagram: bytes) -> bytes:
    """The IP packet of a datagram. dpkt's classes take several times as long as the relay."""
    hosts = _packed(source[0]) + _packed(destination[0])
    ports, length, udp = (source[1], destination[1]), _UDP.size + len(datagram), socket.IPPROTO_UDP
    checksum = _checksum(hosts + _UDP.pack(*ports, length, 0) + datagram, udp + length)
    segment = _UDP.pack(*ports, length, checksum) + datagram
    if family_of(source) == socket.AF_INET6:
        return _IPV6.pack(6 << 28, length, udp, _HOPS, hosts) + segment
    fields = 0x45, _IPV4.size + length, _DO_NOT_FRAGMENT, _HOPS, udp
    return _IPV4.pack(*fields, _checksum(_IPV4.pack(*fields, 0, hosts)) % 0xFFFF, hosts) + segment


def _checksum(data: bytes, extra: int = 0) -> int:
    # The ones' complement sum of the 16-bit words is the whole number modulo 2**16 - 1.
    return 0xFFFF - ((int.from_bytes(data) << len(data) % 2 * 8) + extra) % 0xFFFF


@lru_cache(maxsize=1024)
def _packed(host: str) -> bytes:
    return ip_of((host,)).packed


@lru_cache(maxsize=1024)
def _facing(local: Address, peer: Address) -> Address:
    """A socket's address as `peer` sees it, which for a wildcard the routes decide."""
    if ip_of(local).is_unspecified:
        with suppress(OSError), socket.socket(family_of(peer), socket.SOCK_DGRAM) as probe:
            probe.connect(peer)
            return probe.getsockname()[0], local[1]
    return local
