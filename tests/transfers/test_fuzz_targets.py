import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.fuzzing import SEEDS
from support.tree_fuzzing import tree


@pytest.mark.parametrize("target", [target for target in SEEDS if target is not tree])
@settings(max_examples=300)
@given(st.data())
def test_mutated_conversations_keep_the_invariants(target, data):
    """The targets hold the assertions: no exception, only valid messages out, and an end."""
    conversation = bytearray(data.draw(st.sampled_from(SEEDS[target])))
    places = st.integers(0, min(len(conversation), 900) - 1)
    for place, value in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=6)):
        conversation[place] = value
    target(bytes(conversation))
