"""What a receiver logs."""

from pacecast.protocol.events import Event, event


@event
class Listening(Event):
    text: str = "listening"
    address: str
    interface: str


@event
class SmallSocketBuffer(Event):
    text: str = "the kernel caps the socket buffer, which can cost speed at high rates"
    warning: bool = True
    bytes: int
    cure: str


@event
class Ignoring(Event):
    text: str = "ignoring a sender"
    warning: bool = True
    address: str
    why: str


@event
class Joined(Event):
    text: str = "joined"
    sender: str
    name: str
    size: int | None


@event
class Resuming(Event):
    text: str = "resuming"
    packets: int
    of: int


@event
class StartingAfresh(Event):
    text: str = "the partial file is of another source, or is damaged; starting afresh"
    warning: bool = True


@event
class Damaged(Event):
    text: str = "parts of the partial file are damaged; fetching them"
    warning: bool = True
    parts: int


@event
class Unrecorded(Event):
    text: str = "cannot record that this host has the transfer; only the sender will know"
    warning: bool = True
    cure: str = "set PACECAST_STATE_DIR to a folder that you can write to"


@event
class Unconfined(Event):
    text: str = "this system cannot keep other interfaces' datagrams out"
    warning: bool = True
    cure: str = "give each network its own group or port, or use --name or --key-file"


@event
class Repacked(Event):
    text: str = "the sender has started again with other packets"
    packet_size: int
    was: int


@event
class SmallSpool(Event):
    text: str = "the spool is small, so all receivers will go at the pace of the worst link"
    bytes: int
    folder: str


@event
class RiskySpool(SmallSpool):
    text: str = "the spool is small, and a one-way sender will not wait for it"
    warning: bool = True


@event
class OwnerLost(Event):
    text: str = "cannot keep the owner or group of the file that is replaced"
    warning: bool = True
    was: str
    cure: str = "run as root, or as that user"


@event
class Unstamped(Event):
    text: str = "cannot set some modes or times, as this file system or their owner forbids it"
    warning: bool = True
    first: str


@event
class PreserveUnused(Event):
    text: str = "--preserve has no effect"
    warning: bool = True
    why: str


@event
class NumberUnused(Event):
    text: str = "--number has no effect"
    warning: bool = True
    why: str = "the sender does not run an experiment"
