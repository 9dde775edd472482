"""The first module of the standalone file: it keeps Python away from the host's libraries."""

import os
import sys
import zipimport
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec

FIRST_FD = 100  # as in launcher.c
del sys.path[1:]
ARCHIVE = zipimport.zipimporter(sys.path[0])


class Extensions:
    """Finds the compiled modules, which zipimport cannot load, and gives each a file in memory."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        for suffix in EXTENSION_SUFFIXES:
            try:
                code = ARCHIVE.get_data(name.replace(".", "/") + suffix)
            except OSError:
                continue
            # It stays open, or the next would get its name and pass for the same library.
            fd = next(fd for fd in range(FIRST_FD, 2**16) if not os.path.exists(_name_of(fd)))
            with open(os.memfd_create(name), "wb") as file:
                file.write(code)
                os.dup2(file.fileno(), fd)
            spec = ModuleSpec(name, ExtensionFileLoader(name, _name_of(fd)), origin=_name_of(fd))
            spec.has_location = True
            return spec
        return None


def _name_of(fd):
    return f"/proc/self/fd/{fd}"


def main():
    sys.meta_path.insert(2, Extensions)  # after what is built in or frozen
    sys.frozen, sys.argv[0] = True, "pacecast"

    import ctypes.util
    from contextlib import suppress

    ctypes.util.find_library = lambda name: None  # which stands for those that are loaded
    ctypes.CDLL(None)["__nss_configure_lookup"](b"hosts", b"files dns")  # others are plug-ins
    with suppress(OSError), open("/proc/self/comm", "w") as name:
        name.write("pacecast")

    from pacecast.cli import main

    main()


main()
