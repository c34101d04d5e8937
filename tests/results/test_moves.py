import numpy as np
import ot
import pytest
from scipy import sparse

from otdist.results.moves import Moves
from tests.reference import cost_matrix, random_images, unit


@pytest.mark.parametrize("shape", [(7,), (4, 6), (2, 3, 4)])
def test_the_way_leads_from_a_to_b_and_loses_no_mass(shape):
    a, b = (unit(image) for image in random_images(np.random.default_rng(0), 2, shape))
    moves = Moves.of(sparse.csr_array(ot.emd(a, b, cost_matrix(shape))), shape)
    for time, masses in (0, a), (1, b):
        seen = masses.reshape(-1, *shape[-2:]).sum(axis=0)
        np.testing.assert_allclose(moves.halted_at(time), seen, atol=1e-15)
    assert moves.halted_at(0.3).sum() == pytest.approx(1)


def test_arrows_are_the_mean_moves_of_the_mass_that_moves():
    plan = np.zeros((4, 6, 4, 6))
    plan[0, 0, 2, 4], plan[1, 1, 3, 1], plan[0, 1, 0, 1] = 0.3, 0.1, 0.6
    moves = Moves.of(plan.reshape(24, 24), (4, 6))
    assert moves.halted_at(0.5)[1, 2] == 0.3
    arrows = moves.bundled(most_across=3)
    np.testing.assert_allclose(arrows.starts.T, [[0.25, 0.25]])
    np.testing.assert_allclose(arrows.ends.T, [[2.25, 3.25]])
    np.testing.assert_allclose(arrows.masses, [0.4])
