"""A few open files out of very many."""

import os
from collections import OrderedDict
from collections.abc import Callable


class Descriptors:
    """Opens files by their number, and keeps the ones that were used last.

    A descriptor stays good while fewer than `capacity` others are asked for.
    """

    def __init__(self, open_file: Callable[[int], int], capacity: int = 32) -> None:
        self._open_file, self._capacity = open_file, capacity
        self._open: OrderedDict[int, int] = OrderedDict()

    def __contains__(self, number: int) -> bool:
        return number in self._open

    def __getitem__(self, number: int) -> int:
        if (fd := self._open.get(number)) is not None:
            self._open.move_to_end(number)
            return fd
        fd = self._open[number] = self._open_file(number)
        if len(self._open) > self._capacity:
            os.close(self._open.popitem(last=False)[1])
        return fd

    def forget(self, number: int) -> None:
        if number in self._open:
            os.close(self._open.pop(number))

    def close(self) -> None:
        while self._open:
            os.close(self._open.popitem()[1])
