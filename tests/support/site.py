"""Real senders and receivers on a LAN of network namespaces."""

import json

from lan import Lan

from support.gate import journaled
from support.processes import start, wait_for

GROUP = "239.77.0.1"


class Site:
    def __init__(self, stack, source, mu=(1,), **options):
        self.stack, self.source = stack, source
        self.lan = stack.enter_context(Lan(mu, **options))
        self.outs = []

    def start(self, host, *arguments, prefix=(), **options):
        prefix = [*self.lan.prefix(host), *prefix]
        return self.stack.enter_context(start(*arguments, prefix=prefix, **options))

    def receive(self, host, *options, listen=GROUP):
        self.outs.append(self.source.with_name(f"copy{len(self.outs)}"))
        return self.start(host, "receive", "--listen", listen, "--out", self.outs[-1], *options)

    def send(self, *options, to=GROUP):
        return self.start(0, "send", self.source, "--to", to, "--json", *options)

    def add_cable(self, one, other):
        """Join two hosts by a cable of their own, from eth1 to eth1."""
        pid = self.lan.prefix(other)[-2].split("/")[2]
        self.lan.run(one, f"ip link add eth1 type veth peer name eth1 netns {pid}")
        for host in one, other:
            self.lan.run(host, f"ip addr add 10.78.0.{host + 1}/24 dev eth1")
            self.lan.run(host, f"ip addr add fd78::{host + 1}/64 dev eth1 nodad")
            self.lan.run(host, "ip link set eth1 up")

    def hold(self):
        """Let only a tenth of the source reach each host, until `release`."""
        for host in self.lan.hosts[1:]:
            self.lan.drop(host, "ip length > 500 quota over 200 kbytes", table="gate")

    def release(self):
        for host in self.lan.hosts[1:]:
            self.lan.drop(host, table="gate")

    def flowing(self):
        wait_for(lambda: journaled(self.source.parent))

    def succeeds(self, sender, *receivers):
        report, log = ended(sender, 0)
        for receiver in receivers:
            ended(receiver, 0)
        assert all(out.read_bytes() == self.source.read_bytes() for out in self.outs)
        return json.loads(report), log


def ended(process, status):
    stdout, stderr = process.communicate(timeout=90)
    assert process.returncode == status and "Traceback" not in stderr, stderr
    return stdout, stderr


def stop(*processes):
    for process in processes:
        assert process.poll() is None
        process.kill()
        process.wait()
