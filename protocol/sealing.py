"""Encryption and authentication of every datagram, with AES-256-GCM.

Rules:
- Each endpoint draws a 128-bit origin when it starts, and seals under a key derived from the
  shared key, the sender's origin and its own. No key is ever used by two endpoints or two runs.
- The nonce is the endpoint's own counter, so none repeats under a key.
- A counter opens once. A whole recorded transfer is refused by the handshake instead: it cannot
  echo the receiver's fresh id.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from pacecast.core import twin
from pacecast.protocol import limits, wire
from pacecast.protocol.codec import DataReader
from pacecast.protocol.errors import InputError, WireError
from pacecast.protocol.messages import Message

KEY_SIZE = 32
ORIGIN_SIZE = 16
_COUNTER_SIZE = 8
_TAG_SIZE = 16
_NONCE_PAD = bytes(12 - _COUNTER_SIZE)
_OVERHEAD = wire.HEADER.size + _COUNTER_SIZE + _TAG_SIZE
_REPLAY_WINDOW = 4096
_REPLAY_MASK = (1 << _REPLAY_WINDOW) - 1
_MAX_SENDERS = 64
_MAX_RECEIVER_RUNS = 2 * limits.MAX_ADMISSIONS

_Crypt = Callable[[bytes, bytes, bytes], bytes]


def _cipher(key: bytes, sender: bytes, receiver: bytes = b"") -> AESGCM:
    role = b"pacecast 1 receiver " if receiver else b"pacecast 1 sender"
    return AESGCM(HKDF(SHA256(), KEY_SIZE, salt=sender, info=role + receiver).derive(key))


class _Peer:
    """Opens the datagrams of one origin, each at most once."""

    def __init__(self, cipher: AESGCM) -> None:
        self._cipher = cipher
        self._newest = 0
        self._opened = 1  # bit i: counter _newest - i has been used

    def open(self, datagram: bytes, start: int) -> bytes:
        body = start + _COUNTER_SIZE
        counter = datagram[start:body]
        age = self._newest - int.from_bytes(counter)
        if age >= 0 and (age >= _REPLAY_WINDOW or self._opened >> age & 1):
            raise WireError("replayed")
        plain = self._cipher.decrypt(_NONCE_PAD + counter, datagram[body:], datagram[:start])
        if age >= 0:
            self._opened |= 1 << age
        else:
            self._advance(self._newest - age, 1)
        return plain

    def open_data(
        self, kind: int, transfer: int, datagrams: list[bytes], start: int
    ) -> list[bytes]:
        """A DataReader. Why it stopped is left for `decode` to say."""
        decrypt = self._cipher.decrypt
        bodies, newest, opened = open_newer(decrypt, kind, transfer, datagrams, start, self._newest)
        self._advance(newest, opened)
        if not bodies and _is_data(datagrams[start], kind, transfer):  # it may have been overtaken
            with suppress(WireError, InvalidTag):
                return [self.open(datagrams[start], wire.HEADER.size)]
        return bodies

    def _advance(self, newest: int, opened: int) -> None:
        shift, self._newest = min(newest - self._newest, _REPLAY_WINDOW), newest
        self._opened = (self._opened << shift | opened) & _REPLAY_MASK


def _is_data(datagram: bytes, kind: int, transfer: int) -> bool:
    ours = wire.has_header(datagram, kind | wire.SEALED, transfer)
    return ours and len(datagram) >= _OVERHEAD


def _seal(
    encrypt: _Crypt, kind: int, transfer: int, origin: bytes, counter: int, body: bytes
) -> bytes:
    length = _OVERHEAD + len(origin) + len(body)
    clear = (
        wire.HEADER.pack(wire.MAGIC, wire.VERSION, kind | wire.SEALED, length, transfer) + origin
    )
    nonce = counter.to_bytes(_COUNTER_SIZE)
    return clear + nonce + encrypt(_NONCE_PAD + nonce, body, clear)


@twin
def seal_data(
    encrypt: _Crypt, kind: int, transfer: int, bodies: list[bytes], first: int
) -> list[bytes]:
    """The sealed datagram of each body, with counters from `first` on."""
    return [_seal(encrypt, kind, transfer, b"", *each) for each in enumerate(bodies, first)]


@twin
def open_newer(
    decrypt: _Crypt, kind: int, transfer: int, datagrams: list[bytes], start: int, newest: int
) -> tuple[list[bytes], int, int]:
    """Open a transfer's slots of one type from `start` on, while authentic and in order.

    Returns the bodies, the newest counter, and a bit for each one used, by its age.
    """
    bodies, opened, body = [], 0, wire.HEADER.size + _COUNTER_SIZE
    with suppress(InvalidTag):
        for index in range(start, len(datagrams)):
            datagram = datagrams[index]
            clear, nonce = datagram[: wire.HEADER.size], datagram[wire.HEADER.size : body]
            if not (
                _is_data(datagram, kind, transfer) and (ahead := int.from_bytes(nonce) - newest) > 0
            ):
                break
            bodies.append(decrypt(_NONCE_PAD + nonce, datagram[body:], clear))
            newest, opened = newest + ahead, opened << ahead | 1 if ahead < _REPLAY_WINDOW else 1
    return bodies, newest, opened & _REPLAY_MASK


class _Seal:
    overhead = _OVERHEAD

    def __init__(self, key: bytes, origin: bytes) -> None:
        if len(key) != KEY_SIZE:
            raise InputError(f"a key has {KEY_SIZE} bytes: make one with `pacecast keygen`")
        self._key, self._origin = key, origin
        self._counter = 0

    def _encode(self, cipher: AESGCM, message: Message) -> bytes:
        kind, body = wire.pack_body(message)
        origin = b"" if kind in wire.SLOT_TYPES else self._origin
        self._counter += 1
        return _seal(cipher.encrypt, kind, message.transfer, origin, self._counter, body)

    def _header(self, datagram: bytes) -> tuple[int, int, int]:
        """The type, the transfer, and where the counter starts."""
        kind, transfer = wire.read_header(datagram)
        if not kind & wire.SEALED:
            wire.check_clear(datagram)
            raise wire.KeyMismatch("it uses no key, and there is a --key-file here")
        kind ^= wire.SEALED
        start = wire.HEADER.size + (0 if kind in wire.SLOT_TYPES else ORIGIN_SIZE)
        if len(datagram) < start + _COUNTER_SIZE + _TAG_SIZE:
            raise WireError("too short")
        return kind, transfer, start


class SenderSeal(_Seal):
    """A sender's codec. `origin` must be fresh random bytes."""

    def __init__(self, key: bytes, origin: bytes) -> None:
        super().__init__(key, origin)
        self._cipher = _cipher(key, origin)
        self._receivers: dict[bytes, _Peer] = {}

    def encode(self, message: Message) -> bytes:
        return self._encode(self._cipher, message)

    def encode_data(self, kind: int, transfer: int, bodies: list[bytes]) -> list[bytes]:
        first, self._counter = self._counter + 1, self._counter + len(bodies)
        return seal_data(self._cipher.encrypt, kind, transfer, bodies, first)

    def decode(self, datagram: bytes) -> Message:
        kind, transfer, start = self._header(datagram)
        origin = datagram[wire.HEADER.size : start]
        peer = self._receivers.get(origin)
        if peer is None:
            # Without an origin the key would be the sender's own, and its datagrams would open.
            if not origin or len(self._receivers) >= _MAX_RECEIVER_RUNS:
                raise WireError("unknown origin")
            peer = _Peer(_cipher(self._key, self._origin, origin))
        try:
            body = peer.open(datagram, start)
        except InvalidTag:
            raise WireError("not authentic") from None
        self._receivers[origin] = peer
        return wire.unpack_body(kind, transfer, body)


class ReceiverSeal(_Seal):
    """A receiver's codec, which learns each sender's origin from its announcements."""

    margins = 0, 0

    def __init__(self, key: bytes, origin: bytes) -> None:
        super().__init__(key, origin)
        self._senders: dict[int, tuple[_Peer, AESGCM]] = {}
        self._followed: int | None = None

    def encode(self, message: Message) -> bytes:
        if message.transfer not in self._senders:
            raise WireError("too many senders")  # it has been forgotten, until it announces again
        return self._encode(self._senders[message.transfer][1], message)

    def decode(self, datagram: bytes) -> Message:
        kind, transfer, start = self._header(datagram)
        if transfer not in self._senders:
            body = self._meet(kind, transfer, datagram, start)
        else:
            try:
                body = self._senders[transfer][0].open(datagram, start)
            except InvalidTag:
                raise WireError("not authentic") from None
        return wire.unpack_body(kind, transfer, body)

    def follow(self, kind: int, transfer: int) -> DataReader:
        self._followed = transfer
        return partial(self._senders[transfer][0].open_data, kind, transfer)

    def _meet(self, kind: int, transfer: int, datagram: bytes, start: int) -> bytes:
        if kind != wire.Type.ANNOUNCE:
            raise WireError("unknown origin")
        origin = datagram[wire.HEADER.size : start]
        peer = _Peer(_cipher(self._key, origin))
        try:
            body = peer.open(datagram, start)
        except InvalidTag:
            raise wire.KeyMismatch("its key is not the one in this --key-file") from None
        if len(self._senders) >= _MAX_SENDERS:
            del self._senders[next(other for other in self._senders if other != self._followed)]
        self._senders[transfer] = peer, _cipher(self._key, origin, self._origin)
        return body
