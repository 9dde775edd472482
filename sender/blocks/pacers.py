"""The few of a crowd who report often, and with ACKs, for the rate controller to steer by.

Any receiver shows the queue that all share, unless a narrower link of its own hides it. So seats go
to whoever reports next, and now and then the slowest to answer makes room for another.
"""

from pacecast.protocol.messages import Report
from pacecast.sender.live.audience import Respondent
from pacecast.sender.live.feedback import Feedback, silence
from pacecast.sender.live.history import SentHistory
from pacecast.sender.live.rate import RateController
from pacecast.sender.membership.member import Member

SEATS = 4
_ROTATION = 2.0
_PATIENCE = 0.25


class Pacers:
    def __init__(self, controller: RateController) -> None:
        self.sent = SentHistory()
        self.seated: dict[Member, Feedback] = {}
        self._controller = controller
        self._rotated = 0.0
        self._ousted: Member | None = None

    @property
    def respondents(self) -> list[Respondent]:
        return list(self.seated.items())

    def settled(self, now: float) -> int:
        """The newest slot whose answer is no longer waited for."""
        answered = min([feedback.reported for feedback in self.seated.values()], default=0)
        patience = max([feedback.patience for feedback in self.seated.values()], default=_PATIENCE)
        return max(answered, self.sent.newest_by(now - patience))

    def hear(self, member: Member, report: Report, listening: bool, now: float) -> bool:
        """Take a report. Returns whether it has just been seated."""
        if not listening:
            self.unseat(member)
        elif feedback := self.seated.get(member):
            feedback.time(report, self.sent, now)
            if sample := feedback.sample(report, self.sent, now):
                self._controller.observe(member, sample, now)
            feedback.reported = max(feedback.reported, report.slot)
        elif len(self.seated) < SEATS and member is not self._ousted:
            self.seated[member] = Feedback(member.mirror, report.slot)
            return True
        return False

    def review(self, crowd: int, report_interval: float, now: float) -> None:
        for member in list(self.seated):
            if member.reason is not None or now - member.last_report > 2 * silence(report_interval):
                self.unseat(member)
        if now >= self._rotated + _ROTATION or crowd <= SEATS:
            self._rotated, self._ousted = now, None
            if crowd > len(self.seated) == SEATS:
                self._ousted = max(self.seated, key=lambda member: self.seated[member].delay)
                self.unseat(self._ousted)

    def unseat(self, member: Member) -> None:
        if self.seated.pop(member, None):
            self._controller.forget(member)
