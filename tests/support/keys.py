"""Ed25519 keys that are the same in each run."""

from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pacecast.protocol.signing import Signer


def _key(seed):
    return Ed25519PrivateKey.from_private_bytes(bytes([seed]) * 32)


def signer_of(seed):
    return Signer(_key(seed).public_key().public_bytes_raw(), _key(seed).sign)


def public_line(seed):
    return _key(seed).public_key().public_bytes(forms.Encoding.OpenSSH, forms.PublicFormat.OpenSSH)


def write_pair(path, seed):
    """As ssh-keygen does: the private key, and beside it the public one."""
    form = forms.Encoding.PEM, forms.PrivateFormat.OpenSSH, forms.NoEncryption()
    path.write_bytes(_key(seed).private_bytes(*form))
    path.with_suffix(".pub").write_bytes(public_line(seed) + b" a comment\n")
