"""Several interfaces, several addresses and narrow hops, between network namespaces."""

import json

import pytest
from lan import Lan

from support.needs import long_case
from support.processes import read_until
from support.site import GROUP, Site, ended

GROUP6 = "ff15::7477"
GROUPS = [GROUP, long_case(GROUP6)]


@pytest.mark.parametrize("group", GROUPS)
def test_interface_keeps_another_networks_transfer_out(stack, source, group):
    site = Site(stack, source, [1, 1], ipv6=True)
    site.add_cable(1, 2)
    first, second = (site.receive(1, f"--interface=eth{n}", listen=group) for n in (0, 1))
    for receiver in first, second:
        read_until(receiver.stderr, "listening")
    report = json.loads(ended(site.send(to=group), 0)[0])
    ended(first, 0)
    assert len(report["receivers"]) == 1 and second.poll() is None
    source.write_bytes(b"the other network's")
    ended(site.start(2, "send", source, "--to", group, "--interface=eth1"), 0)
    ended(second, 0)
    assert site.outs[1].read_bytes() == b"the other network's"


@pytest.mark.parametrize(
    ("listen", "interface", "to"),
    [
        ("10.77.0.255", None, "10.77.0.255"),
        long_case("255.255.255.255", "eth0", "255.255.255.255"),
        long_case(GROUP, "eth0:1", GROUP),
        long_case("0.0.0.0", "eth0:1", "10.77.0.102"),
        long_case("fe80::2", "eth0", "fe80::2"),
    ],
)
def test_broadcasts_labels_and_link_local_addresses(stack, source, listen, interface, to):
    site = Site(stack, source, ipv6=True)
    for host in 0, 1:
        site.lan.run(host, f"ip addr add 10.77.0.{101 + host}/24 dev eth0 label eth0:1")
        site.lan.run(host, f"ip addr add fe80::{host + 1}/64 dev eth0 nodad")
    options = ["--interface", interface] if interface else []
    receivers = [site.receive(1, *options, listen=listen) for _ in range(1 + to.endswith("255"))]
    site.succeeds(site.send(*options, "--receivers", len(receivers), to=to), *receivers)


@pytest.mark.parametrize("options", [["--interface=eth0"], long_case([])])
@pytest.mark.parametrize(
    ("fault", "words", "cure"),
    [
        ("addr flush dev eth0", "waiting for an address", "addr add {ip}/24 dev eth0"),
        ("link set eth0 down", "is down", "link set eth0 up"),
    ],
    ids=["no address", "down"],
)
def test_both_ends_wait_for_their_interface(stack, source, options, fault, words, cure):
    site = Site(stack, source)
    for host in 0, 1:
        site.lan.run(host, f"ip {fault}")
    ends = site.send(*options), site.receive(1, *options)
    for host, end in enumerate(ends):
        read_until(end.stderr, words)
        site.lan.run(host, f"ip {cure.format(ip=Lan.ip(host))}")
    site.succeeds(*ends)


@pytest.mark.long("the cases above cover the waiting")
@pytest.mark.parametrize("listen", [Lan.ip(1), "10.77.0.255"])
def test_a_receiver_waits_for_the_address_that_it_should_listen_on(stack, source, listen):
    site = Site(stack, source)
    assert "cannot listen" in ended(site.receive(1, listen="10.99.0.1"), 2)[1]
    site.outs.clear()
    site.lan.run(1, "ip addr flush dev eth0")
    read_until((receiver := site.receive(1, listen=listen)).stderr, "waiting for an address")
    site.lan.run(1, f"ip addr add {Lan.ip(1)}/24 dev eth0")
    site.succeeds(site.send(to=listen), receiver)


@pytest.mark.long("virtual time covers the protocol")
@pytest.mark.parametrize("to", [GROUP, GROUP6, Lan.ip(1), "fd77::2"])
def test_the_sender_gets_a_new_address(stack, source, to):
    site, six = Site(stack, source, ipv6=True), ":" in to
    site.lan.drop(1, "udp length > 500 quota over 200 kbytes", table="gate")
    listen = to if to in (GROUP, GROUP6) else "::" if six else "0.0.0.0"
    receiver, sender = site.receive(1, listen=listen), site.send("--rate=20M", to=to)
    site.flowing()
    site.lan.run(0, f"ip addr del {'fd77::1/64' if six else Lan.ip(0) + '/24'} dev eth0")
    site.lan.run(0, f"ip addr add {'fd77::99/64 nodad' if six else '10.77.0.99/24'} dev eth0")
    site.release()
    site.succeeds(sender, receiver)


@pytest.mark.parametrize(
    ("near", "far", "any_address"),
    [(Lan.ip(1), "10.78.0.4", "0.0.0.0"), long_case("fd77::2", "fd78::4", "::")],
)
@pytest.mark.parametrize("how", ["icmp", long_case("probes"), long_case("one-way")])
def test_a_narrow_hop_is_found_before_the_data(stack, source, near, far, any_address, how):
    site = Site(stack, source, [1, 1, 1], ipv6=True)
    site.lan.run(3, "ip link del eth0")
    site.add_cable(2, 3)
    site.lan.run(2, "sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
    site.lan.run(2, "ip link set eth1 mtu 1280")
    for host, gateways in (0, ["10.77.0.3", "fd77::3"]), (3, ["10.78.0.3", "fd78::3"]):
        for gateway in gateways:
            site.lan.run(host, f"ip route add default via {gateway}")
    if how == "probes":
        site.lan.drop(0, "icmp type destination-unreachable", "icmpv6 type packet-too-big")
    mode = ["--one-way"] if how == "one-way" else []
    receivers = [site.receive(host, *mode, listen=any_address) for host in (1, 3)]
    sender = site.send(
        "--to", far, *(mode and ["--one-way", "--rate=40M", "--redundancy=endless"]), to=near
    )
    if mode:
        assert "mtu=1280" in read_until(sender.stderr, "narrow").splitlines()[-1]
        assert [receiver.wait(60) for receiver in receivers] == [0, 0]
    else:
        _, log = site.succeeds(sender, *receivers)
        assert "mtu=1280" in log and "fragments" not in log


@pytest.mark.long("sits out a timeout")
def test_strict_reverse_path_filtering_is_named(stack, source):
    site = Site(stack, source)
    site.lan.run(0, "ip addr flush dev eth0")
    site.lan.run(0, "ip addr add 10.99.0.1/24 dev eth0")
    site.lan.run(1, "sysctl -qw net.ipv4.conf.all.rp_filter=1")
    read_until(site.send().stderr, "waiting for receivers")
    assert "rp_filter dropped" in ended(site.receive(1, "--wait=1"), 1)[1]


@pytest.mark.long("sets up four hosts")
def test_clones_that_share_a_name_and_a_ledger_are_told_apart(stack, source):
    site = Site(stack, source, [1, 1, 1])
    site.lan.drop(3, "ip length > 500 quota over 200 kbytes", table="gate")
    slow, first = site.receive(3), site.receive(1)
    sender = site.send("--receivers=2")
    ended(first, 0)
    site.lan.run(1, "ip addr flush dev eth0")
    site.lan.run(2, "ip addr flush dev eth0")
    site.lan.run(2, f"ip addr add {Lan.ip(1)}/24 dev eth0")
    site.lan.run(0, f"ip neigh del {Lan.ip(1)} dev eth0")
    site.outs[-1].unlink()
    ended(site.start(2, "receive", "--listen", GROUP, "--out", site.outs[-1]), 0)
    site.release()
    assert len(site.succeeds(sender, slow)[0]["receivers"]) == 3
