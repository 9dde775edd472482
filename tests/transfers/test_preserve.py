"""--preserve gives a single file its source's mode and time."""

import os

import pytest

from pacecast.protocol.messages import Attributes
from pacecast.sender.sources.file import open_file
from support.network import Network, ReceiverNode, SenderNode

TIME = 1_234_567_890_123_456_789


def deliver(out, attributes=None, stream=None, **options):
    network = Network()
    receiver = ReceiverNode(network, 1, out, **options)
    SenderNode(network, b"content", stream=stream).source.attributes = attributes
    network.run()
    assert receiver.output == b"content", receiver.error
    return receiver


def attributes_of(path):
    return path.stat().st_mode & 0o7777, path.stat().st_mtime_ns


def test_a_source_offers_them_without_set_id_bits(tmp_path):
    (tmp_path / "su").touch()
    (tmp_path / "su").chmod(0o6750)
    os.utime(tmp_path / "su", ns=(0, TIME))
    with open_file(tmp_path / "su", None, 300) as source:
        assert source.attributes == (0o750, TIME)


@pytest.mark.parametrize("there", [None, b"older", b"content"])
def test_they_arrive_whatever_was_there(tmp_path, there):
    if there:
        (tmp_path / "file").write_bytes(there)
    deliver(tmp_path, Attributes(0o6510, TIME), preserve=True, overwrite=there == b"older")
    assert attributes_of(tmp_path / "file") == (0o510, TIME)


def test_they_are_not_taken_unasked(tmp_path):
    deliver(tmp_path, Attributes(0o777, TIME))
    mode, time = attributes_of(tmp_path / "file")
    assert not mode & 0o111 and time != TIME


def test_where_it_has_no_effect_it_says_so(tmp_path):
    assert deliver(tmp_path, stream=100, preserve=True).said("--preserve has no effect")
    assert deliver(None, Attributes(0, 0), preserve=True).said("--preserve has no effect")
