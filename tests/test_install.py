"""The package as users get it, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from contextlib import ExitStack
from pathlib import Path
from random import Random

import pytest

from support.needs import require

ROOT = Path(__file__).parents[1]


def call(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_package_is_listed():
    """An editable install finds those that are not, so no other quick test would notice."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = [path.parent for path in ROOT.glob("*/__init__.py")]
    folders = {path.parent.relative_to(ROOT) for top in tops for path in top.rglob("*.py")}
    assert set(listed) == {".".join(("pacecast", *folder.parts)) for folder in folders}


@pytest.mark.long("builds and installs the package")
@pytest.mark.parametrize(("origin", "core"), [("wheel", "compiled"), ("git", "Python")])
def test_a_file_reaches_lossy_receivers_once_installed(origin, core, tmp_path, monkeypatch):
    require("git")
    monkeypatch.delenv("PACECAST_PURE", raising=False)
    if core == "compiled":
        require("cc")
    else:
        monkeypatch.setenv("CC", "no-such-compiler")
    pip, offline = [sys.executable, "-m", "pip"], ["--no-deps", "--no-build-isolation"]
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    package = f"git+file://{ROOT}"
    if origin == "wheel":
        call("git", "clone", "-q", ROOT, tmp_path / "clone")
        call(sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, tmp_path / "clone")
        shutil.rmtree(tmp_path / "clone")
        (package,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    call(*pip, "install", *offline, "--target", site, package)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "pacecast"}
    # A bare environment borrows our libraries, but not the hook of the editable install.
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare")
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    command = tmp_path / "bare/bin/python", site / "bin/pacecast"
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}}
    assert "min-cut" in call(*command, "emulate", "--mu", "0.8,0.4", "--slots", "300", **away)
    assert f"{core} core" in call(*command, "--version", **away)
    (tmp_path / "source").write_bytes(data := Random(0).randbytes(1_000_000))
    with ExitStack() as processes:

        def start(*words):
            process = subprocess.Popen(
                [*command, *words], stderr=subprocess.PIPE, text=True, **away
            )
            processes.callback(processes.enter_context(process).kill)
            listening = next(line for line in process.stderr if "listening" in line)
            return process, re.search(r"127.0.0.1:\d+", listening)[0]

        anywhere = "--listen=127.0.0.1:0"
        receivers = [start("receive", anywhere, f"--out={name}") for name in "ab"]
        _, relay = start("relay", anywhere, "--mu=0.9,0.6", *(f"--to={to}" for _, to in receivers))
        call(*command, "send", "source", f"--to={relay}", "--receivers=2", **away)
        assert [process.wait() for process, _ in receivers] == [0, 0]
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == data
    dissector = Path(call(*command, "inspect", "--dissector", **away).strip())
    assert dissector.is_relative_to(site) and dissector.exists()
