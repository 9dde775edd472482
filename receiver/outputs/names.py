"""Turns a name from the network into a safe name inside one folder."""

import errno
import hashlib
import os
import re
import sys
import unicodedata
from pathlib import Path

from pacecast.protocol.manifest import JOURNAL, PART, STAGING

BAD_NAME = errno.EINVAL, errno.EILSEQ, errno.ENOENT, errno.EPERM
"""How a file system refuses a name: each driver has its own word."""
_LONGEST = 255
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling of Persian and of emoji


def safe_name(offered: bytes) -> str:
    """The last path component, with nothing that a terminal would obey."""
    text = offered.decode(errors="replace").rpartition("/")[2]
    encoding = sys.getfilesystemencoding()
    text = text.encode(encoding, errors="replace").decode(encoding)
    name = "".join(c if _harmless(c) else "_" for c in text)
    if name.lower().endswith((PART, JOURNAL, STAGING)):
        name = name[:-1] + "_"
    return name if name.strip(". ") else "download"


def portable_name(name: str) -> str:
    """The name as FAT, exFAT, NTFS and SMB can spell it."""
    return re.sub(r'[\\:*?"<>|]|[. ]$', "_", name)


def _harmless(character: str) -> bool:
    space = unicodedata.category(character) == "Zs"
    return (character.isprintable() or space or character in _JOINERS) and character != "\ufffd"


def beside(path: Path, suffix: str) -> Path:
    """The working file of a download, shortened if the name would be too long."""
    name = os.fsencode(path.name)
    if len(name) + len(JOURNAL) > _LONGEST:
        start = name[:200].decode(errors="ignore")
        return path.with_name(f"{start}-{hashlib.sha256(name).hexdigest()[:16]}{suffix}")
    return path.with_name(path.name + suffix)
