from pacecast.cli.logs import EventLog
from pacecast.protocol import Event


def test_a_recurring_error_is_rate_limited_and_counted(capsys):
    now = 0.0
    log = EventLog(clock=lambda: now)
    for step in range(1001):
        now = step / 100
        log(Event("cannot send", {"why": f"attempt {step}"}, warning=True))
    log(Event("something else"))
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 5 and "suppressed=997" in lines[3] and "something else" in lines[4]


def test_each_receiver_gets_its_own_line_but_not_in_a_crowd(capsys):
    log = EventLog()
    for number in range(1, 1000):
        log(Event("receiver verified", {"receiver": number}))
    assert len(capsys.readouterr().err.splitlines()) == 32 + 3
