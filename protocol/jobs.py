"""Work that a state machine leaves to another thread, as it may block or take long."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Job(Generic[T]):
    def __init__(self, work: Callable[[], T], then: Callable[[T], None]) -> None:
        self._work, self._then = work, then
        self._error: Exception | None = None

    def run(self) -> None:
        """Do the work, in any thread."""
        try:
            self._result = self._work()
        except Exception as error:
            self._error = error

    def finish(self) -> None:
        """Take the result or raise the error, in the state machine's thread."""
        if self._error:
            raise self._error
        self._then(self._result)
