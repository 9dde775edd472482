"""`receive --forever` as a real process."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from support.gate import Gate, journaled
from support.processes import pacecast, read_until, start, wait_for
from support.site import GROUP, Site, ended, stop


@contextmanager
def standing(address, out, *options):
    with start("receive", "--forever", "--listen", address, "--out", out, *options) as receiver:
        read_until(receiver.stderr, "listening")
        yield receiver


def line(receiver):
    return json.loads(receiver.stdout.readline())


def send(source, address, *options):
    return pacecast("send", source, "--to", address, *options).returncode


@pytest.mark.long("several processes")
def test_each_transfer_gets_a_line_and_a_signal_ends_it_quietly(source, out, address):
    (out / "taken").write_text("mine")
    with standing(address, out, "--json") as receiver:
        for name, ok in ("first", True), ("taken", False), ("last", True):
            assert send(source, address, "--name", name) == (not ok)
            result = line(receiver)
            assert (result["name"], result["ok"], result["verified"]) == (name, ok, ok)
            assert result["error"] is None if ok else "--overwrite" in result["error"]
        receiver.terminate()
        stdout, log = ended(receiver, 0)
    assert not stdout and "listening" not in log
    assert (out / "first").read_bytes() == (out / "last").read_bytes() == source.read_bytes()
    assert (out / "taken").read_text() == "mine"


@pytest.mark.long("several processes")
def test_a_signal_during_a_transfer_is_told_to_both_ends(source, out, address):
    with (
        standing(address, out, "--json") as receiver,
        Gate(address, 0.5) as gate,
        start("send", source, "--to", gate.address, "--rate=20M") as sender,
    ):
        wait_for(lambda: journaled(out))
        receiver.terminate()
        result = json.loads(ended(receiver, 128 + signal.SIGTERM)[0])
        assert "interrupted" in ended(sender, 1)[0]
    assert (result["ok"], result["name"], result["error"]) == (False, source.name, "interrupted")
    assert journaled(out) and not (out / source.name).exists()


@pytest.mark.long("several processes")
def test_a_pipe_gets_whole_transfers_and_is_closed_after_a_broken_one(tmp_path, address):
    (tmp_path / "whole").write_text("whole\n")
    with standing(address, "-") as receiver:
        for _ in range(2):
            assert send(tmp_path / "whole", address) == 0
            assert receiver.stdout.readline() == "whole\n"
        with start("send", "-", "--to", address, stdin=subprocess.PIPE) as sender:
            print("part", file=sender.stdin, flush=True)
            assert receiver.stdout.readline() == "part\n"
            sender.terminate()
            assert "has part of it" in ended(receiver, 1)[1]


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--number=1", "--forever"), ("--interface=nonesuch", "nonesuch"), ("--out=/no/such", "/no")],
)
def test_a_mistake_ends_it_at_the_start(out, address, option, cause):
    done = pacecast("receive", "--forever", "--listen", address, "--out", out, option)
    assert done.returncode == 2 and cause in done.stderr


def test_no_second_signal_spoils_a_quiet_end(out, address):
    with standing(address, out) as receiver:
        while receiver.poll() is None:
            receiver.terminate()
            time.sleep(0.0005)
        ended(receiver, 0)


@pytest.mark.long("it takes two transfers")
def test_a_full_log_does_not_end_it(source, out, address):
    receiving = "receive", "--forever", "--listen", address, "--out", out
    with open("/dev/full", "w") as full, start(*receiving, stdout=full) as receiver:
        for name in "ab":
            send(source, address, f"--name={name}")
            read_until(receiver.stderr, "cannot print the result")
        receiver.terminate()
        ended(receiver, 0)


@pytest.mark.long("several processes")
def test_a_folder_that_has_gone_is_not_replaced_by_a_file(source, out, address):
    with standing(address, out, "--json") as receiver:
        out.rmdir()
        assert send(source, address) == 1
        assert "has gone" in line(receiver)["error"] and not out.exists()
        out.mkdir()
        assert send(source, address) == 0 and line(receiver)["ok"]


@pytest.mark.long("waits for the network")
def test_a_transfer_goes_on_when_the_interface_is_plugged_in_again(stack, source):
    site = Site(stack, source)
    lan, receiver = site.lan, site.receive(1, "--forever", "--json")
    site.hold()
    sender = site.send("--rate=20M")
    site.flowing()
    lan.run(1, "ip link delete eth0")
    assert "eth0 has gone" in line(receiver)["error"]
    pid = lan.prefix(1)[-2].split("/")[2]
    peer = f"name eth0 address 02:77:00:00:00:02 netns {pid}"
    lan.run(lan.switch, f"ip link add p1 master br0 up type veth peer {peer}")
    site.release()
    lan.run(1, "ip -batch -", "link set eth0 up\naddr add 10.77.0.2/24 dev eth0\n")
    assert line(receiver)["ok"]
    assert len(site.succeeds(sender)[0]["receivers"]) == 1
    read_until(receiver.stderr, "resuming")


@pytest.mark.long("waits for the network")
def test_it_outwaits_wait_a_missing_address_and_a_dead_sender(stack, source):
    site = Site(stack, source)
    site.lan.run(1, "ip addr flush dev eth0")
    receiver = site.receive(1, "--forever", "--json", "--wait=1", "--timeout=4")
    read_until(receiver.stderr, "waiting for an address")
    site.lan.run(1, "ip addr add 10.77.0.2/24 dev eth0")
    assert GROUP in read_until(receiver.stderr, "still waiting")
    site.hold()
    sender = site.send("--rate=20M")
    site.flowing()
    stop(sender)
    assert "silent" in line(receiver)["error"]
    site.release()
    site.succeeds(site.send())
    assert line(receiver)["ok"]
