"""Whole transfers under random faults, on virtual time: python -m support.soak [COUNT [FIRST]].

Every host must end with a verified copy, unless `Trial.excuse` finds in what really happened a
cause that no protocol could overcome.
"""

import gc
import math
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import takewhile
from pathlib import Path
from random import Random

from pacecast.channel.link import Bottleneck, Impairments
from pacecast.protocol.machine import show_address
from pacecast.sender.coding.plan import Plan
from support.keys import signer_of
from support.network import CALLS, GROUP, Link, Network, ReceiverNode, SenderNode, in_miniature
from support.soak_trees import TreeTrial
from support.trees import instant_disk

TIMEOUT = 15
RATES = 3e5, 1e6, 5e6, None, "auto", "auto"
SIGNER, THIEF = signer_of(1), signer_of(2)
SPARE = b"\xa5" * 7  # on a disk, past the image
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
BURST = 100  # datagrams that the worst of these links can lose in a row
JOINING = 5  # seconds in which a handshake gets across the worst of these links


def random_link(random):
    def sometimes(low, high):
        return random.uniform(low, high) if random.random() < 0.4 else 0.0

    faults = Impairments(
        delay=random.choice([0.0002, 0.002, 0.025, 0.15]),
        jitter=sometimes(0, 0.02),
        reorder=sometimes(0, 0.3),
        duplicate=sometimes(0, 0.3),
        corrupt=sometimes(0, 0.1),
    )
    losses = 1 - sometimes(0, 0.7), 1 - sometimes(0, 0.6), 1 + sometimes(0, 8)
    return Link(*losses, faults=faults, batched=random.random() < 0.5)


class Trial:
    def __init__(self, seed, folder):
        random = self.random = Random(seed)
        # Hosts that wake up less often take datagrams in batches, which also makes a trial cheap.
        self.network = Network(seed, rest=random.choices([0, 0.004, 0.015, 0.03], [1, 2, 5, 8])[0])
        self.data = random.randbytes(random.choice([0, 1, 300, 301, *range(999, 60_000, 1500)]))
        self.key = random.randbytes(32) if random.random() < 0.3 else None
        if random.random() < 0.25:
            self.network.bottleneck = Bottleneck(
                random.choice([2e6, 2e7]), random.uniform(0.005, 0.2)
            )
        self.hosts = range(1, random.randint(1, 6) + 1)
        self.stream = random.choice([200, 3000, 10**6]) if random.random() < 0.35 else None
        self.tree = TreeTrial(Path(folder), random) if seed % 4 == 3 else None
        self.stream = None if self.tree else self.stream
        self.signer = SIGNER if seed % 5 == 0 else None
        self.grouped = random.random() < 0.75
        self.links = {host: random_link(random) for host in self.hosts}
        self.folders = dict.fromkeys(self.hosts)
        self.disks, self.rooms, self.states = (dict.fromkeys(self.hosts) for _ in range(3))
        self.packet_size = random.choice([300] * 5 + [1380])
        self.aliased = {host for host in self.hosts if random.random() < 0.2}
        self.looping = {host for host in self.hosts if random.random() < 0.15}
        self.followers = []
        self.runs = {host: [] for host in self.hosts}
        self.senders, self.outages, self.stuck = [], set(), set()
        self.troubled_until = dict.fromkeys(self.hosts, 0.0)
        self.spool = random.choice([16, 64, 4096]) if self.stream else 4096
        self.on_lag = random.choice(["wait"] * 5 + ["drop"])
        late = [host for host in self.hosts[1:] if random.random() < 0.15]
        self.expected = len(self.hosts) - len(late)
        self.field = random.choice([q for q in (2, 4, 16, 256, 256) if q >= self.expected])
        self.repair = random.choice(["mirrors", "mirrors", "auto", "blocks"])
        self.old = {h for h in self.hosts if self.repair != "blocks" and random.random() < 0.1}
        for host in self.hosts:
            self.equip(host, Path(folder))
            start = random.uniform(0.2, 0.8) if host in late else random.uniform(0, 0.2)
            self.network.at(start, lambda host=host: self.start_receiver(host))
        self.network.at(random.uniform(0, 0.2), self.start_sender)
        if self.signer:
            self.network.at(0, self.start_thief)
        mishaps = [self.kill_receiver, self.pause_receiver, self.cut_link, self.lose_multicast]
        mishaps += [self.stall_reader, self.slow_disk, self.lose_sender, self.move_sender]
        self.mishaps = random.choice([0, 0, 1, 1, 2, 4])
        for _ in range(self.mishaps):
            mishap, host = random.choice(mishaps), random.choice(self.hosts)
            self.network.at(random.uniform(0.21, 1.2), lambda m=mishap, h=host: m(h))

    def equip(self, host, folder):
        random = self.random
        if (kind := random.random()) < 0.55 or self.tree:
            self.folders[host] = folder / str(host)
            self.folders[host].mkdir()
            if self.tree:
                self.tree.equip(self.folders[host])
        elif kind < 0.7:
            self.disks[host] = folder / f"disk{host}"
            self.disks[host].write_bytes(bytes(len(self.data)) + SPARE)
        if random.random() < 0.2:
            self.rooms[host] = random.choice([16, 40]) * self.packet_size
        if host in self.looping and random.random() < 0.5:
            self.states[host] = folder
        if self.packet_size > 1000 and random.random() < 0.3:
            self.links[host].mtu = random.choice([1400, 1280, 700])

    def named(self, host):
        """The address at which a unicast sender looks for a host."""
        return f"10.0.{2 if host in self.aliased else 1}.{host}", GROUP[1]

    def start_sender(self):
        for follower in self.followers:  # to them a new sender is a new transfer
            follower.kill()
        if self.senders and self.random.random() < 0.2:
            self.packet_size += self.random.choice([-20, 20])
        random, count = self.random, self.expected
        weights = [random.random() for _ in range(count)]
        beta = random.choice(["fastest", "adaptive", "fair", [w / sum(weights) for w in weights]])
        scheme = random.choice(["paper", "lookahead"])
        plan = Plan(beta, scheme, self.field, seed=random.getrandbits(30))
        plan = plan if self.repair == "mirrors" else None  # as the options are for mirrors only
        to = [GROUP] if self.grouped else [self.named(host) for host in self.hosts]
        data = self.tree.source(self.packet_size) if self.tree else self.data
        self.senders.append(
            SenderNode(self.network, data, receivers=count, to=to, plan=plan, key=self.key,
                       rate=random.choice(RATES), stream=self.stream,
                       spool=self.spool, on_lag=self.on_lag, timeout=TIMEOUT, wait=2 * TIMEOUT,
                       packet_size=self.packet_size, signer=self.signer, repair=self.repair)
        )  # fmt: skip

    def start_thief(self):
        """It has the shared key, and nobody may take its offer."""
        to = [GROUP] if self.grouped else [self.named(host) for host in self.hosts]
        SenderNode(self.network, b"evil", to=to, key=self.key, signer=THIEF, wait=0.5)

    def receiver(self, host, folder=None, wait=2 * TIMEOUT, **options):
        options |= {"link": self.links[host], "key": self.key, "state": self.states[host]}
        options |= {"trusted": self.signer and {self.signer.key}, "overwrite": bool(self.tree)}
        options["old"] = host in self.old and not self.signer  # which came after that release
        run = ReceiverNode(
            self.network, host, folder, grouped=self.grouped, timeout=TIMEOUT, wait=wait, **options
        )
        run.listen(self.named(host))
        return run

    def start_receiver(self, host):
        run = self.receiver(host, self.folders[host], disk=self.disks[host], room=self.rooms[host])
        run.then = lambda: self.go_round(host, run)
        self.runs[host].append(run)

    def go_round(self, host, run):
        """A script's next command, with another output. The host or the sender must stop it."""
        sender = self.senders[-1]
        if host in self.looping and run.verified and sender.alive:
            rows = [r for r in sender.outcome.receivers if r.address == show_address(run.address)]
            recorded = self.states[host] and sender.machine.transfer in run.machine.transfers
            if recorded or any(row.verified for row in rows):
                self.followers.append(self.receiver(host, wait=1))

    def later(self, action, host=None, seconds=None):
        """With `host`, it is in trouble until then."""
        time = self.network.now + (seconds or self.random.uniform(0.01, 3.0))
        self.network.at(time, action)
        if host:
            self.troubled_until[host] = max(self.troubled_until[host], time)

    def running(self, host):
        return next((run for run in self.runs[host] if run.alive), None)

    def kill_receiver(self, host):
        if not (run := self.running(host)):
            return
        run.kill()
        folder = self.folders[host]
        if self.random.random() < 0.2:
            return
        working = [*folder.glob("*.pacecast.*"), *folder.glob("*.files/*")] if folder else []
        for path in sorted(path for path in working if not (path.is_symlink() or path.is_dir())):
            if self.random.random() < 0.25 and (content := bytearray(path.read_bytes())):
                content[self.random.randrange(len(content))] ^= 0x40
                path.write_bytes(content[: self.random.choice([len(content), len(content) // 2])])
        self.later(lambda: self.start_receiver(host))

    def pause_receiver(self, host):
        if run := self.running(host):
            run.stop()
            self.pause(host, run.resume)

    def stall_reader(self, host):
        if run := self.running(host):
            run.reading = False
            self.pause(host, lambda: setattr(run, "reading", True))

    def slow_disk(self, host):
        if run := self.running(host):
            run.disk_seconds = max(run.disk_seconds, self.random.choice([0.05, 0.5, 2 * TIMEOUT]))
            if run.disk_seconds > TIMEOUT:  # for three jobs: a small spool would take hours
                self.stuck.add(run)
                self.later(lambda: setattr(run, "disk_seconds", 0.5), seconds=6 * TIMEOUT)

    def cut_link(self, host):
        link, direction = self.links[host], self.random.choice(["mu", "back_mu"])
        if before := getattr(link, direction):
            setattr(link, direction, 0.0)
            self.pause(host, lambda: setattr(link, direction, before))

    def pause(self, host, undo):
        if self.random.random() < 0.15:
            self.outages.add(host)
            self.later(undo, host, 2.5 * TIMEOUT)
        else:
            self.later(undo, host)

    def lose_multicast(self, host):
        self.links[host].multicast = False
        if self.random.random() < 0.5:
            self.later(lambda: setattr(self.links[host], "multicast", True), host)

    def lose_sender(self, host):
        if not (sender := self.senders[-1]).alive:
            return
        sender.kill() if self.random.random() < 0.7 else sender.interrupt()
        if self.random.random() < 0.7:
            self.later(self.start_sender)

    def move_sender(self, host):
        self.senders[-1].move()

    def last_sender(self, run):
        """The last that it joined; if that one was lost, the newest in its lifetime."""
        senders = [s for s in self.senders if s.started <= run.gone] or self.senders[:1]
        met = [s for s in senders if {*run.senders[-1:]} & {*map(show_address, s.addresses)}]
        return met[0] if met and not met[0].lost else senders[-1]

    def excuse(self, host):
        """Why a host could not have had a copy, if there is such a cause."""
        run = self.runs[host][-1]
        sender = self.last_sender(run)
        outcome, address = sender.outcome, show_address(run.address)
        member = any(row.address == address for row in outcome.receivers)
        # A dismissal stands, even if that sender is lost before the receiver has gone.
        rows = [row for s in self.senders for row in s.outcome.receivers if row.address == address]
        lagged = any("whole spool" in row.detail for row in rows)
        able = max(run.started, sender.started, self.troubled_until[host])
        lost = [s for s in self.senders if s.lost]
        joined_lost = any(show_address(a) in run.senders for s in lost for a in s.addresses)
        others = len(outcome.receivers) >= self.expected or sender.said("without everyone")
        spool = self.stream and sender.source.packets >= self.spool
        too_late = run.started > sender.start_left or address in sender.refused("TOO_LATE")
        cramped = any("smaller than a block" in row.detail for row in rows)
        told = any("--mtu" in row.detail for row in rows)
        repacked = joined_lost and "another packet size or field" in run.error
        narrow = self.links[host].mtu < sender.machine.paths.mtu and told
        # A host that is not needed for the start is called less often, and a burst can span that.
        link, tries = self.links[host], CALLS * (sender.gone - able)
        lossy = link.mu < 1 or (link.burst > 1 and self.troubled_until[host])  # a cut ends in one
        unlucky = lossy and not self.grouped and tries <= link.offered < BURST
        causes = {
            "killed for good": run.ended is None,
            "out for longer than the timeout": host in self.outages,
            "one burst outlasted the timeout": self.links[host].blackout > TIMEOUT - 1,
            "no multicast": self.grouped and not (self.links[host].multicast or member),
            "the sender was lost": sender in lost,
            "its sender was interrupted": joined_lost and "sender stopped" in run.error,
            "its stream's sender was lost": joined_lost and self.stream,
            "came as the others were done": not member and others and sender.gone < able + JOINING,
            "lost each call until the others were done": not member and others and unlucky,
            "came after the spool had moved": spool and too_late,
            "dropped as asked": spool and self.on_lag == "drop" and lagged,
            "its spool was smaller than a block": cramped and self.repair == "blocks",
            "its disk held the spool up": spool and run in self.stuck,
            "its pipe had packets of another size": repacked and not (run.folder or run.disk),
            "its path was too narrow to join late": narrow and self.missed_probes(host),
        }
        return next((cause for cause, holds in causes.items() if holds), None)

    def missed_probes(self, host):
        """Whether a host was not there for the whole time in which paths were being measured."""
        run = self.runs[host][-1]
        events = self.last_sender(run).events
        before = list(takewhile(lambda event: event.text != "sending", events))
        joins = [event.address for event in before if event.text == "receiver joined"]
        troubled = self.troubled_until[host] or not self.links[host].multicast
        return troubled or len(self.runs[host]) > 1 or show_address(run.address) not in joins

    def check(self):
        """The promise, the truth of the report, and that nothing fails without a cause."""
        self.network.run(limit=40 * TIMEOUT)
        tally = Counter()
        for host, runs in self.runs.items():
            copy = self.folders[host] and self.folders[host] / "file"
            if copy and copy.exists():
                assert copy.read_bytes() == self.data, "a wrong file has its final name"
            if disk := self.disks[host]:
                assert disk.read_bytes()[len(self.data) :] == SPARE, "it wrote past the image"
            for run in runs:
                assert self.data.startswith(run.piped), "the output is not a prefix"
                assert not run.alive
                if run.verified:
                    assert self.tree or run.output == self.data
                elif run.ended:
                    assert run.error, "it failed without saying why"
            got = any(run.verified for run in runs)
            assert got or not (copy and copy.exists()), "a file appeared without success"
            if self.tree:
                self.tree.check(self.folders[host], got)
            fate = "verified" if got else self.excuse(host)
            assert fate, f"host {host} could have finished: {runs[-1].error}"
            tally[fate] += 1
        assert not any(run.senders for run in self.followers), "a host took a transfer again"
        for sender in self.senders:
            for row in sender.outcome.receivers:
                host, _, port = row.address.partition(":")
                runs = [r for r in self.runs[int(host.split(".")[3])] if r.address[1] == int(port)]
                assert not row.verified or any(run.verified for run in runs), "a false success"
                assert row.state != "failed" or not all(run.verified for run in runs)
                assert row.state != "running" or not sender.ended
        return tally


class OneWayTrial(Trial):
    """The same hosts and mishaps with no way back, where only a clean link is sure of a copy."""

    def start_sender(self):
        choices = [0, 0.3, 1.5, 6] + [math.inf] * (not self.stream)
        data = self.tree.source(self.packet_size) if self.tree else self.data
        to = [GROUP] if self.grouped else [self.named(host) for host in self.hosts]
        sender = SenderNode(self.network, data, to=to, key=self.key, signer=self.signer,
                            redundancy=self.random.choice(choices), rate=5e5, stream=self.stream,
                            spool=self.spool, packet_size=self.packet_size)  # fmt: skip
        self.senders.append(sender)
        if not self.stream:
            self.later(sender.interrupt, seconds=12)

    def receiver(self, host, folder=None, **options):
        self.old = ()
        return super().receiver(host, folder, wait=3, one_way=True, **options)

    def go_round(self, host, run):
        pass

    def excuse(self, host):
        link, room = self.links[host], self.rooms[host]
        clean = link.mu == 1 and not link.faults.corrupt and link.mtu > 1500
        hindered = self.mishaps or room or self.network.bottleneck or not clean
        return "too little came one-way" if hindered else None

    def check(self):
        def tap(source, address, datagram):
            assert not source.link, "a one-way receiver transmitted"
            return datagram

        self.network.tap = tap
        return super().check()


def trial(seed):
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder, instant_disk(), in_miniature():
        try:
            return (OneWayTrial if seed % 25 == 12 else Trial)(seed, folder).check()
        except Exception as error:
            error.add_note(f"soak seed {seed}")
            raise


def attempt(seed):
    try:
        return trial(seed)
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        return Counter(broken=1)


def main(count=10_000, first=0):
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tempfile.tempdir = IN_MEMORY
    with ProcessPoolExecutor(initializer=gc.freeze) as pool:
        tally = sum(pool.map(attempt, range(first, first + count), chunksize=25), Counter())
    broken = tally.pop("broken", 0)
    print(f"{count} transfers: {broken} broke the promise. The hosts:")
    for fate, hosts in tally.most_common():
        print(f"{hosts:9,} {fate}")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
