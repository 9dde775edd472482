"""The command lines of Pacecast and of its peers, each tuned for the LAN at hand."""

import importlib.util
import socket
import sys
from pathlib import Path

PACECAST = [sys.executable, "-P", "-m", "pacecast.cli"]
PURE = ["env", "PACECAST_PURE=1", *PACECAST]
GROUP = "239.77.0.1"


def pacecast(lan, rate, source, folders, *shared, command=PACECAST):
    send = [*command, "send", source, "--to", GROUP, "--receivers", len(folders), *shared]
    receive = [*command, "receive", "--listen", GROUP, *shared, "--out"]
    return [*send, "--rate", f"{rate:.0f}" if rate else "max"], [[*receive, f] for f in folders]


def pacecast_auto(lan, rate, source, folders):
    send, receives = pacecast(lan, rate, source, folders)
    return send[:-2], receives


def pacecast_keyed(lan, rate, source, folders, command=PACECAST):
    key = source.with_name("key")
    key.write_bytes(bytes(range(32)))
    return pacecast(lan, rate, source, folders, "--key-file", key, command=command)


def pacecast_tree(lan, rate, source, folders):
    send, receives = pacecast(lan, rate, source, folders)
    return send, [[*words, "--overwrite"] for words in receives]


def pacecast_piped(lan, rate, source, folders):
    return _piped(source, folders, *pacecast(lan, rate, "-", ["-"] * len(folders)))


def udpcast_piped(lan, rate, source, folders):
    send, receives = udpcast(lan, rate, source, folders)
    return _piped(source, folders, send[:-2], [words[:-2] for words in receives])


def _piped(source, folders, send, receives):
    """From `cat` to `cat`."""
    into = 'cat "$0" | "$@"'
    out_of = '"$@" | cat > "$0/out"'
    pipelines = [
        ["sh", "-c", out_of, f, *words] for f, words in zip(folders, receives, strict=True)
    ]
    return ["sh", "-c", into, source, *send], pipelines


def raptorq(lan, rate, source, folders):
    if not importlib.util.find_spec("raptorq"):
        raise FileNotFoundError("needs the Python package raptorq")
    node = [sys.executable, Path(__file__).with_name("fountain.py")]
    receivers = [[*node, "receive", folder / "out", source.stat().st_size] for folder in folders]
    return [*node, "send", source, 0.99 * rate, min(lan.mu)], receivers


def udpcast(lan, rate, source, folders):
    common = "--interface eth0 --nokbd --no-progress"
    worst = min(lan.mu)
    coding = "--fec 8x128/16" if worst < 0.4 else "--fec 8x32/128" if worst < 0.9 else ""
    send = (
        f"udp-sender {common} --min-receivers {len(folders)} --full-duplex --min-wait 2 "
        f"--rexmit-hello-interval 10 --retries-until-drop 1000 {coding or '--slice-size 1024'}"
    )
    send += f" --max-bitrate {rate * 0.975 / 1000:.0f}k" if rate else ""
    receive = f"udp-receiver {common} --rcvbuf 4194304 --file".split()
    return [*send.split(), "--file", source], [[*receive, folder / "out"] for folder in folders]


def uftp(lan, rate, source, folders):
    ids = ",".join("0x" + socket.inet_aton(lan.ip(host)).hex() for host in lan.hosts[1:])
    send = f"uftp -I eth0 -b 1440 -s 50 -r 0.005:0.001:0.01 -H {ids} -R "
    send += f"{rate * 0.97 / 1000:.0f}" if rate else "-1"
    receive = "uftpd -d -q -I eth0 -B 4194304" + (" -c 10240" if rate else "")
    return [*send.split(), source], [[*receive.split(), "-D", folder] for folder in folders]


def norm(lan, rate, source, folders):
    node = [sys.executable, Path(__file__).with_name("norm_node.py")]
    receivers = [[*node, host, folder] for host, folder in enumerate(folders, 1)]
    return [*node, 0, source, rate or 1e10], receivers
