"""Old and new hosts work together, through their command lines."""

import json
from contextlib import ExitStack
from itertools import starmap
from random import Random

import pytest

from pacecast.channel import read_key
from pacecast.lab.captures.inspection import inspect_capture
from support.gate import Gate, journaled
from support.keys import write_pair
from support.needs import long_case
from support.processes import free_port, pacecast, read_until, start, wait_for

CONTENT = Random(8).randbytes(300_001)
OTHER = {"old": "new", "new": "old"}


@pytest.fixture
def run(commands, tmp_path):
    """Starts a command of either side, which lives until the test ends."""
    (tmp_path / "source").write_bytes(CONTENT)
    with ExitStack() as stack:
        yield lambda side, *arguments, **options: stack.enter_context(
            start(*arguments, command=commands[side], cwd=tmp_path, **options)
        )


def finish(process):
    result, log = process.communicate(timeout=120)
    assert process.returncode == 0, log
    return json.loads(result)


def broadcast(run, folder, sender, receivers, kind, keyed):
    """Through the lossy relay: everyone must get a copy, and some packets must be coded."""
    common = ["--json", "--key-file=key"] if keyed else ["--json"]
    front, *places = (f"127.0.0.1:{free_port()}" for _ in range(len(receivers) + 1))
    receiving = [
        run(side, "receive", f"--listen={place}", f"--out=copy{number}", *common)
        for number, (side, place) in enumerate(zip(receivers, places, strict=True))
    ]
    mu = ",".join(["0.9", "0.6", "0.7", "0.8"][: len(places)])
    links = f"--listen={front}", *(f"--to={place}" for place in places)
    relay = run("new", "relay", *links, f"--mu={mu}", "--pcap=capture")
    sending = f"--to={front}", f"--receivers={len(places)}", "--rate=20M", *common
    with open(folder / "source", "rb") as file:
        sent = finish(
            run(sender, "send", "source" if kind == "file" else "-", *sending, stdin=file)
        )
    assert [row["state"] for row in sent["receivers"]] == ["verified"] * len(places)
    for number, receiver in enumerate(receiving):
        assert finish(receiver)["sha256"] == sent["sha256"]
        assert (folder / f"copy{number}").read_bytes() == CONTENT
    relay.terminate()
    relay.wait(60)
    terms, key = [], read_key(folder / "key") if keyed else None
    inspect_capture(folder / "capture", key=key, on_slot=lambda data, _: terms.append(data.terms))
    assert max(map(len, terms)) > 1


@pytest.mark.parametrize(
    ("kind", "keyed"),
    [("stream", True), *starmap(long_case, [("file", False), ("file", True), ("stream", False)])],
)
@pytest.mark.parametrize("sender", OTHER)
def test_a_sender_serves_receivers_of_the_other_side(run, commands, tmp_path, sender, kind, keyed):
    if keyed:
        assert pacecast("keygen", tmp_path / "key", command=commands[sender]).returncode == 0
    broadcast(run, tmp_path, sender, [OTHER[sender]] * 2, kind, keyed)


@pytest.mark.parametrize(
    ("sender", "kind"),
    [("new", "file"), *starmap(long_case, [("old", "stream"), ("old", "file"), ("new", "stream")])],
)
def test_a_mixed_group(run, tmp_path, sender, kind):
    broadcast(run, tmp_path, sender, ["old", "new", "new", "old"], kind, keyed=False)


@pytest.mark.long("runs four processes in turn")
@pytest.mark.parametrize("first", OTHER)
def test_a_download_that_one_side_left_is_resumed_by_the_other(run, tmp_path, first):
    address = f"127.0.0.1:{free_port()}"

    def both_ends(side, gate):
        return (
            run(side, "send", "source", f"--to={gate.address}", "--rate=20M", "--json"),
            run(side, "receive", f"--listen={address}", "--out=copy", "--json"),
        )

    with Gate(address, 0.51) as gate:
        victims = both_ends(first, gate)
        wait_for(lambda: journaled(tmp_path) >= len(CONTENT) / 2)
        for victim in victims:
            victim.kill()
            victim.wait()
    assert not (tmp_path / "copy").exists()
    with Gate(address, 0) as gate:
        gate.open()
        sent, _ = map(finish, both_ends(OTHER[first], gate))
    assert (tmp_path / "copy").read_bytes() == CONTENT
    assert len(gate.passed) <= sent["packets"] / 2 + 1
    assert not list(tmp_path.glob("copy.*"))


@pytest.mark.long("runs five processes in turn")
def test_a_new_receiver_takes_an_old_senders_transfer_again_only_if_asked(run, tmp_path):
    address, stalled = (f"127.0.0.1:{free_port()}" for _ in range(2))
    run("old", "receive", f"--listen={stalled}", "--out=-")
    run("old", "send", "source", f"--to={address}", f"--to={stalled}", "--timeout=300")
    receiving = "new", "receive", f"--listen={address}", "--json"
    assert finish(run(*receiving, "--out=one"))["ok"]
    read_until((second := run(*receiving, "--out=two")).stderr, "--again")
    second.kill()
    second.wait()
    (tmp_path / "one").unlink()
    assert finish(run(*receiving, "--out=one", "--again"))["ok"]
    assert (tmp_path / "one").read_bytes() == CONTENT and not (tmp_path / "two").exists()


@pytest.mark.long("runs two processes")
@pytest.mark.parametrize("source", ["source", "-"])
def test_signed_content_reaches_an_old_receiver(run, tmp_path, source):
    write_pair(tmp_path / "id", 1)
    address = f"127.0.0.1:{free_port()}"
    receiver = run("old", "receive", f"--listen={address}", "--out=copy", "--json")
    with open(tmp_path / "source", "rb") as file:
        finish(run("new", "send", source, f"--to={address}", "--sign=id", "--json", stdin=file))
    assert finish(receiver)["ok"] and (tmp_path / "copy").read_bytes() == CONTENT


@pytest.mark.long("runs three processes")
def test_an_old_receiver_leaves_a_tree_alone_and_takes_the_next_file(run, tmp_path):
    for folder in "lib", "old", "new":
        (tmp_path / folder).mkdir()
    (tmp_path / "lib/file").write_bytes(CONTENT)
    old, new = (f"127.0.0.1:{free_port()}" for _ in range(2))
    waiting = run("old", "receive", f"--listen={old}", "--out=old", "--json")
    read_until(waiting.stderr, "listening")
    run("new", "receive", f"--listen={new}", "--out=new")
    finish(run("new", "send", "lib", f"--to={old}", f"--to={new}", "--receivers=1", "--json"))
    assert not list((tmp_path / "old").iterdir())
    finish(run("new", "send", "source", f"--to={old}", "--json"))
    assert finish(waiting)["dropped"], "it never heard the tree"
    assert [path.name for path in (tmp_path / "old").iterdir()] == ["source"]


@pytest.mark.long("runs five processes")
def test_an_old_receiver_leaves_blocks_alone_and_gets_mirrors_from_auto(run, tmp_path):
    places = [f"127.0.0.1:{free_port()}" for _ in range(2)]
    ends = [
        run(side, "receive", f"--listen={place}", f"--out={side}", "--json")
        for side, place in zip(OTHER, places, strict=True)
    ]
    for end in ends:
        read_until(end.stderr, "listening")
    to = [f"--to={place}" for place in places]
    options = "--receivers=1", "--repair=blocks", "--name=x", "--json"
    assert len(finish(run("new", "send", "source", *to, *options))["receivers"]) == 1
    assert finish(ends[1])["ok"] and not (tmp_path / "old").exists()
    ends[1] = run("new", "receive", f"--listen={places[1]}", "--out=new", "--json")
    read_until(ends[1].stderr, "listening")
    sender = run("new", "send", "source", *to, "--receivers=100", "--wait=3", "--json")
    assert "release without block repair" in (log := sender.communicate(timeout=120)[1]), log
    assert [finish(end)["size"] for end in ends] == [len(CONTENT)] * 2
