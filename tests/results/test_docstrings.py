import doctest

import pytest

import otdist


@pytest.mark.parametrize("result", [otdist.Matrix, otdist.Neighbors, otdist.Embedding])
def test_the_example_of_each_result_class_runs(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(result.__doc__, {}, result.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
