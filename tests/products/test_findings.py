import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.metrics import confusion_matrix

import otdist
from tests.filled_stores import filled_store

DIGITS, LABELS = load_digits().images[:200], load_digits().target[:200]


def summary_of(path, images, labels, **keywords):
    keywords |= {"labels": labels, "workers": 1, "progress": False}
    return otdist.run(images, path, **keywords).summary()


def test_copies_a_wrong_label_and_the_confusion(tmp_path):
    images, labels = DIGITS.copy(), LABELS.copy()
    images[150:175], labels[150:175] = images[:25], labels[:25]
    images[199], labels[199] = images[3], labels[3]
    labels[36] = 7
    summary = summary_of(tmp_path, images, labels)
    assert summary.identical == [[at, 150 + at] + [199] * (at == 3) for at in range(25)]
    assert summary.suspect_labels[0] == 36 and len(summary.suspect_labels) < 15
    nearest = (otdist.pairwise(images) + np.diag([np.inf] * 200)).argmin(axis=1)
    np.testing.assert_array_equal(summary.confusion, confusion_matrix(labels, labels[nearest]))


def test_sets_with_no_class_in_common_have_no_accuracy_and_no_suspects(tmp_path):
    summary = summary_of(
        tmp_path,
        DIGITS[:4],
        ["a", "a", "b", "b"],
        against=DIGITS[3:6],
        against_labels=["x", "x", "x"],
    )
    assert summary.identical == [[3, 4]] and summary.suspect_labels == []
    assert np.isnan(summary.accuracy) and summary.confusion.tolist() == [[2], [2]]


@pytest.mark.parametrize(
    ("labels", "suspects"),
    [("aabbbbbbbbbb", []), ("aabbbbb?bbbb", [7]), ("abcdefghijkl", []), (None, None)],
)
def test_a_small_class_is_not_suspect_for_its_size(tmp_path, labels, suspects):
    points = np.array([0, 1, *range(20, 30)])[:, None] ** 1.1
    filled_store(tmp_path, cdist(points, points), 12, labels=labels)
    summary = otdist.open(tmp_path).summary()
    assert summary.suspect_labels == suspects and summary.identical == []
