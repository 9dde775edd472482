"""docs/protocol.md is enough: a receiver made from it works with the real sender and relay."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from random import Random

import pytest

from pacecast.channel.local.keys import write_key
from pacecast.lab import simulate
from pacecast.protocol import wire
from pacecast.protocol.messages import Announce, Data, Reason, Report
from pacecast.protocol.options import Option
from support.captures import minimal_receiver
from support.captures.building import EVERY_MESSAGE
from support.captures.minimal_receiver import MinimalReceiver, times
from support.processes import free_port, start

PAGE = (Path(__file__).parents[3] / "docs/protocol.md").read_text()
CONTENT = Random(3).randbytes(150_001)
MU = "1,0.5"


def transfer(sending, key=None, prepare=None, **pipes):
    """Two minimal receivers behind a lossy relay. Returns them and the sender's result."""
    with ExitStack() as stack:
        receivers, front = [], f"127.0.0.1:{free_port()}"
        for number in 1, 2:
            sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sock.bind(("127.0.0.1", 0))
            receivers.append(MinimalReceiver(sock, key, number * ("--clock=slot" in sending)))
        if prepare:
            prepare(receivers[0])
        links = [f"--to=127.0.0.1:{r.sock.getsockname()[1]}" for r in receivers]
        stack.enter_context(start("relay", f"--listen={front}", *links, f"--mu={MU}"))
        sender = stack.enter_context(start("send", *sending, f"--to={front}", "--json", **pipes))
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda r: r.run(lambda: sender.poll() is not None), receivers))
        result, log = sender.communicate(timeout=60)
        assert sender.returncode == 0, log
        assert receivers[0].closed  # its link loses nothing
        return receivers, json.loads(result)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source.bin").write_bytes(CONTENT)
    return tmp_path / "source.bin"


def test_the_receiver_borrows_nothing():
    text = Path(minimal_receiver.__file__).read_text()
    assert not re.search(r"^\s*(from|import) (pacecast|captures|support)", text, re.M)


def test_the_examples_on_the_page_are_true():
    example = bytes.fromhex(re.search(r"^    0ca5 .*", PAGE, re.M)[0])
    assert wire.decode(example) == Data(0xC0FFEE, 2, 1, 1, [(11, 1), (5, 3)], b"hi")
    assert (times(2, 4)[0x19], times(2, 8)[0x80]) == (0x21, 0x1D)


def test_these_tests_know_every_message_and_option():
    assert [wire.pack_body(message)[0] for message in EVERY_MESSAGE] == list(wire.Type)
    options = PAGE.split("## Options")[1].split("\n#")[0]
    assert list(map(int, re.findall(r"^\| (\d+) \|", options, re.M))) == list(Option)
    endings = PAGE.split("## Endings")[1].split("\n#")[0]
    reasons = [(str(reason.value), reason.name.lower().replace("_", " ")) for reason in Reason]
    assert re.findall(r"^\| (\d+) \| (.*?) \|", endings, re.M) == reasons


@pytest.mark.parametrize("message", EVERY_MESSAGE, ids=lambda message: type(message).__name__)
def test_the_tables_on_the_page_add_up_to_each_body(message):
    kind, body = wire.pack_body(message)
    table = PAGE.split(f"### {kind} {type(message).__name__}:")[1].split("\n#")[0]
    fixed = sum(map(int, re.findall(r"^\| (\d+)(?: \+ n)? \|", table, re.M)))
    variable = sum(len(getattr(message, name, b"")) for name in ("name", "payload", "symbol"))
    variable += 7 * len(getattr(message, "terms", ()))
    variable += 8 * len(getattr(message, "pacers", ()) + getattr(message, "others", ()))
    if "| | bitmap |" in table:
        variable += -(-getattr(message, "span", getattr(message, "count", 0)) // 8)
    if isinstance(message, Report):
        holdings = PAGE.split("### Holdings")[1].split("\n#")[0]
        variable += sum(map(int, re.findall(r"^\| (\d+) \|", holdings, re.M)))
        variable += int(re.search(r"(\d+) each", holdings)[1]) * len(message.holdings.runs)
    if isinstance(message, Announce):  # it has each option
        options = PAGE.split("## Options")[1].split("\n#")[0]
        variable += sum(2 + int(n) for n in re.findall(r"^\| \d+ \| (\d+) \|", options, re.M))
    assert fixed + variable == len(body)


def test_a_sealed_file_on_the_wall_clock(source, tmp_path):
    write_key(tmp_path / "key")
    key = bytes.fromhex((tmp_path / "key").read_text().removeprefix("pacecast-key-1 "))
    sending = source, "--receivers=2", "--rate=5M", f"--key-file={tmp_path}/key"
    receivers, _ = transfer(sending, key)
    assert [(r.name, r.output) for r in receivers] == [(b"source.bin", CONTENT)] * 2


def test_a_stream_in_a_small_field(source):
    with source.open("rb") as file:
        receivers, _ = transfer(("-", "--receivers=2", "--rate=5M", "--field=4"), stdin=file)
    assert [r.output for r in receivers] == [CONTENT] * 2


def test_a_resumed_file_is_surveyed(source):
    def prepare(receiver):
        def announced(body):
            MinimalReceiver.announced(receiver, body)
            size = receiver.packet_size
            for n in range(50, 100) if not receiver.rows else ():
                receiver.store({n: 1}, CONTENT[(n - 1) * size : n * size])

        def inventory(first):
            # A slow answer makes the sender ask again, and it would then count the second.
            if not receiver.surveys:
                MinimalReceiver.inventory(receiver, first)

        receiver.announced, receiver.inventory = announced, inventory

    receivers, result = transfer((source, "--receivers=2", "--rate=5M"), prepare=prepare)
    assert [r.output for r in receivers] == [CONTENT] * 2
    assert receivers[0].surveys and "inventory not asked for" not in result["dropped"]


@pytest.mark.parametrize("field", [2, 16])
def test_an_endless_pattern_on_the_slot_clock(field):
    options = {"slots": 300, "window": 4, "field": field}
    sending = "--clock=slot", f"--mu={MU}", *(f"--{k}={v}" for k, v in options.items())
    receivers, _ = transfer(sending)
    run = simulate(MU, **options)
    assert [len(r.output) for r in receivers] == run.delivered.tolist()
    assert [len(r.heard) for r in receivers] == run.heard.tolist()
