"""Which machine this is, and where it keeps a little state."""

import fcntl
import hashlib
import os
import socket
import stat
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Not HOME or TMPDIR: sudo, cron and ssh change those, and a booting host may have neither.
_SHARED_FOLDERS = "/var/tmp", "/tmp", "/dev/shm"
_SIOCGIFHWADDR = 0x8927


def fingerprint(*parts: object) -> int:
    """64 bits that depend on these parts alone."""
    return int.from_bytes(hashlib.sha256(ascii(parts).encode()).digest()[:8])


def machine_ids() -> list[int]:
    """The first is the machine's. It may have had any of the others, before an interface came.

    They survive a reboot, and differ between clones, which share their names and their files.
    """
    # Addresses that a maker has assigned come first, as virtual interfaces come and go.
    found = sorted(_hardware_addresses(), key=lambda address: address[0] & 2)
    return [fingerprint(address) for address in found] or [fingerprint(socket.gethostname())]


def _hardware_addresses() -> Iterator[bytes]:
    if sys.platform != "linux":
        import uuid

        if not (node := uuid.getnode().to_bytes(6))[0] & 1:  # that bit marks one that it made up
            yield node
        return
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        for _, name in sorted(socket.if_nameindex()):
            with suppress(OSError):
                answer = fcntl.ioctl(sock, _SIOCGIFHWADDR, struct.pack("40s", os.fsencode(name)))
                if any(address := answer[18:24]):
                    yield address


def state_folders() -> Iterator[Path]:
    """This user's folders for state, the most lasting first. One is made, if it can be."""
    chosen = os.environ.get("PACECAST_STATE_DIR")
    wanted = True
    for parent in [chosen] if chosen else _SHARED_FOLDERS:
        folder = Path(parent, f"pacecast-{os.geteuid()}")
        with suppress(OSError):
            if wanted:
                folder.mkdir(0o700, parents=bool(chosen), exist_ok=True)
            info = folder.lstat()
            if stat.S_ISDIR(info.st_mode) and info.st_uid == os.geteuid():
                wanted = wanted and not os.access(folder, os.W_OK)
                yield folder
