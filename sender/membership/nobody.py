"""The group of a one-way transfer, in which nobody can join."""

from pacecast.protocol.machine import Address
from pacecast.protocol.messages import Join
from pacecast.sender.events import SendingOneWay
from pacecast.sender.membership.group import Group


class Nobody(Group):
    def invite(self, join: Join, address: Address, now: float) -> None:
        self._events.drop("unexpected")

    def start(self, waited: float, now: float) -> bool:
        self._events.emit(SendingOneWay())
        return True

    @property
    def finished(self) -> bool:
        return self._transmitter.scheduler.finished

    @property
    def least_written(self) -> int:
        """Whatever will not be sent again can leave the spool."""
        one_way = self._transmitter.scheduler.one_way
        return one_way.passed if one_way else 0
