"""Real transfers on virtual time, captured as they go."""

import io

from pacecast.lab.captures.inspection import inspect_capture
from pacecast.protocol import wire
from support.captures.building import capture_of, packets_of
from support.network import Link, Network, ReceiverNode, SenderNode


def inspected(run, **options):
    return inspect_capture(io.BytesIO(capture_of(packets_of(run))), **options)


class Recording:
    """`sent` has all that anyone sent, and each receiver's `arrived_here` what reached it."""

    def __init__(self, data, mus, each=None, **options):
        self.network, self.receivers, self.sent, self.slots = Network(1, rest=0.002), [], [], 0
        for mu in mus:
            self.add(mu, **(each or {}))
        options = {"receivers": len(mus) or 1, "rate": 5e6, "repair": "blocks"} | options
        self.sender = SenderNode(self.network, data, **options)
        self.network.tap = self._tap

    def add(self, mu, **options):
        node = ReceiverNode(self.network, len(self.receivers) + 1, link=Link(mu), **options)
        node.arrived_here, receive = [], node.receive

        def recorded(datagrams, source, group):
            node.arrived_here += [(source, node.address, datagram) for datagram in datagrams]
            receive(datagrams, source, group)

        node.receive = recorded
        self.receivers.append(node)

    def run(self, slots=None):
        self.network.run(until=None if slots is None else lambda: self.slots >= slots)
        return self

    def pairs(self, found):
        """Each receiver with what inspect has found of it."""
        by_name = {findings.name: findings for findings in found.receivers}
        return [(node, by_name[f"host{n}"]) for n, node in enumerate(self.receivers, 1)]

    def _tap(self, source, address, datagram):
        self.sent.append((source.address, address, datagram))
        self.slots += wire.is_data(datagram)
        return datagram
