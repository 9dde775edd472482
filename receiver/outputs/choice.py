"""Which output an offer goes to."""

import os
from pathlib import Path

from pacecast.protocol.events import EventQueue
from pacecast.protocol.machine import printable
from pacecast.protocol.messages import Announce, Attributes, Content, Status
from pacecast.receiver.events import PreserveUnused
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.device import Device
from pacecast.receiver.outputs.file import ExistingFile, NewFile
from pacecast.receiver.outputs.names import BAD_NAME, portable_name, safe_name
from pacecast.receiver.outputs.output import Output, shown
from pacecast.receiver.outputs.pattern import PatternCheck
from pacecast.receiver.outputs.pipe import Pipe
from pacecast.receiver.outputs.tree.output import Tree


def open_output(
    offer: Announce,
    events: EventQueue,
    target: Path | None,
    overwrite: bool = False,
    sink_fd: int | None = None,
    preserve: bool = False,
) -> Output:
    """`target` is a file, a folder or a block device, or None for a sink."""
    if offer.content == Content.PATTERN:
        return _opened(PatternCheck(), offer, events)
    if offer.content == Content.TREE:
        if target is None or (target.exists() and not target.is_dir()):
            text = f"the sender offers a tree of files, {printable(offer.name)}"
            raise Failure(Status.CANNOT_WRITE, f"{text}: name a folder with --out")
        return _opened(Tree(target, overwrite), offer, events)
    attributes = offer.attributes if preserve else None
    if preserve and (target is None or target.is_block_device()):
        events.emit(PreserveUnused(why="the output is not a file"))
    elif preserve and not attributes:
        events.emit(PreserveUnused(why="the source is a stream, or the sender is too old"))
    if target is None:
        return _opened(Pipe(sink_fd), offer, events)
    if target.is_block_device():
        return _opened(Device(target), offer, events)
    # A file that the user named is theirs to replace; one that the sender named is not.
    theirs = not target.is_dir()
    path = target if theirs else target / safe_name(offer.name)
    try:
        return _opened(_named(path, overwrite or theirs, attributes), offer, events)
    except OSError as error:
        if error.errno not in BAD_NAME or portable_name(path.name) == path.name:
            raise
        if theirs:
            text = f"cannot make {shown(path)} ({error.strerror}): if this file system cannot "
            raise Failure(Status.CANNOT_WRITE, f"{text}spell it, choose another --out") from None
    return _opened(_named(target / portable_name(path.name), overwrite, attributes), offer, events)


def _named(path: Path, overwrite: bool, attributes: Attributes | None) -> Output:
    taken = os.path.lexists(path) and not overwrite
    return ExistingFile(path, attributes) if taken else NewFile(path, overwrite, attributes)


def _opened(output: Output, offer: Announce, events: EventQueue) -> Output:
    try:
        output.open(offer, events)
    except BaseException:
        output.close()
        raise
    return output
