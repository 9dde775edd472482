"""The erasure code of block repair: Cauchy Reed-Solomon over GF(2^16).

Rules:
- A source block's packets lie at the points 0, 1, 2, ... The repair symbol at a point x, from
  FIRST_POINT on, is the sum of packet / (x + its point).
- Every square part of a Cauchy matrix has an inverse, so any n repair symbols restore any n
  packets. That inverse is a Cauchy matrix too, between two scalings.
- Both ways the work is thus `_sums`, which the additive FFT of Lin, Chung and Han (FOCS 2014)
  does in n log n steps.
"""

from collections.abc import Sequence
from functools import cache

from pacecast.core import twin
from pacecast.protocol.gf16 import PERIOD, Planes, add_scaled, over, tables, times
from pacecast.protocol.limits import MAX_BLOCK

FIRST_POINT = MAX_BLOCK
POINTS = (1 << 16) - FIRST_POINT
"""How many different repair symbols a block has."""


def symbol_size(packet_size: int) -> int:
    """A packet of odd size counts as padded with a zero."""
    return packet_size + packet_size % 2


@twin
def encode_block(packets: bytes | bytearray, size: int, points: Sequence[int]) -> bytes:
    """The repair symbols at these points, one after another, of packets of `size` bytes each."""
    _check(packets, size, (), points)
    return b"".join(map(b"".join, _sums(dict(enumerate(_cut(bytes(packets), size))), points)))


@twin
def decode_block(
    packets: bytes, size: int, missing: Sequence[int], points: Sequence[int], repairs: bytes
) -> bytes:
    """The missing packets, from as many repair symbols. What lies in their places is ignored."""
    _check(packets, size, missing, points)
    if len(missing) != len(points) or len(repairs) != len(points) * symbol_size(size):
        raise ValueError("each missing packet needs one repair symbol")
    known = dict(enumerate(_cut(packets, size)))
    zero = (bytes(symbol_size(size) // 2),) * 2
    known |= dict.fromkeys(missing, zero)
    symbols = _cut(repairs, symbol_size(size))
    rests = {
        point: add_scaled(zero, add_scaled(symbol, share), _weight(point, missing, points))
        for point, symbol, share in zip(points, symbols, _sums(known, points), strict=True)
    }
    return b"".join(
        b"".join(add_scaled(zero, total, _weight(point, points, missing)))[:size]
        for point, total in zip(missing, _sums(rests, missing), strict=True)
    )


def _check(
    packets: bytes | bytearray, size: int, missing: Sequence[int], points: Sequence[int]
) -> None:
    if size < 1 or len(packets) % size or not 0 < (count := len(packets) // size) <= MAX_BLOCK:
        raise ValueError("that is not a block of packets")
    for given, start, stop in (missing, 0, count), (points, FIRST_POINT, FIRST_POINT + POINTS):
        if len(set(given)) < len(given) or not all(start <= point < stop for point in given):
            raise ValueError("a point is out of range, or is given twice")


def _cut(data: bytes, size: int) -> list[Planes]:
    half = symbol_size(size) // 2
    return [
        (data[at : at + half], data[at + half : at + size].ljust(half, b"\0"))
        for at in range(0, len(data), size)
    ]


def _weight(point: int, above: Sequence[int], below: Sequence[int]) -> int:
    """The product of its distances to some points, over that to others. Its own is left out."""
    powers, logs = tables()
    log = sum([logs[point ^ other] for other in above])
    return powers[(log - sum([logs[point ^ other] for other in below])) % PERIOD]


def _sums(symbols: dict[int, Planes], targets: Sequence[int]) -> list[Planes]:
    """For each target x, the sum of symbol / (x + its point).

    Points are taken in aligned chunks. Seen from another chunk, a chunk's sum is the polynomial
    through its symbols, times a constant. So the polynomials are added first, and evaluated once.
    """
    if not targets:
        return []
    level = min(range(MAX_BLOCK.bit_length()), key=lambda level: _cost(level, [*symbols], targets))
    length, half = 1 << level, len(next(iter(symbols.values()))[0])
    zero = bytes(half), bytes(half)
    polynomials = {
        start: _interpolate([symbols.get(start + at, zero) for at in range(length)], start)
        for start in _chunks([*symbols], level)
    }
    values: dict[int, Planes] = {}
    for start in _chunks(targets, level):
        total = bytes(half * length), bytes(half * length)
        for other, polynomial in polynomials.items():
            factor = over(_slope(level), _vanishing(level, start ^ other))
            total = add_scaled(total, polynomial, factor)
        values.update(enumerate(_evaluate(total, level, start), start))
    return [values[target] for target in targets]


def _chunks(points: Sequence[int], level: int) -> set[int]:
    return {point >> level << level for point in points}


def _cost(level: int, points: Sequence[int], targets: Sequence[int]) -> int:
    sources, sinks = len(_chunks(points, level)), len(_chunks(targets, level))
    return ((sources + sinks) * level + 2 * sources * sinks) << level


def _interpolate(symbols: list[Planes], start: int) -> Planes:
    """The coefficients of the polynomial that has these values from the point `start` on."""
    if not (half := len(symbols) // 2):
        return symbols[0]
    lower = _interpolate(symbols[:half], start)
    upper = add_scaled(_interpolate(symbols[half:], start + half), lower)
    lower = add_scaled(lower, upper, _twiddle(half.bit_length() - 1, start))
    return lower[0] + upper[0], lower[1] + upper[1]


def _evaluate(polynomial: Planes, level: int, start: int) -> list[Planes]:
    """The reverse of `_interpolate`, for 2^level points."""
    if not level:
        return [polynomial]
    (high, low), level = polynomial, level - 1
    middle = len(high) // 2
    upper = high[middle:], low[middle:]
    lower = add_scaled((high[:middle], low[:middle]), upper, _twiddle(level, start))
    upper = add_scaled(upper, lower)
    return _evaluate(lower, level, start) + _evaluate(upper, level, start + (1 << level))


def _twiddle(level: int, start: int) -> int:
    return over(_vanishing(level, start), _vanishing(level, 1 << level))


def _vanishing(level: int, point: int) -> int:
    """The value of the product of (x + p) over all p below 2^level."""
    for step in _steps()[:level]:
        point = times(point, point ^ step)
    return point


def _slope(level: int) -> int:
    """The derivative of that product, which is constant."""
    return times(_slope(level - 1), _steps()[level - 1]) if level else 1


@cache
def _steps() -> list[int]:
    """`_vanishing(level, 2^level)` for each level."""
    values, steps = [1 << level for level in range(16)], []
    for level in range(16):
        steps.append(values[level])
        values = [times(value, value ^ steps[-1]) for value in values]
    return steps
