import re
import sys
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from pacecast.cli.logs import CROWD, log_options, logger
from pacecast.cli.options import json_option
from pacecast.cli.progress import STRAGGLERS
from pacecast.cli.tables import print_json, print_table, show_beta, show_size
from pacecast.protocol.errors import InputError, TransferError
from pacecast.protocol.limits import MAX_COUNT
from pacecast.protocol.machine import printable

if TYPE_CHECKING:
    from pacecast.lab.captures.findings import Inspection, ReceiverFindings


@click.command()
@click.argument("capture", metavar="CAPTURE|-", required=False)
@click.option("--table", is_flag=True, help="Show the first slots, with every buffer.")
@click.option("--slots", metavar="FROM-TO", help="Show these slots: 100-140, 7, or 1- for all.")
@click.option("--verify", is_flag=True, help="Check the receivers' claims.")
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
        _print_table_end(result, cut=rows.more or not rows.rows)
    if as_json:
        print_json(result.to_json())
    else:
        _print_summary(result, options["receiver"])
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


def _print_table_end(result: "Inspection", cut: bool) -> None:
    first, last = result.first_slot, result.slots
    if result.blocks_from:
        last = result.blocks_from - 1
        print(
            f"There is no table from slot {result.blocks_from:,} on, as with block repair nobody "
            "says which slots it heard. Wireshark lists them: see --dissector.\n"
        )
    if cut and first <= last:
        print(f"Choose --slots from {first}-{last}.\n")


def _print_receivers(result: "Inspection", chosen: int | None) -> None:
    receivers, blocks = result.receivers, result.repair != "mirrors"
    if crowd := blocks and len(receivers) > CROWD:
        odd = [r for r in receivers if r.status != "verified" or r.fault]
        slowest = sorted(receivers, key=lambda r: r.claimed_slot or 0)[-STRAGGLERS:]
        numbers = {chosen, *(r.number for r in [*odd[:CROWD], *slowest])}
        receivers = [r for r in receivers if r.number in numbers]
    columns: dict[str, Iterable[object]] = {
        "receiver": [r.number for r in receivers],
        "address": [r.address for r in receivers],
        "heard": [f"{r.heard:,}" for r in receivers],
        "loss": ["-" if r.mu is None else f"{1 - r.mu:.1%}" for r in receivers],
        "delivered": [_delivered(r) for r in receivers],
        "claimed": ["-" if r.claimed is None else f"{r.claimed:,}" for r in receivers],
        "at slot": ["-" if r.claimed_slot is None else f"{r.claimed_slot:,}" for r in receivers],
        "rate": ["-" if r.rate is None else f"{r.rate:.3f}" for r in receivers],
        "its status": [r.status or "-" for r in receivers],
    }
    if len({r.name for r in receivers}) > 1:
        columns["host"] = [r.name for r in receivers]
    hidden = [] if blocks else ["loss", "at slot"]
    if blocks and all(r.delivered is None for r in receivers):
        hidden += ["delivered", "rate"]
    if blocks and all(r.claimed is None for r in receivers):
        hidden += ["loss", "claimed", "at slot", "its status"]
    shown = {heading: cells for heading, cells in columns.items() if heading not in hidden}
    print_table(shown, left=("address", "its status", "host"))
    if crowd:
        states = Counter(r.status or "without a report" for r in result.receivers).most_common()
        print(
            f"\n{len(result.receivers):,} receivers: "
            + ", ".join(f"{count:,} {state}" for state, count in states)
            + ". Shown are the slowest, and some without a copy; --json lists everyone."
        )


def _repair(result: "Inspection") -> str:
    mirrors = f"GF({result.field}); beta {show_beta(result.beta) or '-'}"
    blocks = "block repair" + (f" in blocks of {result.block_size:,}" if result.block_size else "")
    share = result.redundancy
    redundancy = f"{100 * share:g}%" if isinstance(share, float) else share or "unknown"
    return {
        "mirrors": mirrors,
        "blocks": blocks,
        "mixed": f"partly mirrors, {mirrors}; partly {blocks}",
        "one-way": f"one-way {blocks}; redundancy {redundancy}",
    }[result.repair]


def _print_block_repair(result: "Inspection") -> None:
    given = "all" if result.decodable == result.packets else f"the first {result.decodable:,}"
    print(
        f"The capture has {result.captured:,} slots, of which {result.symbols:,} are repair "
        f"symbols. They give {given} packets."
    )
    if result.repair == "one-way":
        print("Nobody reports, so a row is what the capture shows going to that address.")
    elif any(r.delivered is None for r in result.receivers):
        print("With block repair a receiver reports only counts, so these are its own word.")


def _print_summary(result: "Inspection", chosen: int | None) -> None:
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
    _print_receivers(result, chosen)
    packets = "" if result.packets is None else f"{result.packets:,} packets; "
    start = f", captured from slot {result.first_slot:,}" if result.first_slot > 1 else ""
    print(
        f"\n{packets}{result.slots:,} slots on the {result.clock} clock{start}; {_repair(result)}"
    )
    if result.repair != "mirrors":
        _print_block_repair(result)
    if result.signer:
        print(f"Signed by the key {result.signer}.")
    if result.verified:
        print("Verified with galois: the claimed deliveries follow from the packets.")
    elif result.verified is None and any(r.fault == "" for r in result.receivers):
        print("No claim is more than the packets allow. Counts alone cannot prove one.")
    if result.recovered:
        print(f"Recovered {printable(result.recovered)}, SHA-256 verified.")
    for other in result.transfers:
        if other["transfer"] != result.transfer:
            name = "encrypted" if other["encrypted"] else other["name"] or "no announcement"
            about = f"{name}, {other['datagrams']:,} datagrams"
            print(f"Also here: --transfer {other['transfer']} ({about})")
