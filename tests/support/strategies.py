"""Hypothesis strategies for every message, with values at and around the limits."""

import math

from hypothesis import strategies as st

from pacecast.protocol import limits
from pacecast.protocol import messages as m


def bits(width):
    return st.integers(0, 300) | st.integers(0, 2**width - 1) if width > 8 else st.integers(0, 255)


def exactly(size):
    return st.binary(min_size=size, max_size=size)


counts = bits(48)
names = st.binary(max_size=limits.MAX_NAME)
terms = st.dictionaries(counts.filter(bool), st.integers(1, 255), max_size=limits.MAX_TERMS).map(
    lambda pairs: sorted(pairs.items(), reverse=True)
)


runs = st.lists(st.tuples(bits(32), bits(16)), max_size=40).map(tuple)
holdings = st.builds(m.Holdings, bits(32), bits(32), runs, st.booleans(), st.booleans())
shares = st.just(math.inf) | st.integers(0, 0xFFFE).map(lambda thousandths: thousandths / 1000)


@st.composite
def reports(draw, transfer, token):
    slot = draw(counts)
    span = draw(st.integers(0, min(slot, limits.MAX_LOOKBACK)))
    progress = sorted(draw(st.lists(bits(64), min_size=4, max_size=4)))
    head = draw(transfer), draw(token), draw(bits(16)), draw(st.sampled_from(m.Status))
    heard = draw(st.integers(0, 2 ** min(span, 400) - 1)) << max(0, span - 400)
    sizes = draw(st.just((0, 0, 0)) | st.tuples(bits(32), bits(16), bits(8)))
    tail = draw(st.booleans()), *sizes, draw(bits(16)), draw(st.none() | holdings)
    return m.Report(*head, draw(st.booleans()), slot, span, *progress, heard, *tail)


@st.composite
def inventories(draw, transfer, token):
    count = draw(st.integers(0, 2000))
    head = draw(transfer), draw(token), draw(bits(64)), draw(st.booleans())
    return m.Inventory(*head, count, draw(st.integers(0, 2**count - 1)))


def messages(transfer=None, token=None, receiver=None):
    """Any well-formed message. Fix the ids to get past a state machine's door."""
    transfer = bits(32) if transfer is None else st.just(transfer)
    token = bits(64) if token is None else st.just(token)
    receiver = bits(64) if receiver is None else st.sampled_from([0, receiver])
    announces = st.builds(
        m.Announce, transfer, st.sampled_from(m.Clock), st.sampled_from(m.Content),
        st.sampled_from([2, 4, 16, 256]), st.booleans(), bits(16), bits(16), counts, bits(16),
        bits(64), bits(64), bits(64), exactly(32), names, manifest_size=bits(64),
        attributes=st.none() | st.builds(m.Attributes, bits(16), st.integers(-(2**63), 2**63 - 1)),
        signature=st.none() | st.builds(m.Signature, exactly(32), exactly(64)),
        blocks=st.none() | st.builds(m.Blocks, bits(16), bits(16), bits(16)),
        one_way=st.none() | st.builds(m.OneWay, shares, bits(64)),
        unknown=st.just(()) | st.tuples(st.tuples(st.integers(200, 255), names)),
    )  # fmt: skip
    payloads, origin = st.binary(max_size=400), (bits(64), bits(32), st.booleans(), st.booleans())
    named = st.lists(receiver, max_size=20).map(tuple)
    block = counts.filter(bool), st.integers(1, limits.MAX_BLOCK), st.integers(8192, 65_535)
    return st.one_of(
        announces,
        st.builds(m.Data, transfer, counts.filter(bool), bits(16), bits(16), terms, payloads),
        st.builds(m.Repair, transfer, counts.filter(bool), *block, payloads),
        st.builds(m.Call, transfer, counts, named, named),
        st.builds(m.Erased, transfer, counts),
        st.builds(m.Join, transfer, bits(64), bits(64), bits(32), names, *origin),
        st.builds(m.Welcome, transfer, receiver, token),
        reports(transfer, token),
        st.builds(m.Survey, transfer, receiver, bits(64)),
        inventories(transfer, token),
        st.builds(m.Close, transfer, receiver, st.sampled_from(m.Reason)),
    )
