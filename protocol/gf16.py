"""Arithmetic in GF(2^16), for the erasure code. Addition is XOR.

A symbol's first half holds the high bytes of its elements, and its second half the low bytes.
"""

from functools import cache

POLYNOMIAL = 0x1100B
PERIOD = 0xFFFF
"""Of the powers of 2, and so the modulus of logarithms."""

Planes = tuple[bytes, bytes]
"""The high bytes and the low bytes of a run of symbols."""


@cache
def tables() -> tuple[list[int], list[int]]:
    """The powers of 2, and the logarithm of each element. That of zero is given as 0."""
    powers, logs, element = [0] * PERIOD, [0] * (PERIOD + 1), 1
    for log in range(PERIOD):
        powers[log], logs[element] = element, log
        element = element << 1 ^ (POLYNOMIAL if element & 0x8000 else 0)
    return powers, logs


def times(a: int, b: int) -> int:
    powers, logs = tables()
    return powers[(logs[a] + logs[b]) % PERIOD] if a and b else 0


def over(a: int, b: int) -> int:
    powers, logs = tables()
    return powers[logs[a] - logs[b]] if a else 0


def add_scaled(total: Planes, part: Planes, factor: int = 1) -> Planes:
    """total + factor * part, element by element."""
    if factor == 1:
        return _xor(total[0], part[0]), _xor(total[1], part[1])
    maps = (_byte_maps(factor & 0xFF00) ^ _byte_maps(factor & 0xFF)).to_bytes(1024)
    high, low = part
    return (
        _xor(total[0], high.translate(maps[:256]), low.translate(maps[256:512])),
        _xor(total[1], high.translate(maps[512:768]), low.translate(maps[768:])),
    )


@cache
def _byte_maps(factor: int) -> int:
    """What each high byte and each low byte adds to a product's high byte, and then to its low."""
    products = [times(factor, byte << shift) for shift in (8, 0) for byte in range(256)]
    return int.from_bytes(bytes(p >> 8 for p in products) + bytes(p & 255 for p in products))


def _xor(first: bytes, second: bytes, third: bytes = b"") -> bytes:
    total = int.from_bytes(first) ^ int.from_bytes(second)
    return (total ^ int.from_bytes(third) if third else total).to_bytes(len(first))
