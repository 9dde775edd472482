"""A lossy LAN of network namespaces, for benchmarks and tests. It needs root.

Host 0 sends and hosts 1..R receive, each with one interface, eth0, on a common bridge. The
namespaces have no names and no way out, and vanish with this process.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

PROGRAMS = ("ip", "nft", "ethtool", "tc", "nsenter", "unshare", "setpriv")
_OFFLOADS = ("tso", "gso", "gro", "tx-udp-segmentation", "tx-gso-list")


def require_namespace():
    """For programs that multicast."""
    if "10.77.0." not in Path("/proc/net/fib_trie").read_text():
        sys.exit("this multicasts, so it runs only inside the benchmark's namespaces")


class Lan:
    """`mu` and `back_mu` are arrival probabilities, and `rate` limits the sender in bit/s.

    The limit has a `queue` of so many seconds. It is on the sender's own interface, where the
    kernel holds a socket back, or if `remote` in the switch, where it cannot.

    Offloads are off unless asked for, because with them one draw would lose a whole burst.
    """

    def __init__(
        self, mu, back_mu=None, rate=None, offloads=False, ipv6=False, queue=0.1, remote=False
    ):
        self.mu, self.back_mu = list(mu), list(back_mu or [1] * len(mu))
        self.hosts = range(len(mu) + 1)
        self.switch = len(self.hosts)
        self._rate, self._offloads, self._ipv6 = rate, offloads, ipv6
        self._queue, self._neck = queue, (self.switch, "neck") if remote else (0, "eth0")
        self._keepers, self._programs = [], []

    @staticmethod
    def ip(host):
        return f"10.77.0.{host + 1}"

    def prefix(self, host):
        """The words that run a command on a host, to die with this process."""
        namespace = f"--net=/proc/{self._keepers[host].pid}/ns/net"
        return ["setpriv", "--pdeathsig", "KILL", "nsenter", namespace, "--"]

    def run(self, host, command, script=""):
        words = [*self.prefix(host), *command.split()]
        done = subprocess.run(words, input=script, text=True, capture_output=True, timeout=60)
        if done.returncode:
            raise RuntimeError(f"{command} failed on host {host}: {done.stderr}")
        return done.stdout

    def spawn(self, host, words, **options):
        options = {"stdin": subprocess.DEVNULL, "start_new_session": True} | options
        self._programs.append(subprocess.Popen([*self.prefix(host), *map(str, words)], **options))
        return self._programs[-1]

    def drop(self, host, *matches, table="faults"):
        """Make a host lose the incoming packets that match. With none, stop losing them."""
        rules = "".join(f"{match} drop\n" for match in matches)
        chain = f"chain lose {{ type filter hook ingress device eth0 priority 0\n{rules}}}"
        name = f"table netdev {table}"
        self.run(host, "nft -f -", f"{name}\ndelete {name}\n{name} {{\n{chain}\n}}\n")

    def traffic(self, host):
        """Bytes received, bytes sent and packets sent, Ethernet headers included."""
        table = Path(f"/proc/{self._keepers[host].pid}/net/dev").read_text()
        fields = table.split("eth0:")[1].split()
        return int(fields[0]), int(fields[8]), int(fields[9])

    def backlog(self):
        """The bytes in the limit's queue, and how many packets it has passed and dropped."""
        host, device = self._neck
        (qdisc,) = json.loads(self.run(host, f"tc -s -j qdisc show dev {device} root"))
        return qdisc["backlog"], qdisc["packets"], qdisc["drops"]

    def __enter__(self):
        if os.geteuid() or not all(map(shutil.which, PROGRAMS)):
            raise PermissionError(f"needs root and {', '.join(PROGRAMS)}")
        try:
            self._wire()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for program in self._programs:
            if program.returncode is None:  # until it is reaped, the id is still ours
                with suppress(ProcessLookupError):
                    os.killpg(program.pid, signal.SIGKILL)
            program.wait()
        for keeper in self._keepers:
            with keeper:
                keeper.kill()
        self._programs, self._keepers = [], []

    def _wire(self):
        for host in (*self.hosts, self.switch):
            words = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
            keeper = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._keepers.append(keeper)
            if not keeper.stdout.readline():
                raise RuntimeError("cannot make a network namespace: run as root")
            setting = "accept_dad=0" if self._ipv6 else "disable_ipv6=1"
            self.run(host, f"sysctl -qew net.ipv6.conf.default.{setting}")
        script = "link add br0 up type bridge mcast_snooping 0\n"
        for host in self.hosts:
            far = f"name eth0 address {_mac(host)} netns {self._keepers[host].pid}"
            script += f"link add p{host} type veth peer {far}\nlink set p{host} master br0 up\n"
        self.run(self.switch, "ip -batch -", script)
        for host in self.hosts:
            self._configure(host)
        if self._rate:
            self._shape()
        for _ in range(100):  # carrier is reported up to a second late
            if self.run(self.switch, "bridge link").count("forwarding") == len(self.hosts):
                return
            time.sleep(0.05)
        raise RuntimeError("the bridge did not come up")

    def _shape(self):
        host, device = self._neck
        if host == self.switch:
            script = "link add neck up type veth peer name mouth\nlink set mouth master br0 up\n"
            self.run(host, "ip -batch -", f"{script}link set p0 nomaster\n")
            # A copy belongs to no socket, like a packet that has really left its host.
            chain = "chain {0} {{ type filter hook ingress device {0} priority 0; {1}; }}\n".format
            chains = chain("p0", "dup to neck drop") + chain("neck", "fwd to p0")
            self.run(host, "nft -f -", f"table netdev hop {{\n{chains}}}\n")
        burst = max(4000, int(self._rate / 8 * 0.004))
        shaper = f"tbf rate {self._rate:.0f}bit burst {burst}"
        limit = max(4000, int(self._rate / 8 * self._queue))
        self.run(host, f"tc qdisc add dev {device} root {shaper} limit {limit}")

    def _configure(self, host):
        script = f"link set lo up\nlink set eth0 up\naddr add {self.ip(host)}/24 brd + dev eth0\n"
        script += "route add 224.0.0.0/4 dev eth0\n"
        if self._ipv6:
            script += f"addr add fd77::{host + 1:x}/64 dev eth0 nodad\n"
        for other in self.hosts:  # so that no loss can hit ARP
            if other != host:
                script += f"neigh add {self.ip(other)} lladdr {_mac(other)} dev eth0\n"
        self.run(host, "ip -batch -", script)
        if not self._offloads:
            self.run(host, "ethtool -K eth0 " + " ".join(f"{name} off" for name in _OFFLOADS))
        sources = {0: self.mu[host - 1]} if host else dict(enumerate(self.back_mu, 1))
        chance = "meta l4proto udp numgen random mod 1000000 >="
        losses = [
            f"ether saddr {_mac(h)} {chance} {mu * 1e6:.0f}" for h, mu in sources.items() if mu < 1
        ]
        if losses:
            self.drop(host, *losses, table="loss")


def _mac(host):
    return f"02:77:00:00:00:{host + 1:02x}"
