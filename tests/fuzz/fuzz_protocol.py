"""Fuzzes the wire parser, a state machine or a tree with atheris.

python tests/fuzz/fuzz_protocol.py parser|sender|receiver|manifest|tree -max_total_time=600
"""

import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

with atheris.instrument_imports(include=["pacecast"]):
    from support import fuzzing

target = {target.__name__: target for target in fuzzing.SEEDS}[sys.argv.pop(1)]
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(fuzzing.SEEDS[target]):
        Path(corpus, str(number)).write_bytes(seed)
    limits = ["-timeout=5", "-rss_limit_mb=1024", "-max_len=8192"]
    atheris.Setup([sys.argv[0], corpus, *limits, *sys.argv[1:]], target)
    atheris.Fuzz()
