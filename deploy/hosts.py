"""Installs this clone for `send`, `receive` and `keygen`, without the laboratory's libraries.

It installs into the environment of the Python that runs it. Any arguments go to `pip install`.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

CLONE = Path(__file__).resolve().parents[1]
LEFT_OUT = {"galois", "matplotlib", "numpy"}


def main():
    project = tomllib.loads((CLONE / "pyproject.toml").read_text())["project"]
    needed = [
        line for line in project["dependencies"] if re.split(r"[^\w-]", line)[0] not in LEFT_OUT
    ]
    # On a second run pip would list what is left out on purpose as an error.
    pip = [sys.executable, "-m", "pip", "install", "--no-warn-conflicts", *sys.argv[1:]]
    return subprocess.call([*pip, *needed]) or subprocess.call([*pip, "--no-deps", CLONE])


if __name__ == "__main__":
    sys.exit(main())
