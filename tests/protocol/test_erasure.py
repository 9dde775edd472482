import hashlib
import re
from itertools import combinations
from pathlib import Path
from random import Random

import pytest

from pacecast.protocol.erasure import FIRST_POINT, POINTS, decode_block, encode_block, symbol_size

PAGE = (Path(__file__).parents[2] / "docs/protocol.md").read_text()


def times(a, b):
    product = 0
    for bit in range(16):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x1100B * (a >> 15)
    return product


def inverse(a):
    result = 1
    for _ in range(15):
        a = times(a, a)
        result = times(result, a)
    return result


def by_definition(packets, size, point):
    """A repair symbol as the protocol page gives it, with none of the package's arithmetic."""
    half = (size + 1) // 2
    sums = [0] * half
    for index in range(len(packets) // size):
        packet = packets[index * size : index * size + size] + b"\0"
        factor = inverse(point ^ index)
        for at in range(half):
            sums[at] ^= times(factor, packet[at] << 8 | packet[half + at])
    return bytes(total >> 8 for total in sums) + bytes(total & 255 for total in sums)


def restores(packets, size, missing, points):
    holed = bytearray(packets)
    for at in missing:
        holed[at * size : at * size + size] = b"\xee" * size
    found = decode_block(bytes(holed), size, missing, points, encode_block(packets, size, points))
    return found == b"".join(packets[at * size : at * size + size] for at in missing)


@pytest.mark.parametrize(("count", "size", "symbols"), [(1, 4, 3), (37, 5, 20), (70, 2, 40)])
def test_the_fast_way_gives_the_symbols_of_the_definition(count, size, symbols):
    packets = Random(count).randbytes(count * size)
    points = [FIRST_POINT, *range(40_000, 40_000 + symbols), FIRST_POINT + POINTS - 1]
    wanted = b"".join(by_definition(packets, size, point) for point in points)
    assert encode_block(packets, size, points) == wanted


def test_the_vectors_on_the_protocol_page():
    rows = re.findall(r"^\| `abc`, `def`, `ghi` \| (\d+) \| `(\w+)` \|", PAGE, re.M)
    assert len(rows) == 2
    for point, symbol in rows:
        assert encode_block(b"abcdefghi", 3, [int(point)]).hex() == symbol
        assert by_definition(b"abcdefghi", 3, int(point)).hex() == symbol
    packets = hashlib.shake_128(b"").digest(8192 * 2)
    symbols = encode_block(packets, 2, range(8192, 8192 + 1000))
    assert hashlib.sha256(symbols).hexdigest() in PAGE


def test_any_symbols_restore_any_packets_of_a_small_block():
    packets, points = Random(1).randbytes(4 * 3), [8192, 8193, 8200, 30_000, 65_535]
    for count in range(5):
        for missing in combinations(range(4), count):
            assert all(restores(packets, 3, missing, some) for some in combinations(points, count))


@pytest.mark.parametrize(
    ("count", "lost", "reach"), [(8192, 3, 3), (700, 300, 900), (90, 90, POINTS)]
)
def test_a_large_block_is_restored_from_no_more_than_it_lacks(count, lost, reach):
    random = Random(lost)
    points = random.sample(range(FIRST_POINT, FIRST_POINT + reach), lost)
    assert restores(random.randbytes(count * 9), 9, random.sample(range(count), lost), points)


@pytest.mark.parametrize(
    ("size", "missing", "points", "symbols"),
    [
        (0, [], [], 0),
        (5, [], [], 0),
        (4, [3], [8192], 1),
        (4, [0], [8191], 1),
        (4, [0], [65_536], 1),
        (4, [0, 0], [8192, 8193], 2),
        (4, [0, 1], [8192, 8192], 2),
        (4, [0, 1], [8192], 1),
        (4, [0], [8192], 2),
    ],
)
def test_nonsense_is_refused(size, missing, points, symbols):
    with pytest.raises(ValueError):
        decode_block(bytes(12), size, missing, points, bytes(symbols * symbol_size(size)))
