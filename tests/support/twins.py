"""Both cores in one process, to compare them."""

import importlib
import os
import sys
from functools import cache
from types import SimpleNamespace
from unittest import mock

from pacecast import core

MODULES = {
    "batches": "channel.udp.batches",
    "buffer": "protocol.buffer",
    "content": "protocol.content",
    "decoder": "receiver.decoder",
    "erasure": "protocol.erasure",
    "field": "protocol.field",
    "flight": "sender.coding.flight",
    "limits": "protocol.limits",
    "lockstep": "sender.slots.lockstep",
    "mirror": "sender.coding.mirror",
    "paper": "sender.coding.paper",
    "pipelining": "sender.coding.pipelining",
    "plan": "sender.coding.plan",
    "sealing": "protocol.sealing",
    "store": "receiver.outputs.store",
    "trains": "protocol.trains",
}


def _modules():
    return SimpleNamespace(
        **{name: importlib.import_module(f"pacecast.{path}") for name, path in MODULES.items()}
    )


@cache
def compiled():
    """The package's modules, or None if the compiled core is not in use."""
    return _modules() if core._native else None


@cache
def python():
    """Second copies of them, imported with the compiled core off."""
    _modules()  # first, so that libraries are not imported, and then forgotten, with the copies
    with mock.patch.dict(sys.modules), mock.patch.dict(os.environ, PACECAST_PURE="1"):
        for name in [name for name in sys.modules if name.partition(".")[0] == "pacecast"]:
            del sys.modules[name]
        return _modules()


def outcome(function, *arguments):
    """What a call returns, or the name of what it raises."""
    try:
        return function(*arguments)
    except Exception as error:
        return type(error).__name__
