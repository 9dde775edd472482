"""Closed streams, and options that would do nothing."""

import os

import pytest

from support.needs import long_case
from support.processes import COMMAND, pacecast, start


def with_redirection(words):
    return ["sh", "-c", f'exec "$@" {words}', "sh", *COMMAND]


@pytest.mark.parametrize(
    "closed",
    ["<&- >&- 2>&-", "pipe", ">/dev/full 2>&1", *map(long_case, [">&-", "2>&-", ">/dev/full"])],
)
def test_closed_streams_do_not_fail_a_transfer(source, out, address, closed):
    reader, writer = os.pipe()
    os.close(reader)
    broken = {"stdout": writer, "stderr": writer}
    options = broken if closed == "pipe" else {"command": with_redirection(closed)}
    with (
        start("receive", "--listen", address, "--out", out, **options) as receiver,
        start("send", source, "--to", address, **options) as sender,
    ):
        os.close(writer)
        assert (sender.wait(60), receiver.wait(60)) == (0, 0)
    assert (out / source.name).read_bytes() == source.read_bytes()


def test_a_closed_standard_output_cannot_be_the_output(address):
    done = pacecast("receive", "--listen", address, "--out", "-", command=with_redirection(">&-"))
    assert done.returncode == 2 and "closed" in done.stderr


@pytest.mark.parametrize("option", ["--gilbert=0.1,0.5", long_case("--seed=1")])
def test_an_experiments_option_is_refused_on_a_real_network(source, address, option):
    done = pacecast("send", source, "--to", address, option)
    assert done.returncode == 2 and f"{option.split('=')[0]} is only for --clock" in done.stderr


def test_an_option_that_does_nothing_here_says_so(source, address):
    options = "--spool=1M", "--on-lag=drop", "--ttl=4"
    log = pacecast("send", source, "--to", address, "--wait=0.01", *options).stderr
    assert all(f"{option.split('=')[0]} has no effect" in log for option in options)


def test_verbose_adds_the_counts(source, out, address):
    with start("receive", "--listen", address, "--out", out, "-v") as receiver:
        assert "feedback_bytes=" in pacecast("send", source, "--to", address, "-v").stderr
        assert "heard=" in receiver.communicate(timeout=60)[1]


def test_help_leaves_the_experiments_options_out():
    shown = pacecast("send", "--help").stdout
    assert "--rate" in shown and not any(word in shown for word in ("--clock", "--mu", "--slots"))
    assert "--slots" in pacecast("simulate", "--help").stdout
