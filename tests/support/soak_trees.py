"""The soak's trees: a source, hosts that hold parts of it already, and the promise for each."""

import os
import shutil

from support.trees import contents, grow, loaded, snapshot


class TreeTrial:
    def __init__(self, folder, random):
        self.root, self.random, self.before = folder / "source", random, {}
        self.root.mkdir()
        grow(self.root / "lib", random, random.choice([0, 3, 20, 60]), random.choice([99, 3000]))

    def source(self, packet_size):
        return loaded([self.root / "lib"], packet_size)

    def equip(self, out):
        """Perhaps with an older copy."""
        if self.random.random() < 0.5:
            shutil.copytree(self.root / "lib", out / "lib", symlinks=True)
            share = self.random.choice([0, 0.1, 0.5])
            for path, content in sorted(contents(out).items()):
                if content is not None and self.random.random() < share:
                    (out / path).unlink()
                    if self.random.random() < 0.5:
                        (out / path).write_bytes(os.fsencode(content)[::-1])
        self.before[out] = contents(out)

    def check(self, out, verified):
        now, before, sent = contents(out), self.before[out], contents(self.root)
        assert before.keys() <= now.keys(), "something was deleted"
        assert now.items() <= before.items() | sent.items(), "a wrong file has its final name"
        if verified:
            assert now == sent and snapshot(out).items() >= snapshot(self.root).items()
