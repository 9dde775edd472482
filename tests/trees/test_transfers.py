"""Trees on virtual time: what arrives, what is sent again, and at whose pace."""

import os
import shutil
from random import Random
from unittest.mock import Mock

import pytest

from pacecast.channel.link import Impairments
from pacecast.protocol import manifest, wire
from pacecast.protocol.messages import Data
from pacecast.sender.live.stocktaking import Stocktaking
from support.network import Link, Network, ReceiverNode, SenderNode
from support.trees import contents, deliver, grow, loaded, snapshot

RATE = 20e6


@pytest.fixture
def tree(tmp_path):
    (tmp_path / "source").mkdir()
    return grow(tmp_path / "source/lib", Random(1), 150, largest=12_000)


class Run:
    def __init__(self, tree, links, rate=RATE, **options):
        self.network = Network(2)
        self.outs = [tree.parents[1] / f"out{host}" for host in range(len(links))]
        self.receivers = [self.start(host, link, **options) for host, link in enumerate(links)]
        self.tree, self.sent = tree, set()
        self.sender = SenderNode(self.network, loaded([tree], 300), receivers=len(links), rate=rate)
        self.network.tap = self._note

    def start(self, host, link=None, **options):
        (out := self.outs[0].with_name(f"out{host}")).mkdir(exist_ok=True)
        return ReceiverNode(self.network, host + 1, out, link=link, **options)

    def _note(self, source, address, datagram):
        if isinstance(message := wire.decode(datagram), Data):
            self.sent.update(packet for packet, _ in message.terms)
        return datagram

    def finish(self):
        self.network.run()
        for receiver in self.receivers:
            assert receiver.verified, receiver.error
            assert snapshot(receiver.folder) == snapshot(self.tree.parent)
        return self

    @property
    def beyond_manifest(self):
        """The bytes of the packets that went out, but for the manifest's."""
        return len(self.sent) * 300 - self.sender.source.manifest_size


def largest_file(tree):
    return max((p for p in tree.rglob("*") if not p.is_symlink()), key=lambda p: p.stat().st_size)


def test_names_links_modes_and_times_arrive_over_lossy_links(tree):
    run = Run(tree, [Link(0.95), Link(0.7), Link(0.4, 0.5)]).finish()
    assert run.sender.outcome.ok
    receipt = run.receivers[0].machine.receipt(0)
    files = sum(isinstance(content, bytes) for content in contents(tree).values())
    assert (receipt.path, receipt.files) == (run.outs[0] / "lib", files)


def test_set_id_bits_do_not_arrive(tmp_path, out):
    (tmp_path / "lib").mkdir(0o755)
    (tmp_path / "lib/su").write_text("root")
    (tmp_path / "lib/su").chmod(0o6755)
    (tmp_path / "lib").chmod(0o2755)
    deliver(loaded([tmp_path / "lib"], 300), out)
    assert [item[0] & 0o7777 for item in snapshot(out).values()] == [0o755, 0o755]


@pytest.mark.parametrize(
    ("names", "name", "arrived"),
    [
        (["b", "a"], None, {"a": None, "a/in": b"1", "b": b"2"}),
        (["b", "a"], "set", {"set": None, "set/a": None, "set/a/in": b"1", "set/b": b"2"}),
        (["a"], "new", {"new": None, "new/in": b"1"}),
        (["to-a/", "to-b"], None, {"to-a": None, "to-a/in": b"1", "to-b": b"2"}),
        (["a/."], None, {"a": None, "a/in": b"1"}),
        (["empty"], None, {"empty": None}),
    ],
)
def test_what_the_paths_are_called(tmp_path, out, names, name, arrived):
    for folder in "a", "empty":
        (tmp_path / folder).mkdir()
    (tmp_path / "a/in").write_text("1")
    (tmp_path / "b").write_text("2")
    for target in "ab":
        (tmp_path / f"to-{target}").symlink_to(target)
    deliver(loaded([f"{tmp_path}/{path}" for path in names], 300, name), out)
    assert {path: item[2] for path, item in snapshot(out).items()} == arrived


@pytest.mark.parametrize("delay", [0.0005, 0.04])
def test_only_what_has_changed_is_sent_again(tree, delay):
    def links():
        return [Link(mu, mu, faults=Impairments(delay=delay)) for mu in (0.95, 0.7)]

    Run(tree, links()).finish()
    changed = largest_file(tree)
    changed.chmod(0o644)
    changed.write_bytes(b"now shorter")
    (tree / "!first").write_bytes(Random(0).randbytes(1001))  # which moves every other byte
    (out := tree.parents[1] / "out1/lib/theirs").write_text("not the sender's")
    run = Run(tree, links(), overwrite=True)
    run.network.run()
    assert out.read_text() == "not the sender's"
    times = out.parent.stat().st_atime_ns, out.parent.stat().st_mtime_ns
    out.unlink()
    os.utime(out.parent, ns=times)
    assert run.finish().beyond_manifest <= 1001 + 11 + 4 * 300


def test_nothing_but_the_manifest_is_sent_to_mend_modes_and_times(tree):
    Run(tree, [Link()]).finish()
    for path in tree.rglob("*"):
        os.utime(path, ns=(0, 5), follow_symlinks=False)
    largest_file(tree).chmod(0o400)
    assert Run(tree, [Link(0.7)]).finish().beyond_manifest < 300


def test_of_a_large_file_only_the_changed_pieces_are_sent(tree, monkeypatch):
    monkeypatch.setattr(manifest, "PIECE", 3000)
    monkeypatch.setattr("pacecast.receiver.outputs.tree.files.PIECE", 3000)
    image = bytearray(Random(0).randbytes(60_000))
    (tree / "image").write_bytes(image)
    Run(tree, [Link()]).finish()
    image[31_000] ^= 1
    (tree / "image").write_bytes(image + b"longer")
    assert Run(tree, [Link(0.7)], overwrite=True).finish().beyond_manifest < 3000 + 5 * 300


def test_a_copy_that_differs_only_in_content_is_found_out(tree):
    run = Run(tree, [Link()]).finish()
    copy = largest_file(run.outs[0])
    info = copy.stat()
    copy.chmod(0o644)
    copy.write_bytes(bytes(info.st_size))
    os.utime(copy, ns=(0, info.st_mtime_ns))
    Run(tree, [Link()], overwrite=True).finish()


def test_receivers_that_hold_different_parts_are_served_together(tree):
    run, random = Run(tree, [Link()] * 3).finish(), Random(3)
    for out in run.outs:
        for path in [p for p in sorted(out.rglob("*")) if p.is_symlink() or p.is_file()]:
            if random.random() < 0.3:
                path.unlink()
    Run(tree, [Link(0.9), Link(0.6), Link(0.5)]).finish()


def test_a_slow_check_holds_nobody_else_up(tree):
    run = Run(tree, [Link(), Link()]).finish()
    shutil.rmtree(run.outs[0] / "lib")
    run = Run(tree, [Link(), Link()])
    fresh, slow = run.receivers
    run.network.run(until=lambda: run.sent)
    slow.disk_seconds = 5
    run.network.run(until=lambda: fresh.verified)
    assert run.network.now < 1
    run.finish()


def test_a_late_joiner_gets_the_manifest_while_the_others_go_on(tree):
    run = Run(tree, [Link()], rate=2e6)
    run.network.run(until=lambda: len(run.sent) > 300)
    run.receivers.append(late := run.start(1, Link(0.8)))
    run.network.run(until=lambda: late.delivered * 300 >= run.sender.source.manifest_size)
    assert run.receivers[0].delivered < 600 < run.sender.source.packets / 2
    run.finish()


def test_a_receiver_that_hears_no_manifest_holds_the_others_up_only_briefly(tree):
    run = Run(tree, [Link(), Link(0.02)])
    run.network.run(until=lambda: run.sent)
    run.network.run(until=lambda: run.receivers[0].verified)
    manifest_packets = run.sender.source.manifest_size / 300
    assert run.sender.outcome.slots < run.sender.source.packets + 8 * manifest_packets + 400


@pytest.mark.parametrize("restarted", [False, True])
def test_the_manifest_may_come_last(tree, restarted):
    run = Run(tree, [Link(0.9), Link(0.8)])
    last, source = run.receivers[1], run.sender.source

    def receive(datagrams, *origin, take=last.receive):
        messages = zip(datagrams, map(wire.decode, datagrams), strict=True)
        barred = {d for d, m in messages if isinstance(m, Data) and (1 in dict(m.terms))}
        take([d for d in datagrams if d not in barred], *origin)

    last.receive = receive
    run.network.run(until=lambda: run.receivers[0].verified)
    assert last.delivered == 0 and last.heard > source.packets / 2 and not contents(last.folder)
    del last.receive
    if restarted:
        run.receivers[1] = run.start(1, Link())
        last.kill()
    run.sent.clear()
    assert run.finish().beyond_manifest < source.size / 2


@pytest.mark.parametrize("share", [0.005, 0.3, 0.9])
def test_an_interrupted_tree_resumes_from_a_new_sender(tree, share):
    run = Run(tree, [Link(0.9), Link(0.6)], rate=2e6)
    packets, source = run.sender.source.packets, contents(tree.parent)
    run.network.run(until=lambda: run.receivers[1].heard > share * packets)
    for node in run.network.nodes:
        node.kill()
    assert all(contents(out).items() <= source.items() for out in run.outs)
    assert bool(contents(run.outs[0])) == (share > 0.1)
    slots = Run(tree, [Link(), Link()]).finish().sender.outcome.slots
    assert slots < (1.15 - share) * packets


def test_one_that_has_the_manifest_but_not_its_last_packet_is_coded_for_once():
    member = Mock(written=6, mirror=Mock(delivered=6))
    stocktaking = Stocktaking(Mock(manifest_packets=7), {member.mirror: Mock()})
    assert stocktaking.review([member], (), 0, 0)[0] == [member]


def test_a_receiver_follows_its_sender_to_smaller_packets(tree, out):
    network = Network()
    receiver = ReceiverNode(network, 1, out, link=Link(0.9, mtu=1280))
    sender = SenderNode(network, loaded([tree], 1380))
    network.run()
    assert sender.source.packet_size < 1280 and receiver.verified
    assert snapshot(out) == snapshot(tree.parent)


@pytest.mark.parametrize("change", ["rewrite", "remove", "link"])
def test_a_source_that_changes_is_named_and_no_wrong_file_appears(tree, change):
    (victim := tree / "zzz").write_bytes(bytes(5000))
    run, source = Run(tree, [Link(0.8)]), contents(tree.parent)
    if change == "rewrite":
        victim.write_bytes(b"1" * 5000)
        os.utime(victim, ns=(0, 0))
    else:
        victim.rename(tree.with_name("moved"))
    if change == "link":
        victim.symlink_to("../moved")
    run.network.run()
    assert "lib/zzz" in run.sender.outcome.error and "at rest" in run.sender.outcome.error
    assert "source changed" in run.receivers[0].error
    assert contents(run.outs[0]).items() < source.items()


def test_a_tree_needs_a_folder(tree, tmp_path):
    (tmp_path / "file").write_text("mine")
    for out in None, tmp_path / "file":
        _, receiver = deliver(loaded([tree], 300), out)
        assert "name a folder with --out" in receiver.error and not receiver.piped
    assert (tmp_path / "file").read_text() == "mine"
    deliver(loaded([tree], 300), tmp_path / "new")
    assert snapshot(tmp_path / "new") == snapshot(tree.parent)
