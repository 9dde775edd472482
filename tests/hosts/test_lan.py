"""Multicast and broken networks, between network namespaces."""

import re

import pytest
from lan import Lan

from support.needs import long_case
from support.processes import read_until
from support.site import GROUP, Site, ended, stop


@pytest.mark.parametrize("group", [GROUP, long_case("[ff15::7477]:7000"), long_case("ff02::7477")])
def test_multicast_to_several_receivers_on_several_hosts(stack, source, group):
    site = Site(stack, source, [0.9, 0.5], back_mu=[0.9, 0.5], ipv6=":" in group)
    receivers = [site.receive(host, listen=group) for host in (0, 1, 2, 2)]
    report, log = site.succeeds(site.send("--receivers", 4, "--rate", "20M", to=group), *receivers)
    assert "interface='eth0 (" in log and ":7478" in log
    assert sorted(r["mu"] for r in report["receivers"]) == pytest.approx(
        [0.5, 0.5, 0.9, 1], abs=0.06
    )


def test_ttl_is_1_and_no_packet_is_over_the_mtu_or_a_fragment(stack, source):
    site = Site(stack, source, [0.8, 0.5])
    for host in (1, 2):
        rules = "ip length > 700", "ip frag-off & 0x3fff != 0", f"ip daddr {GROUP} ip ttl != 1"
        site.lan.drop(host, *(f"{rule} counter" for rule in rules))
    receivers = [site.receive(host, "--interface", "eth0") for host in (1, 2)]
    site.succeeds(site.send("--receivers", 2, "--mtu", 700, "--interface", Lan.ip(0)), *receivers)
    assert (
        re.findall(r"packets (\d+)", site.lan.run(1, "nft list table netdev faults")) == ["0"] * 3
    )


def test_a_sender_faster_than_its_link_waits_for_it(stack, source):
    site = Site(stack, source, rate=20e6)
    receiver = site.receive(1)
    report, _ = site.succeeds(site.send("--rate", "max"), receiver)
    assert report["slots"] < 1.2 * report["packets"]


@pytest.mark.long("sits out timeouts")
def test_the_wrong_group_interface_or_route(stack, source):
    site = Site(stack, source)

    def strays(*options):
        return (
            site.receive(1, *options, listen="239.77.0.2"),
            site.receive(1, *options, "--interface=lo"),
        )

    # Whoever gives up starts last, so that the other end is there for all of its wait.
    waiting = strays()
    for stray in waiting:
        read_until(stray.stderr, "listening")
    assert "--interface" in ended(site.send("--wait", 0.5), 1)[1]
    stop(*waiting)
    sender = site.send()
    read_until(sender.stderr, "waiting for receivers")
    assert all("no sender was heard" in ended(stray, 1)[1] for stray in strays("--wait=0.5"))
    stop(sender)
    site.outs.clear()
    site.lan.run(0, "ip route del 224.0.0.0/4")
    site.succeeds(site.send(), site.receive(1))
    site.lan.run(0, "ip link add eth1 up type veth")
    site.lan.run(0, "ip addr add 10.78.0.1/24 dev eth1")
    assert "choose an --interface from lo, eth0" in ended(site.send(), 2)[1]
    site.succeeds(site.send("--interface", "eth0"), site.receive(1))
    assert (
        f"{Lan.ip(0)}:7478"
        in ended(site.send("--listen", Lan.ip(0), "--interface=eth0", "--wait=0.1"), 1)[1]
    )


@pytest.mark.parametrize(
    ("host", "rule", "sender_says"),
    [(0, "udp dport 7478", "no receiver joined"), (1, "udp dport 7479", "none got the answer")],
)
@pytest.mark.long("sits out timeouts")
def test_a_firewall_blocks_one_direction(stack, source, host, rule, sender_says):
    site = Site(stack, source)
    site.lan.drop(host, rule)
    # Whoever gives up starts last, so that the other end is there for all of its wait.
    receiver = site.receive(1)
    read_until(receiver.stderr, "listening")
    assert sender_says in ended(site.send("--wait", 2), 1)[1]
    stop(receiver)
    read_until(site.send().stderr, "waiting for receivers")
    assert "firewall" in ended(site.receive(1, "--wait", 0.5), 1)[1]


def test_datagrams_that_are_too_large_for_the_path(stack, source):
    site = Site(stack, source)
    assert "use at most 1500" in ended(site.send("--mtu", 9000), 2)[1]
    site.hold()
    receiver, sender = site.receive(1), site.send("--rate", "20M")
    site.flowing()
    site.lan.run(0, "ip link set eth0 mtu 1000")
    log = read_until(sender.stderr, "fragments")
    assert "mtu=1000" in log.splitlines()[-1]
    site.release()
    site.succeeds(sender, receiver)
    site.outs.clear()
    assert "mtu=1000" in site.succeeds(site.send(), site.receive(1))[1]


@pytest.mark.long("sits out an outage")
def test_the_link_goes_down_and_returns_with_a_quiet_log(stack, source):
    site = Site(stack, source)
    site.hold()
    receiver, sender = site.receive(1), site.send("--rate", "20M")
    site.flowing()
    site.lan.run(0, "ip link set eth0 down")
    site.release()
    log = "".join(read_until(sender.stderr, t) for t in ("cannot send", "progress", "progress"))
    site.lan.run(0, "ip link set eth0 up")
    log += site.succeeds(sender, receiver)[1]
    assert 1 <= log.count("cannot send") <= 6


@pytest.mark.long("sits out an outage")
def test_multicast_stops_while_unicast_still_works(stack, source):
    site = Site(stack, source, [1, 1])
    site.hold()
    receivers = [site.receive(host) for host in (1, 2)]
    sender = site.send("--receivers", 2, "--rate", "20M")
    site.flowing()
    site.lan.drop(1, f"ip daddr {GROUP}")
    site.release()
    assert "using unicast" in site.succeeds(sender, *receivers)[1]
