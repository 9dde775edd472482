"""The tables of who has asked to join, and who has.

Rules:
- A Join costs the sender one Welcome and a place in a bounded table. A receiver becomes a member
  only by echoing the Welcome's token, which a replay or a forged address cannot do.
- A member leaves by its own last word or by being dismissed, and is told so whenever it calls.
"""

import hmac
from collections.abc import Iterable, Iterator

from pacecast.protocol import limits
from pacecast.protocol.machine import Address
from pacecast.protocol.messages import Join, Reason, Status
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.membership.member import Member

_MAX_PENDING = 2 * limits.MAX_CROWD
_STRAGGLERS = 0.25  # how long the reports of a dead receiver may still arrive

_Key = tuple[int, str]


class Roster:
    def __init__(self, secret: bytes) -> None:
        self.members: list[Member] = []
        self.active: list[Member] = []
        self._secret = secret
        self._pending: dict[int, tuple[Join, Address]] = {}
        self._by_token: dict[int, Member] = {}
        self._by_identity: dict[_Key, list[Member]] = {}
        self._by_host: dict[_Key, list[Member]] = {}
        self._shared: dict[_Key, list[Member]] = {}  # the identities that several have had

    def __getitem__(self, token: int) -> Member | None:
        return self._by_token.get(token)

    def invite(self, join: Join, address: Address) -> int:
        """The token for a Welcome."""
        token = self._token(join.receiver, address[:2])
        # One that fell silent as it followed another sender of the same file may come back.
        while (member := self[token]) and member.reason in (Reason.SILENT, Reason.REPLACED):
            token = self._token(token)
        if token not in self._by_token:
            if len(self._pending) >= _MAX_PENDING:
                del self._pending[next(iter(self._pending))]
            self._pending[token] = join, address
        return token

    def _token(self, *facts: object) -> int:
        return int.from_bytes(hmac.digest(self._secret, repr(facts).encode(), "sha256")[:8])

    def invited(self, token: int) -> tuple[Join, Address] | None:
        return self._pending.get(token)

    def admit(self, token: int, mirror: Mirror, now: float) -> Member:
        join, address = self._pending.pop(token)
        member = Member(
            join=join,
            address=address,
            mirror=mirror,
            joined=now,
            last_report=now,
            last_progress=now,
        )
        self._by_token[token] = member
        self.members.append(member)
        self.active.append(member)
        self._index(member)
        return member

    def _index(self, member: Member) -> None:
        self._by_host.setdefault((member.join.host, member.address[0]), []).append(member)
        (kin := self._by_identity.setdefault(member.identity, [])).append(member)
        if len(kin) > 1:
            self._shared[member.identity] = kin

    def dismiss(self, member: Member, reason: Reason, now: float) -> None:
        if member.reason is None:
            self.active.remove(member)
        member.leave(reason, now)
        if reason == Reason.REPLACED:
            self.members.remove(member)
            self._by_identity[member.identity].remove(member)
            self._by_host[member.join.host, member.address[0]].remove(member)

    @property
    def admitted(self) -> int:
        """How many have ever been members."""
        return len(self._by_token)

    def forget_active(self) -> None:
        """As if those who have not left had never asked to join."""
        self._by_token = {t: m for t, m in self._by_token.items() if m.reason is not None}
        self.members = [member for member in self.members if member.reason is not None]
        self.active, self._pending = [], {}
        self._by_identity, self._by_host, self._shared = {}, {}, {}
        for member in self.members:
            self._index(member)

    @property
    def joins(self) -> list[Join]:
        """Of all who may be taking part."""
        return [m.join for m in self.active] + [join for join, _ in self._pending.values()]

    @property
    def present(self) -> int:
        """How many are taking part, or have their copy."""
        counted = {m for m in self.members if m.reason is None or m.status == Status.VERIFIED}
        return len(counted.difference(self._shadowed()))

    def has_served(self, join: Join, address: Address, now: float) -> bool:
        """Whether its host had a copy before this receiver started, and it is not resuming."""
        started = now - join.age_ms / 1000

        def others(members: Iterable[Member]) -> list[Member]:
            return [member for member in members if member.join.receiver != join.receiver]

        kin = others(self._by_identity.get((join.identity, address[0]), ()))
        if not kin and join.host:
            kin = others(self._by_host.get((join.host, address[0]), ()))
        done = any(m.status == Status.VERIFIED and m.last_report <= started for m in kin)
        return done and not join.again

    def superseded(self, silent_since: float) -> list[Member]:
        """The members that have been restarted."""
        return [
            member
            for member in self._shadowed()
            if member.reason is not None or member.last_report < silent_since
        ]

    def _shadowed(self) -> Iterator[Member]:
        """Those not heard from since another came with their identity. Clones share one, live."""
        for kin in self._shared.values():
            for member in kin[:-1]:
                quiet = member.last_report <= kin[-1].joined + _STRAGGLERS
                if quiet and (member.status != Status.VERIFIED or kin[-1].join.again):
                    yield member
