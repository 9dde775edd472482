"""Packs the Python that runs it, and all that is installed there, into one executable.

Rules:
- Nothing is chosen by what it imports: the file has every installed library, the standard library
  but for the parts below, and whatever `ldd` says that they need. A new dependency needs no change.
- The file is launcher.c with those shared libraries inside, and then a zip archive of the modules.
"""

import marshal
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import warnings
import zipfile
import zlib
from importlib.util import MAGIC_NUMBER
from pathlib import Path

HERE = Path(__file__).resolve().parent
LIMIT = 30_000_000
UNUSED = re.compile(
    r"""
    site-packages | dist-packages | lib-dynload | config-.* | sitecustomize  # not the library
    | (pip|setuptools)(-.*)? | pkg_resources | _?distutils.* | ensurepip | venv | lib2to3
    | _?test.* | _ctypes_test | _?xx.* | pydoc_data | idlelib | _?tkinter | turtle.*
    | _?(ssl|sqlite3|curses.*|g?dbm|crypt) | _uuid | readline | nis  # each needs a large library
    """,
    re.VERBOSE,
)
UNUSED_INSIDE = re.compile(r"/tests?/|\.py[ci]$|/direct_url\.json$")  # that one names the clone
# Python reads these before it has zlib.
STORED = re.compile(r"(boot|zlib|warnings|importlib/__init__|encodings/(__init__|aliases|utf_8))\.")


def main(output):
    library, version = platform.libc_ver()
    if library != "glibc" or tuple(map(int, version.split(".")[:2])) < (2, 34):
        sys.exit("build it on Linux with glibc 2.34 or later; it then also runs on other kinds")
    modules = {"boot.py": HERE / "boot.py"} | gather()
    with tempfile.TemporaryDirectory() as folder:
        extensions = [path for name, path in modules.items() if name.endswith(".so")]
        built = launcher(Path(folder), [Path(sys.executable).resolve(), *extensions])
        add_modules(built, modules)
        check(built)
        output.parent.mkdir(parents=True, exist_ok=True)
        output.unlink(missing_ok=True)  # it may be running
        shutil.copy(built, output)
    print(f"{output}: {output.stat().st_size / 1e6:.1f} MB")


def gather():
    """Each file by its name in the archive."""
    roots = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    roots += [folder for folder in sys.path if folder.endswith("lib-dynload")]
    found = {}
    for root in map(Path, roots):
        for top in sorted(root.iterdir()):
            if not UNUSED.fullmatch(top.name.partition(".")[0]):
                files = sorted(top.rglob("*")) if top.is_dir() else [top]
                found |= {str(path.relative_to(root)): path for path in files if path.is_file()}
    return {name: path for name, path in found.items() if not UNUSED_INSIDE.search(name)}


def launcher(folder, programs):
    """The first of the programs is Python."""
    listing = run("ldd", *programs)
    loader = re.search(r"^\s+(/\S+) \(0x", listing, re.M)[1]
    libraries = dict(re.findall(r"^\s+(\S+) => (/.*) \(0x", listing, re.M))
    parts = [loader, programs[0], *libraries.values()]
    (folder / "parts.z").write_bytes(b"".join(zlib.compress(stripped(part)) for part in parts))
    compiler = os.environ.get("CC", "cc").split()
    run(*compiler, "-Os", "-Wall", "-s", "-static", HERE / "launcher.c", "-lz", cwd=folder)
    return folder / "a.out"


def stripped(path):
    """One that `strip` cannot take, or that was patched to find its wheel's libraries, stays."""
    code = Path(path).read_bytes()
    if b".debug_info" not in code or b"$ORIGIN/" in code:
        return code
    with tempfile.NamedTemporaryFile() as copy:
        run("strip", "--strip-debug", "-o", copy.name, path)
        return Path(copy.name).read_bytes()


def add_modules(executable, modules):
    with zipfile.ZipFile(executable, "a") as archive:
        # zipimport finds a namespace package only by its folder's entry.
        for package in sorted({name.partition("/")[0] for name in modules if "/" in name}):
            archive.mkdir(package)
        for name, path in modules.items():
            if name.endswith(".py"):
                name, data = name + "c", compiled(path, name)
            else:
                data = stripped(path) if name.endswith(".so") else path.read_bytes()
            method = zipfile.ZIP_STORED if STORED.match(name) else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(name), data, method)


def compiled(path, name):
    with warnings.catch_warnings(action="ignore"):
        return MAGIC_NUMBER + bytes(12) + marshal.dumps(compile(path.read_bytes(), name, "exec"))


def check(executable):
    if (size := executable.stat().st_size) >= LIMIT:
        sys.exit(f"it would have {size:,} bytes: pack an environment that hosts.py has filled")
    if "compiled core" not in (version := run(executable, "--version", env={})):
        sys.exit(f"it would be slow: {version}")


def run(*words, **options):
    cure = "It needs a C compiler, binutils, Python's headers, and static libc and zlib"
    if not shutil.which(words[0]):
        sys.exit(f"there is no {words[0]}. {cure}")
    done = subprocess.run(words, capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{done.stderr}{words[0]} failed. {cure}")
    return done.stdout


if __name__ == "__main__":
    main(Path(sys.argv[1]))
