import numpy as np

from otdist.results.moves import Moves


def test_arrows_are_the_mean_moves_of_the_mass_that_moves():
    plan = np.zeros((4, 6, 4, 6))
    plan[0, 0, 2, 4], plan[1, 1, 3, 1], plan[0, 1, 0, 1] = 0.3, 0.1, 0.6
    moves = Moves.of(plan.reshape(24, 24), (4, 6))
    arrows = moves.bundled(most_across=3)
    np.testing.assert_allclose(arrows.starts.T, [[0.25, 0.25]])
    np.testing.assert_allclose(arrows.ends.T, [[2.25, 3.25]])
    np.testing.assert_allclose(arrows.masses, [0.4])
