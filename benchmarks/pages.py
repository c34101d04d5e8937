"""Putting fresh tables into the manual."""

import re

from tests.data import ROOT


def update(table):
    """Replace the table, and its note, under the heading of the same title."""
    old = re.compile(rf"^### {re.escape(table.title)}\n(?:[^|#\n].*\n|\n)*(?:\|.*\n)+", re.M)
    for page in (ROOT / "docs").rglob("*.md"):
        text, found = old.subn(lambda _: table.markdown(), page.read_text())
        if found:
            page.write_text(text)
            return
    raise SystemExit(f"No page in docs/ has a table under the heading '### {table.title}'.")
