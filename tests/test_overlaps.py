"""The overlaps of two divisions of an axis, against their definition."""

import itertools

import numpy as np
import pytest

from otdist.util.overlaps import overlap_lengths


@pytest.mark.parametrize("new_step, old_step", list(itertools.product([1, -1], repeat=2)))
def test_uneven_cells_of_different_extents_in_either_direction(new_step, old_step):
    new = np.array([-1, 0.5, 2, 2.25, 6])[::new_step]
    old = np.array([0, 0.5, 1, 4, 7, 9])[::old_step]
    expected = [
        [max(0, min(max(a), max(b)) - max(min(a), min(b))) for b in itertools.pairwise(old)]
        for a in itertools.pairwise(new)
    ]
    np.testing.assert_array_equal(overlap_lengths(new, old).toarray(), expected)
