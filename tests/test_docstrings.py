"""The public docstrings describe every parameter, and their examples run."""

import doctest
import inspect
import re

import pytest

import otdist
from docs import keyword_table

TRANSFORMERS = [name for name in otdist.__all__ if name.endswith("Transformer")]
FUNCTIONS = [name for name in otdist.__all__ if inspect.isfunction(getattr(otdist, name))]


@pytest.mark.parametrize("name", FUNCTIONS + TRANSFORMERS)
def test_each_parameter_has_an_entry_in_the_order_of_the_signature(name):
    subject = getattr(otdist, name)
    section = inspect.getdoc(subject).split("Parameters\n----------\n")[1].split("\n\n")[0]
    entries = re.findall(r"^(\w+) : .+\n    \S", section, re.M)
    assert entries == list(inspect.signature(subject).parameters)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.torch] if name == "torch_loss" else [])
        for name in [*FUNCTIONS, *TRANSFORMERS, "Gradients"]
    ],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(otdist, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


def test_the_manuals_keyword_tables_are_current():
    assert keyword_table.PAGE.read_text() == keyword_table.current_page(), "Run `make docs`."
