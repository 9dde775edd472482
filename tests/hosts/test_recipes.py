"""The commands of docs/recipes.md, on a lossy LAN, with two hosts in the place of thirty."""

import re
import shlex
import subprocess
from pathlib import Path
from random import Random

import pytest
from lan import Lan

from support.needs import require
from support.processes import COMMAND
from support.trees import grow, snapshot

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
KEYS, IMAGE_HOST, IMAGE_SENDER, FOLDER_HOST, FOLDER_SENDER = re.findall(
    r"(?:^    .*\n)+", PAGE, re.M
)

pytestmark = pytest.mark.long("runs a LAN of real processes")


@pytest.fixture
def run(stack, tmp_path):
    """Starts a block of the page on a host, whose disk or folder is `out`."""
    require("ssh-keygen")
    lan = stack.enter_context(Lan([0.9, 0.7]))

    def start(host, block, out=None):
        script = re.sub(r"/dev/sdX|/srv", str(out), block).replace("receivers 30", "receivers 2")
        script = script.replace("pacecast", shlex.join(COMMAND)).replace(
            "reboot", f"touch up{host}"
        )
        return lan.spawn(host, ["sh", "-ec", script], cwd=tmp_path)

    assert start(0, KEYS).wait(60) == 0
    return start


def test_imaging_a_room(run, stack, tmp_path):
    require("losetup")
    (tmp_path / "disk.img").write_bytes(image := Random(0).randbytes(1 << 19))
    hosts = {}
    for host in 1, 2:
        (disk := tmp_path / f"disk{host}").write_bytes(bytes(1 << 20))
        device = subprocess.check_output(["losetup", "--find", "--show", disk], text=True).strip()
        stack.callback(subprocess.run, ["losetup", "--detach", device], check=True)
        hosts[host] = run(host, IMAGE_HOST, device)
    assert run(0, IMAGE_SENDER).wait(120) == 0
    for host, process in hosts.items():
        assert process.wait(60) == 0 and (tmp_path / f"up{host}").exists()
        assert (tmp_path / f"disk{host}").read_bytes().startswith(image)


def test_keeping_a_folder_current(run, tmp_path):
    course, outs = grow(tmp_path / "course", Random(0), 30), [tmp_path / "1", tmp_path / "2"]
    for host, out in enumerate(outs, 1):
        out.mkdir()
        run(host, FOLDER_HOST, out)
    for week in "1", "2":
        (course / "news").write_text(week)
        (course / f"week{week}").mkdir()
        assert run(0, FOLDER_SENDER.replace("wait 20", "wait 100")).wait(120) == 0
        assert all(snapshot(out / "course") == snapshot(course) for out in outs)
