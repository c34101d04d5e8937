import runpy
import struct
import sys

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_digits

from tests.data import ROOT, data_path

SCRIPT = str(ROOT / "workflows/reproduce_paper.py")


@pytest.fixture
def reproduce(tmp_path, monkeypatch, capsys):
    """Runs the quick mode in an empty folder. Gives the figures' names and what was printed."""
    monkeypatch.chdir(tmp_path)

    def reproduce(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT, "--quick", *map(str, arguments)])
        runpy.run_path(SCRIPT, run_name="__main__")
        return sorted(path.name for path in tmp_path.glob("figures/*")), capsys.readouterr()

    return reproduce


def idx_of(images):
    return struct.pack(">4I", 0x803, *images.shape) + images.astype(np.uint8).tobytes()


def layout(markdown):
    """The headings, and the names of each table's rows."""
    lines = (line for line in markdown.splitlines() if line.startswith(("###", "|")))
    return [line.split("|")[1:3] or line for line in lines]


def test_three_figures_and_the_tables_of_the_docs(reproduce, tmp_path):
    (tmp_path / "digits").write_bytes(idx_of(load_digits().images[:4]))
    figures, printed = reproduce("digits")
    assert figures == ["figure-1.png", "figure-2.png", "figure-3.png"]
    for name in figures:
        assert len(Image.open(tmp_path / "figures" / name).getcolors()) > 10
    assert "nan" not in printed.out and not printed.err
    page = (ROOT / "docs/internals/paper.md").read_text()
    assert layout(printed.out) == layout(page.split("\n## Measurements\n")[1].split("\n## ")[0])


def test_without_mnist(reproduce):
    figures, printed = reproduce()
    assert figures == ["figure-1.png"] and "only Figure 1" in printed.err
    assert "synthetic" in printed.out and "MNIST" not in printed.out


@pytest.mark.parametrize(
    "content",
    [None, b"text", idx_of(np.ones((3, 5, 5))), idx_of(np.ones((4, 5, 5)))[:-1]],
    ids=type,
)
def test_a_bad_file_is_refused(reproduce, tmp_path, capsys, content):
    if content is not None:
        (tmp_path / "digits").write_bytes(content)
    with pytest.raises(SystemExit, match="2"):
        reproduce("digits")
    assert "cannot read digits" in capsys.readouterr().err
    assert not (tmp_path / "figures").exists()


def test_the_middle_panels_of_figure_2():
    """The expected medians come from an independent NumPy implementation."""
    script = runpy.run_path(SCRIPT)
    images = script["digits"](data_path("mnist/t10k-images-idx3-ubyte.gz"), 20)
    experiment = script["Experiment"]("MNIST", images.reshape(10, 2, 28, 28))
    medians = [
        [np.median(experiment.log_ratios(*contest, eta)[:, -1]) for eta in script["REGS"]]
        for contest in script["CONTESTS"]
    ]
    expected = [[2.06, 1.25, 1.19], [-0.01, -0.14, -0.28], [0.29, 0.16, 0.19]]
    np.testing.assert_allclose(medians, expected, atol=0.01)
