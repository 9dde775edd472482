import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from pacecast.cli.logs import log_options, logger
from pacecast.cli.options import json_option
from pacecast.cli.tables import print_json, print_table, show_beta, show_size
from pacecast.protocol.errors import InputError, TransferError
from pacecast.protocol.limits import MAX_COUNT
from pacecast.protocol.machine import printable

if TYPE_CHECKING:
    from pacecast.lab.captures.inspection import Inspection, ReceiverFindings


@click.command()
@click.argument("capture", metavar="CAPTURE|-", required=False)
@click.option("--table", is_flag=True, help="Show the first slots, with every buffer.")
@click.option("--slots", metavar="FROM-TO", help="Show these slots: 100-140, 7, or 1- for all.")
@click.option("--verify", is_flag=True, help="Check the receivers' claims with galois.")
@click.option("--recover", metavar="PATH", help="Decode the content into this file or folder.")
@click.option(
    "--receiver", type=int, metavar="N", help="For the table and --recover: only what N heard."
)
@click.option("--transfer", metavar="ID", help="Which one, if several.  [default: the longest]")
@click.option("--key-file", metavar="FILE", help="Open an encrypted transfer.")
@click.option("--dissector", is_flag=True, help="Print the path of the Wireshark dissector.")
@json_option
@log_options
def inspect(
    capture: str | None,
    table: bool,
    slots: str | None,
    transfer: str | None,
    key_file: str | None,
    dissector: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Recompute a transfer from a packet capture.

    It reads pcap and pcapng, from --pcap, tcpdump, tshark or Wireshark.

    \b
    Examples: pacecast inspect run.pcapng --table --verify
              wireshark -X lua_script:"$(pacecast inspect --dissector)" run.pcapng
    """
    if dissector:
        return _print_dissector(as_json)
    if capture is None or (capture == "-" and sys.stdin.isatty()):
        raise InputError("there is nothing to inspect: name a CAPTURE, or pipe one to -")
    if as_json and (table or slots):
        raise InputError("--json and the table both need standard output: ask for one of them")
    if transfer is not None and not re.fullmatch("(0x)?[0-9a-f]{1,8}", transfer, re.I):
        raise InputError("--transfer takes a hexadecimal id, as inspect prints it")

    from pacecast.channel.local.keys import read_key
    from pacecast.cli.slot_table import SlotTable
    from pacecast.lab.captures.inspection import inspect_capture

    rows = SlotTable(_range(slots), options["receiver"]) if table or slots else None
    result = inspect_capture(
        sys.stdin.buffer if capture == "-" else capture,
        transfer=None if transfer is None else int(transfer, 16),
        key=None if key_file is None else read_key(key_file),
        on_slot=rows,
        **options,
    )
    if rows:
        rows.flush()
        if rows.more or not rows.rows:
            print(f"Choose --slots from {result.first_slot}-{result.slots}.\n")
    if as_json:
        print_json(result.to_json())
    else:
        _print_summary(result)
    sys.stdout.flush()
    for warning in result.warnings:
        logger().warning(warning)
    if result.verified is False:
        faults = [f"receiver {r.number} {r.fault}" for r in result.receivers if r.fault]
        raise TransferError(f"not verified: {'; '.join(faults[:4]) or 'there is no receiver'}")
    return None


def _print_dissector(as_json: bool) -> None:
    from pacecast.lab.captures.inspection import DISSECTOR

    if as_json:
        print_json({"dissector": str(DISSECTOR)})
    else:
        print(DISSECTOR)


def _range(text: str | None) -> range | None:
    if text is None:
        return None
    if found := re.fullmatch(r"(\d{0,15})(-?)(\d{0,15})", text.replace(",", "").strip(), re.A):
        first = int(found[1] or 1)
        last = int(found[3] or MAX_COUNT) if found[2] else first
        if first <= last and not (found[3] and not found[2]):
            return range(first, last + 1)
    raise InputError("cannot read --slots: write 100-140, 7, or 1- for all")


def _delivered(receiver: "ReceiverFindings") -> str:
    if receiver.delivered is None:
        return "unknown"
    taken = f" ({receiver.assumed:,} on its word)" if receiver.assumed else ""
    return f"{receiver.delivered:,}{taken}"


def _print_summary(result: "Inspection") -> None:
    receivers = result.receivers
    what = {
        "file": result.name,
        "stream": f"the stream {result.name}",
        "tree": f"the tree {result.name}",
        "pattern": "generated packets",
    }
    content = what.get(result.content or "") or "unknown content"
    size = "" if result.size is None else f" ({show_size(result.size)})"
    print(
        f"Transfer {result.transfer}: {content}{size} from {result.sender or 'an unseen sender'}\n"
    )
    columns: dict[str, Iterable[object]] = {
        "receiver": [r.number for r in receivers],
        "address": [r.address for r in receivers],
        "heard": [f"{r.heard:,}" for r in receivers],
        "delivered": [_delivered(r) for r in receivers],
        "claimed": ["-" if r.claimed is None else f"{r.claimed:,}" for r in receivers],
        "rate": ["-" if r.rate is None else f"{r.rate:.3f}" for r in receivers],
        "its status": [r.status or "-" for r in receivers],
    }
    if len({r.name for r in receivers}) > 1:
        columns["host"] = [r.name for r in receivers]
    print_table(columns, left=("address", "its status", "host"))
    packets = "" if result.packets is None else f"{result.packets:,} packets; "
    start = f", captured from slot {result.first_slot:,}" if result.first_slot > 1 else ""
    print(
        f"\n{packets}{result.slots:,} slots on the {result.clock} clock{start}; "
        f"GF({result.field}); beta {show_beta(result.beta) or '-'}"
    )
    if result.signer:
        print(f"Signed by the key {result.signer}.")
    if result.verified:
        print("Verified with galois: the claimed deliveries follow from the packets.")
    if result.recovered:
        print(f"Recovered {printable(result.recovered)}, SHA-256 verified.")
    for other in result.transfers:
        if other["transfer"] != result.transfer:
            name = "encrypted" if other["encrypted"] else other["name"] or "no announcement"
            about = f"{name}, {other['datagrams']:,} datagrams"
            print(f"Also here: --transfer {other['transfer']} ({about})")
