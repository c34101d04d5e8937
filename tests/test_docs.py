"""The manual's examples run, and its links lead somewhere."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import otdist
from tests.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^(?:<!-- (not run|needs \w+) -->\n)?```(sh|python)\n(.*?)^```", re.M | re.S)


def examples(page):
    return [
        (language, code)
        for mark, language, code in EXAMPLE.findall(page.read_text())
        if not mark or (mark != "not run" and importlib.util.find_spec(mark.split()[1]))
    ]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    steps = [
        code if language == "python" else f"subprocess.run(['bash', '-ec', {code!r}], check=True)"
        for language, code in examples(page)
    ]
    (tmp_path / "examples.py").write_text("\n".join(["import subprocess", *steps]))
    done = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_index_has_every_page():
    index = ROOT / "docs/README.md"
    listed = {index.parent / path for path in re.findall(r"\]\((.*?)\)", index.read_text())}
    assert set(PAGES[1:]) - listed == {index}


def test_the_pages_that_the_code_names_exist():
    files = [*ROOT.glob("otdist/**/*.py"), *ROOT.glob("benchmarks/*.py"), *ROOT.glob("cluster/*.*")]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named and not [page for page in named if not (ROOT / page).exists()]


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/reference/python.md").read_text()
    members = [name for kind in (otdist.Matrix, otdist.Result) for name in dir(kind)]
    names = [name for name in (*otdist.__all__, *members) if not name.startswith("_")]
    assert not [name for name in names if f"`{name}" not in reference]
