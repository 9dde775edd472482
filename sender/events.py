"""What a sender logs."""

from pacecast.protocol.events import Event, event


@event
class Waiting(Event):
    text: str = "waiting for receivers"
    receivers: int
    to: str
    interface: str
    address: str
    mtu: int


@event
class Announcing(Event):
    text: str = "announcing"
    to: str
    interface: str
    address: str
    mtu: int


@event
class Sending(Event):
    text: str = "sending"
    receivers: int


@event
class SendingOneWay(Event):
    text: str = "sending one way; nothing will be known of any receiver"


@event
class Repairing(Event):
    text: str = "repairing with"
    repair: str
    why: str


@event
class Incomplete(Event):
    text: str = "starting without everyone"
    warning: bool = True
    joined: int
    expected: int


@event
class Refused(Event):
    text: str = "refused a receiver"
    warning: bool = True
    address: str
    why: str


@event
class MemberEvent(Event):
    receiver: int
    name: str
    address: str


@event
class Joined(MemberEvent):
    text: str = "receiver joined"


@event
class Replaced(MemberEvent):
    text: str = "receiver left or was restarted"


@event
class Verified(MemberEvent):
    text: str = "receiver verified"


@event
class Lost(MemberEvent):
    text: str = "receiver lost"
    warning: bool = True
    why: str


@event
class UsingUnicast(MemberEvent):
    text: str = "multicast does not reach a receiver; using unicast"
    warning: bool = True


@event
class Flooding(MemberEvent):
    text: str = "flooding a receiver's narrow link"
    warning: bool = True
    cure: str = "if others need that link, serve this receiver separately or set --rate"


@event
class Refitted(Event):
    text: str = "a path is narrow; offering smaller packets"
    to: str
    mtu: int


@event
class Fragmenting(Event):
    text: str = "a path is too narrow for the packets; sending it fragments"
    warning: bool = True
    to: str
    mtu: int
    cure: str


@event
class SmallSpool(Event):
    text: str = "the spool is smaller than --spool, as TMPDIR has no more room"
    warning: bool = True
    bytes: int


@event
class TtlUnused(Event):
    text: str = "--ttl has no effect"
    warning: bool = True
    why: str = "it is for multicast, and no --to is a group"
