"""Signed offers: Ed25519 over an Announce, which has the digest of the content.

Rules:
- An offer proves itself, so this needs no handshake and no return path.
- All of an Announce is signed but what changes while a transfer runs.
"""

import base64
import hashlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache

from pacecast.protocol import wire
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Announce, Signature

SSH_PREFIX = b"\0\0\0\x0bssh-ed25519\0\0\0\x20"
"""What precedes a public key in OpenSSH's encoding."""
_CONTEXT = b"pacecast 1 offer\0"  # nothing that SSH signs starts so, and the keys may be the same


class Untrusted(WireError):
    """No trusted key has signed an offer."""


class Signer:
    """`sign` makes the signature of any bytes, for the public `key`."""

    def __init__(self, key: bytes, sign: Callable[[bytes], bytes]) -> None:
        self.key, self._sign = key, lru_cache(1)(sign)

    def signed(self, offer: Announce) -> Announce:
        return replace(offer, signature=Signature(self.key, self._sign(statement(offer))))


def statement(offer: Announce) -> bytes:
    """The bytes that are signed."""
    lasting = replace(offer, report_ms=0, slot=0, lookback=0, signature=None, padding=0)
    if not offer.final:
        lasting = replace(lasting, size=0, packets=0)
    return _CONTEXT + offer.transfer.to_bytes(4) + wire.pack_body(lasting)[1]


def check_trust(offer: Announce, keys: Collection[bytes] | None) -> None:
    """Raise Untrusted unless one of the keys has signed it. None takes any offer."""
    if keys is None:
        return
    if not offer.signature:
        raise Untrusted("its offer is not signed, and there is a --trust here: give it --sign")
    if offer.signature.key not in keys:
        key = fingerprint(offer.signature.key)
        raise Untrusted(f"its offer is signed by a key that is not in --trust: {key}")
    if not is_authentic(offer):
        raise Untrusted("its offer has been altered since it was signed, or is forged")


def is_authentic(offer: Announce) -> bool:
    """Whether the key that it names has signed it."""
    return offer.signature is not None and _verify(*offer.signature, statement(offer))


def fingerprint(key: bytes) -> str:
    """As `ssh-keygen -l` shows it."""
    digest = hashlib.sha256(SSH_PREFIX + key).digest()
    return f"SHA256:{base64.b64encode(digest).decode().rstrip('=')}"


@lru_cache(16)  # an offer is repeated many times a second
def _verify(key: bytes, signature: bytes, signed: bytes) -> bool:
    from cryptography.exceptions import InvalidSignature  # only now, as it is slow to load
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, signed)
    except (InvalidSignature, ValueError):
        return False
    return True
