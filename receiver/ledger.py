"""The transfers that this host has completed, so that the next command does not take one again.

Rules:
- A receiver reads the ledger once, as it starts. So those that run side by side never see each
  other's entries, and one that starts after another has ended always does.
- An entry is an empty file, which needs no lock and no free space. Version 1 names it
  `v1-HOST-TRANSFER-done`, or `v1-HOST-TRANSFER-IDENTITY` while that output has only begun.
- An output that has begun a transfer may resume it, whoever else has finished meanwhile.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_DONE = "done"
_MAX_ENTRIES = 1024


class Ledger:
    """`former` are ids that the host may have had before. Any call may block."""

    def __init__(
        self, folders: Iterable[Path], host: int, identity: int, former: Iterable[int] = ()
    ) -> None:
        self._folders = list(folders)
        self._prefixes = tuple(f"v1-{each:016x}-" for each in (host, *former))
        self._own = f"{identity:016x}"

    def completed(self) -> frozenset[int]:
        marked: dict[str, set[int]] = {_DONE: set(), self._own: set()}
        for folder in self._folders:
            for name in _names(folder, self._prefixes):
                with suppress(KeyError, ValueError):
                    _, _, transfer, mark = name.split("-")
                    marked[mark].add(int(transfer, 16))
        return frozenset(marked[_DONE] - marked[self._own])

    def begin(self, transfer: int) -> None:
        self._enter(self._name(transfer, self._own))

    def complete(self, transfers: Iterable[int]) -> bool:
        """Returns whether that could be recorded."""
        recorded = True
        for transfer in transfers:
            recorded &= self._enter(self._name(transfer, _DONE))
            for folder in self._folders:
                with suppress(OSError):
                    (folder / self._name(transfer, self._own)).unlink()
        return recorded

    def _name(self, transfer: int, mark: str) -> str:
        return f"{self._prefixes[0]}{transfer:08x}-{mark}"

    def _enter(self, name: str) -> bool:
        for folder in self._folders:
            with suppress(OSError):
                (folder / name).touch()
                _prune(folder)
                return True
        return False


def _names(folder: Path, prefix: str | tuple[str, ...]) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name.startswith(prefix)]
    except OSError:
        return []


def _prune(folder: Path) -> None:
    if len(names := _names(folder, "v1-")) > _MAX_ENTRIES:
        with suppress(OSError):  # another receiver is at it too
            names.sort(key=lambda name: (folder / name).stat().st_mtime_ns)
            for name in names[: -_MAX_ENTRIES // 2]:
                (folder / name).unlink()
