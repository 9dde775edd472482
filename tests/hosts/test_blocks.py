"""Block repair and --one-way with real processes, through the lossy relay."""

import json
import re
from contextlib import ExitStack

import pytest

from support.processes import free_port, pacecast, read_until, start


def through_relay(stack, out, mu, *options):
    front, *places = (f"127.0.0.1:{free_port()}" for _ in range(len(mu) + 1))
    links = f"--listen={front}", *(f"--to={place}" for place in places)
    relay = stack.enter_context(start("relay", *links, f"--mu={','.join(map(str, mu))}"))
    receivers = [
        stack.enter_context(start("receive", f"--listen={place}", f"--out={out}/{n}", *options))
        for n, place in enumerate(places)
    ]
    for process in relay, *receivers:
        read_until(process.stderr, "listening")
    return f"--to={front}", receivers


@pytest.mark.long("it starts four processes")
def test_blocks_with_a_key(source, out, tmp_path):
    assert pacecast("keygen", tmp_path / "key").returncode == 0
    key = f"--key-file={tmp_path}/key"
    with ExitStack() as stack:
        to, receivers = through_relay(stack, out, [0.9, 0.6], key)
        sent = pacecast("send", source, to, "--receivers=2", "--repair=blocks", key, "--json")
        assert [receiver.wait(60) for receiver in receivers] == [0, 0]
    assert json.loads(sent.stdout)["repair"] == "blocks" and "repair=blocks" in sent.stderr
    assert [path.read_bytes() for path in out.iterdir()] == [source.read_bytes()] * 2


@pytest.mark.long("it starts four processes")
def test_one_way_to_a_good_link_and_a_bad_one(source, out):
    with ExitStack() as stack:
        to, (good, bad) = through_relay(stack, out, [0.9, 0.3], "--one-way")
        sent = pacecast("send", source, to, "--one-way", "--redundancy=100%", "--rate=20M")
        assert (sent.returncode, good.wait(60), bad.wait(60)) == (0, 0, 1)
        assert re.search("would have done, where it was 100%.* file is kept", bad.stderr.read())
    assert "verified" not in sent.stdout and "only the receivers know" in sent.stdout
    assert (out / "0").read_bytes() == source.read_bytes() and not (out / "1").exists()
