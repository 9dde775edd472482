"""The bounds on everything that a peer can make us store or compute."""

MAX_RECEIVERS = 256
"""Receivers at once, with mirrors."""
MAX_CROWD = 10_000
"""Receivers at once, with block repair."""
MAX_ADMISSIONS = 4 * MAX_CROWD
"""Members over a whole transfer."""
MAX_BLOCK = 8192
"""Packets in a source block."""
MAX_BLOCK_BYTES = 12 << 20
MAX_REDUNDANCY = 6.0
"""Of a one-way transfer that ends. A full block has only seven times as many different symbols."""
PACER_LOOKBACK = 4096
"""Slots in the bitmap of a pacer's report."""
MAX_RUNS = 32
"""Runs of blocks in one report."""
MAX_TERMS = 64
"""Terms in one datagram."""
MAX_ROW = 128
"""Terms in one row of a buffer."""
MAX_STORED_TERMS = 1_000_000
"""Terms in all the coded rows of one buffer."""
MAX_COUNT = 2**48 - 1
"""The last slot number, and the last packet number of a stream."""
MAX_FILE_PACKETS = 2**30
MAX_LAG = 2**26
"""How many packets a receiver of a stream can be behind, and so the largest spool."""
MAX_LOOKBACK = 8192
"""Slots in the bitmap of one report."""
MIN_MTU = 576
MIN_PACKET_SIZE = 256
MAX_PACKET_SIZE = 65_000
MAX_NAME = 255
"""Bytes in the name of a file or of a host."""
MAX_ENTRIES = 1_000_000
"""Files, folders and links in a tree."""
MAX_MANIFEST = 128 << 20
"""Bytes in their list, as it is sent and once it is inflated."""
MAX_DEPTH = 255
MAX_TARGET = 4095
"""Bytes in what a link says."""
MAX_REFITS = 8
"""How often a sender can start again with smaller packets, each time under the next id."""
