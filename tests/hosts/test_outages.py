"""A host whose own firewall or link keeps its datagrams in."""

import json
import subprocess
import time

import pytest
from lan import Lan

from support.processes import read_until
from support.site import GROUP, Site, ended

ONE_WAY = "--one-way", "--rate=40M", "--redundancy=50%"


def refuse_to_send(site, host, match="udp"):
    chain = f"chain o {{ type filter hook output priority 0; {match} length > 0 drop; }};"
    site.lan.run(host, "nft -f -", f"table ip own {{ {chain} }}")


@pytest.mark.long("sits out a timeout")
def test_a_firewall_that_stops_the_senders_own_datagrams_is_named(stack, source):
    site = Site(stack, source)
    refuse_to_send(site, 0)
    report = json.loads(ended(site.send("--wait=0.5"), 1)[0])
    assert "a firewall on this host" in report["error"] and report["dropped"]["could not be sent"]


@pytest.mark.long("sits out a timeout")
def test_so_is_one_that_stops_the_receivers(stack, source):
    site = Site(stack, source)
    refuse_to_send(site, 1)
    read_until(site.send().stderr, "waiting for receivers")
    assert "meanwhile: a firewall on this host" in ended(site.receive(1, "--wait=3"), 1)[1]


@pytest.mark.long("sits out a timeout")
@pytest.mark.parametrize(
    ("match", "words"), [("udp", "nothing has left"), (f"ip daddr {Lan.ip(2)} udp", "too many")]
)
def test_a_one_way_sender_fails_if_its_data_does_not_leave(stack, source, match, words):
    site = Site(stack, source, [1, 1])
    refuse_to_send(site, 0, match)
    report, log = ended(site.send(*ONE_WAY, "--timeout=1", "--to", Lan.ip(2), to=Lan.ip(1)), 1)
    assert words in log and "a firewall on this host" in json.loads(report)["error"]
    assert f"{Lan.ip(2)}:7477" in log


@pytest.mark.long("sits out an outage")
@pytest.mark.parametrize(
    ("fault", "to"),
    [("firewall", GROUP), ("carrier", Lan.ip(1)), ("address", GROUP), ("address", Lan.ip(1))],
)
def test_a_one_way_sender_holds_its_data_while_nothing_leaves(stack, source, fault, to):
    site = Site(stack, source, ipv6=True)
    site.add_cable(0, 1)
    site.lan.run(0, "ip link del eth0")
    site.lan.run(0, f"ip addr add {Lan.ip(0)}/24 dev eth1")
    options = *ONE_WAY, "--interface=eth1", "--to", to
    sender = site.start(0, "send", "-", *options, "--json", stdin=subprocess.PIPE)
    read_until(sender.stderr, "sending one way")
    if fault == "firewall":
        refuse_to_send(site, 0)
    elif fault == "carrier":
        site.lan.run(1, "ip link set eth1 down")
    else:
        site.lan.run(0, "ip addr flush dev eth1")
    read_until(sender.stderr, "cannot send")
    sender.stdin.write("x" * 30_000)
    sender.stdin.close()
    time.sleep(3)  # in which all would have been sent
    assert sender.poll() is None
    site.lan.run(0, "nft flush ruleset")
    site.lan.run(1, "ip link set eth1 up")
    site.lan.run(0, "ip addr add 10.77.0.99/24 dev eth1")
    assert sender.wait(60) == 0 and json.loads(sender.stdout.read())["size"] == 30_000


@pytest.mark.long("sits out the announcements")
def test_one_way_to_its_own_address_needs_no_carrier(stack, source):
    site = Site(stack, source, ipv6=True)
    site.add_cable(0, 1)
    site.lan.run(1, "ip link set eth1 down")
    ended(site.send(*ONE_WAY, "--timeout=1", to="10.78.0.1"), 0)
