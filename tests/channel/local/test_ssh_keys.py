import subprocess

import pytest

from pacecast.channel.local.ssh_keys import read_signer, read_trusted
from pacecast.protocol.errors import InputError
from pacecast.protocol.signing import fingerprint
from support.keys import public_line, signer_of, write_pair
from support.needs import require

ONE, TWO = (public_line(seed).decode() for seed in (1, 2))


@pytest.fixture
def key(tmp_path):
    write_pair(tmp_path / "key", 1)
    return tmp_path / "key"


def trusted(folder, text, encoding="utf-8"):
    (folder / "trust").write_bytes(text.encode(encoding))
    return read_trusted(folder / "trust")


def keygen(path, *options):
    require("ssh-keygen")
    words = ["ssh-keygen", "-f", path, *options]
    return subprocess.run(words, check=True, capture_output=True, text=True, timeout=60).stdout


def test_the_keys_of_ssh_keygen(tmp_path):
    keygen(tmp_path / "id", "-t", "ed25519", "-N", "")
    signer = read_signer(tmp_path / "id")
    assert read_trusted(tmp_path / "id.pub") == ({signer.key}, [])
    assert fingerprint(signer.key) in keygen(tmp_path / "id.pub", "-l")


@pytest.mark.parametrize(
    ("kind", "phrase", "text"), [("ed25519", "secret", "passphrase"), ("ecdsa", "", "Ed25519")]
)
def test_a_key_that_cannot_sign(tmp_path, kind, phrase, text):
    keygen(tmp_path / "id", "-t", kind, "-N", phrase, "-a", "1")
    with pytest.raises(InputError, match=text):
        read_signer(tmp_path / "id")


def test_the_halves_of_a_pair_are_told_apart(key):
    with pytest.raises(InputError, match="is a public key"):
        read_signer(key.with_suffix(".pub"))
    with pytest.raises(InputError, match="is a private key") as error:
        read_trusted(key)
    assert key.read_text().split("\n")[1][:20] not in str(error.value)


def test_a_private_key_survives_an_editor_but_not_a_cut(key):
    text = key.read_text()
    key.write_bytes(text.replace("\n", "  \r\n  ").encode("utf-16"))
    assert read_signer(key).key == signer_of(1).key
    lines = text.split("\n")
    for cut in lines[:3], lines[:2] + lines[3:]:
        key.write_text("\n".join(cut))
        with pytest.raises(InputError, match=r"damaged|not a whole"):
            read_signer(key)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_authorized_keys(tmp_path, encoding):
    text = f'# café\r\n\r\n {ONE}\tme@café\r\nrestrict,environment="A=b c,d" {TWO}'
    assert trusted(tmp_path, text, encoding) == ({signer_of(1).key, signer_of(2).key}, [])


@pytest.mark.parametrize(
    "line",
    [
        f"cert-authority {TWO}",
        f'no-pty,from="10.0.0.1" {TWO}',
        f'expiry-time="20200101" {TWO}',
        f'command="echo \\" {ONE} " {TWO}',
        f"@revoked {TWO}",
        "ssh-rsa AAAAB3NzaC1yc2E= old",
    ],
    ids=["authority", "from", "expiry", "command", "revoked", "rsa"],
)
def test_a_key_with_a_limit_that_cannot_be_enforced_is_not_trusted(tmp_path, line):
    keys, (warning,) = trusted(tmp_path, f"{ONE}\n{line}\n")
    assert keys == {signer_of(1).key} and "line 2" in warning.where
    with pytest.raises(InputError, match="line 1"):
        trusted(tmp_path, line)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no key"), (ONE[:-3], "damaged"), ("hello", "not a public"), (f"{ONE} a{TWO}", "two")],
    ids=["empty", "cut", "prose", "joined"],
)
def test_a_bad_trust_file_never_means_trusting_all(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        trusted(tmp_path, text)
