"""What the pages say that can be checked against the code."""

import importlib
import inspect
import re
from dataclasses import fields
from pathlib import Path

import pytest

from pacecast.receiver import Receipt, receive
from pacecast.sender import Outcome, ReceiverOutcome, send
from support.coding import Broadcast

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()


def test_the_worked_example_is_what_the_scheme_does():
    def shown(terms):
        return " + ".join(f"p{packet}" for packet, _ in terms)

    run = Broadcast([0.9, 0.8, 0.7])
    rows = re.findall(r"^\| \d \|(.*)\|$", ARCHITECTURE, re.M)
    assert len(rows) == 5
    for row in rows:
        needs, sent, heard, *held = (cell.strip() for cell in row.split("|"))
        assert needs == ", ".join(f"p{mirror.target()}" for mirror in run.mirrors)
        assert sent == shown(run.code())
        run.settle([name in heard for name in "ABC"])
        buffers = [filter(None, map(mirror.buffer.row, range(1, 5))) for mirror in run.mirrors]
        assert held == [", ".join(map(shown, buffer)) for buffer in buffers]


def test_the_architecture_names_files_that_exist():
    folders = set(ROOT.glob("[a-z]*/")) - {ROOT / "build"}
    files = [str(path) for folder in folders for path in folder.rglob("*.*")]
    for name in re.findall(r"[\w/]+\.(?:py|c)\b", ARCHITECTURE):
        assert any(file.endswith(f"/{name}") for file in files), name


def test_the_reference_has_every_public_name():
    names = {item.name for kind in (Outcome, ReceiverOutcome, Receipt) for item in fields(kind)}
    for function in send, receive:
        names.update(inspect.signature(function).parameters)
    for package in "analysis", "channel", "lab", "protocol", "receiver", "sender":
        names.update(importlib.import_module(f"pacecast.{package}").__all__)
    code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/api.md").read_text()))
    assert not names - set(re.findall(r"\w+", code))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^:)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{file}#{anchor}"
