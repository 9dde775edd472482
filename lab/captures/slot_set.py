"""A set of slot numbers at about a bit each, however far apart its runs lie."""

from collections.abc import Iterator

from pacecast.protocol.errors import InputError

_WIDTH = 2048
_MASK = (1 << _WIDTH) - 1
_MAX_CHUNKS = 1 << 20  # about 400 MB, and some 500 million slots and receivers


class Allowance:
    """The memory that all the sets of one capture may take."""

    def __init__(self, name: str) -> None:
        self._name, self._left = name, _MAX_CHUNKS

    def spend(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise InputError(f"{self._name} has too many slots: split it with editcap -c")


class SlotSet:
    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._chunks: dict[int, int] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __contains__(self, slot: int) -> bool:
        return bool(self._chunks.get(slot // _WIDTH, 0) >> slot % _WIDTH & 1)

    def __iter__(self) -> Iterator[int]:
        for index in sorted(self._chunks):
            digits = enumerate(f"{self._chunks[index]:b}"[::-1], index * _WIDTH)
            yield from (slot for slot, digit in digits if digit == "1")

    @property
    def first(self) -> int:
        """The lowest slot, or 0 if there is none."""
        return next(iter(self), 0)

    @property
    def last(self) -> int:
        """The highest slot, or 0 if there is none."""
        index = max(self._chunks, default=0)
        return index * _WIDTH + self._chunks.get(index, 1).bit_length() - 1

    def add(self, slot: int) -> None:
        self._merge(slot // _WIDTH, 1 << slot % _WIDTH)

    def add_bitmap(self, newest: int, span: int, bitmap: int) -> None:
        """Add slot `newest` - i for each bit i of a report's bitmap."""
        index, shift = divmod(newest - span + 1, _WIDTH)
        bits = int(f"{bitmap:0{span}b}"[::-1], 2) << shift
        while bits:
            self._merge(index, bits & _MASK)
            index, bits = index + 1, bits >> _WIDTH

    def shared(self, other: "SlotSet") -> int:
        """How many are in both sets."""
        return sum((bits & other._chunks.get(i, 0)).bit_count() for i, bits in self._chunks.items())

    def after(self, slot: int) -> int:
        """How many are higher than that one."""
        chunks = self._chunks.items()
        return sum((bits >> max(0, slot + 1 - i * _WIDTH)).bit_count() for i, bits in chunks)

    def _merge(self, index: int, bits: int) -> None:
        old = self._chunks.get(index, 0)
        if fresh := bits & ~old:
            if not old:
                self._allowance.spend()
            self._chunks[index] = old | fresh
            self._count += fresh.bit_count()
