"""The keys that ssh-keygen makes: a private one to sign with, and public ones to trust."""

import base64
import os
import re

from pacecast.channel.notation import read_text, shown, shown_path
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import Event, event
from pacecast.protocol.signing import SSH_PREFIX, Signer

_ED25519 = "ssh-ed25519"
_MAKE = "make one with ssh-keygen -t ed25519"
_PRIVATE = re.compile(r"(-----BEGIN OPENSSH PRIVATE KEY-----)(.*?)(-----END [A-Z ]+-----)", re.S)
_TYPE = r"(?:sk-)?(?:ssh|ecdsa)-[\w@.-]+"
_QUOTED = r'"(?:\\.|[^"\\])*"'
_LINE = re.compile(rf'(?:((?:{_QUOTED}|[^\s"])+)\s+)??({_TYPE})\s+(\S+)(.*)')
_SESSION_OPTION = re.compile(
    r"restrict|environment|tunnel|permit(open|listen)|(no-)?(pty|user-rc|\w+-forwarding)"
)
"""Options about the extras of a login. Any other limits a key in a way that we cannot enforce."""


@event
class KeyLeftOut(Event):
    text: str = "not trusting a key"
    warning: bool = True
    where: str
    why: str


def read_signer(path: str | os.PathLike[str]) -> Signer:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_ssh_private_key

    name, text = shown_path(path), read_text(path, strict=False)
    if not (found := _PRIVATE.search(text)):
        if re.search(_TYPE + r"\s+AAAA", text):
            raise InputError(f"{name} is a public key: --sign needs the private one, without .pub")
        raise InputError(f"{name} is not a whole private key in OpenSSH's format: {_MAKE}")
    armoured = "\n".join([found[1], "".join(found[2].split()), found[3], ""])
    try:
        key = load_ssh_private_key(armoured.encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        if "password" in str(error).lower():
            cure = "sign with a key that has none, from ssh-keygen -t ed25519 -N ''"
            raise InputError(f"the key {name} has a passphrase: {cure}") from None
        if not isinstance(error, UnsupportedAlgorithm):
            raise InputError(f"the key {name} is damaged: copy it again, whole") from None
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{name} is damaged, or is not a plain Ed25519 key: {_MAKE}")
    return Signer(key.public_key().public_bytes_raw(), key.sign)


def read_trusted(path: str | os.PathLike[str]) -> tuple[frozenset[bytes], list[KeyLeftOut]]:
    """The Ed25519 keys in a .pub file, or in several joined as in authorized_keys; and the rest."""
    name, text = shown_path(path), read_text(path, strict=False)
    if re.search(r"^\s*-+ ?BEGIN .*PRIVATE KEY", text, re.M):
        raise InputError(f"{name} is a private key: --trust needs the public one, its .pub")
    if re.search(r"^\s*-+ ?BEGIN SSH2 PUBLIC KEY", text, re.M):
        raise InputError(f"{name} is in PuTTY's format: convert it with ssh-keygen -i -f")
    keys, left_out = set(), []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip().lstrip("\ufeff")) or line.startswith("#"):
            continue
        where = f"{name}, line {number}"
        if not (found := _LINE.fullmatch(line)):
            raise InputError(f"{where}: {shown(line)} is not a public key: copy a .pub file's line")
        options, kind, encoded, comment = found.groups("")
        if why := _unusable(options, kind):
            left_out.append(KeyLeftOut(where=where, why=why))
        else:
            keys.add(_public_key(encoded, where))
        if re.search(_TYPE + r"\s+AAAA", comment):
            raise InputError(f"{where} has two keys: give each a line of its own")
    if not keys:
        cause = f"{left_out[0].where}: {left_out[0].why}" if left_out else f"{name} has no key"
        raise InputError(f"{cause}. --trust needs a line of a .pub file: {_MAKE}")
    return frozenset(keys), left_out


def _unusable(options: str, kind: str) -> str:
    if kind != _ED25519:
        return f"it is of type {shown(kind)}, not {_ED25519}"
    for option in filter(None, re.sub(_QUOTED, "", options).split(",")):
        if not _SESSION_OPTION.fullmatch(option.partition("=")[0].lower()):
            return f"Pacecast cannot enforce its option {shown(option.partition('=')[0])}"
    return ""


def _public_key(encoded: str, where: str) -> bytes:
    try:
        blob = base64.b64decode(encoded, validate=True)
    except ValueError:
        blob = b""
    if not blob.startswith(SSH_PREFIX) or len(blob) != len(SSH_PREFIX) + 32:
        raise InputError(f"{where}: the key is damaged: copy it again, whole and on one line")
    return blob.removeprefix(SSH_PREFIX)
