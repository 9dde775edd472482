from pacecast.cli import progress, tables
from pacecast.sender import Outcome, ReceiverOutcome


def crowd(state_of):
    rows = [
        ReceiverOutcome(
            number=n, name=f"[b]pc{n}", mu=0.9, heard=9, seen=n, delivered=0, rate=0,
            finished_slot=None, seconds=n / 10, state=state_of(n),
        )
        for n in range(1, 1001)
    ]  # fmt: skip
    return Outcome(receivers=tuple(rows), expected=1000, beta=(), slots=1, seconds=1, packets=1000)


def test_the_table_names_the_slowest_and_those_without_a_copy(capsys):
    outcome = crowd(lambda number: "failed" if number == 7 else "verified")
    tables.print_outcome(outcome)
    shown = capsys.readouterr().out
    assert "[b]pc7 " in shown and "[b]pc1000" in shown and "pc500" not in shown
    assert "999 of 1000 have a verified copy" in shown and shown.count("\n") < 20
    assert len(outcome.to_json()["receivers"]) == 1000


def test_many_failures_are_counted_by_cause(capsys):
    tables.print_outcome(crowd(lambda number: "failed" if number > 100 else "unconfirmed"))
    shown = capsys.readouterr().out
    assert "900 failed\n100 unconfirmed" in shown and shown.count("\n") < 50


def test_progress_has_a_row_for_all_and_one_for_each_straggler(monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "_log_lines", lambda: shown.extend)
    with progress.sender_progress(named=True) as update:
        update(crowd(lambda number: "verified" if number > 400 else "running"))
    assert shown[0] == ("all 1,000", 500, 1000, "400 running, 600 verified")
    assert [row.label for row in shown[1:3]] == ["rx1 [b]pc1", "rx2 [b]pc2"] and len(shown) == 6
