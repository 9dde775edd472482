"""The optional compiled core, and the one way in to it.

Rules:
- Everything is specified in Python. A function or class marked `@twin` has a namesake in the C
  files here, with the same arguments and results, which takes its place if it was built.
- The core keeps no policy, clock or file. Tests compare each twin with its specification.
"""

import importlib
import os
from contextlib import suppress
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")


def _load() -> tuple[ModuleType | None, str]:
    if os.environ.get("PACECAST_PURE", "0") not in ("", "0"):
        return None, "PACECAST_PURE is set"
    try:
        module = importlib.import_module("pacecast.core._native")
    except ModuleNotFoundError:
        return None, "not built: reinstall with a C compiler and Python's headers for more speed"
    except ImportError as error:
        return None, f"the compiled one does not load: {error}"
    # Only a checkout has the sources. Twins of other Python code would fail in strange ways.
    built = os.path.getmtime(module.__file__ or "")
    with suppress(NotADirectoryError), os.scandir(os.path.dirname(__file__)) as files:
        if any(file.name.endswith((".c", ".h")) and file.stat().st_mtime > built for file in files):
            return None, "the compiled one is older than its sources: install again"
    return module, ""


_native, _why_not = _load()


def twin(specification: T) -> T:
    """The compiled namesake of a function or class, or else the thing itself."""
    return getattr(_native, getattr(specification, "__name__", ""), specification)


def _describe() -> str:
    return f"compiled core, {_native.vectors()}" if _native else f"Python core, {_why_not}"


DESCRIPTION = _describe()
"""Which core runs, for `--version`."""

__all__: list[str] = []
