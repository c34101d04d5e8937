"""The Douglas–Rachford iteration for the shortest flow that turns one image into another.

It alternates between shrinking the flow at each corner and restoring the balance at each pixel.
It works in single precision and proves nothing: what it finds is only a claim.
"""

import math

import numpy as np

from otdist.solvers.exact.first_order.corners import (
    RELAXATION,
    advance,
    new_corners,
    new_edge_fluxes,
    send,
)
from otdist.solvers.exact.first_order.mesh import Mesh
from otdist.solvers.exact.first_order.poisson import Poisson
from otdist.solvers.exact.proof.flux_bounds import Fluxes
from otdist.util.interruption import checkpoint
from otdist.util.memory import require_memory

_BYTES_PER_PIXEL = 400  # the bounds' work arrays included
_THRESHOLD_OVER_MEAN_FLOW = 1.5
_RESERVOIR_WEIGHT = 3.0  # of a pixel's exchange with the reservoir, for each unit of its area


class BalancedIteration:
    """Finds a flow that moves all of the mass. It holds the state of one pair at a time."""

    first_steps = 30  # after which the bounds are worth trying

    def __init__(self, mesh: Mesh, leaks: np.ndarray | None = None) -> None:
        height, width = mesh.shape
        require_memory(
            _BYTES_PER_PIXEL * height * width,
            f"The exact solver on {height:,}x{width:,} pixels",
            "Make the images smaller (resize).",
        )
        self._mesh = mesh
        self._poisson = Poisson(mesh, np.zeros(height) if leaks is None else leaks)
        self._corners, self._fluxes = new_corners(mesh), new_edge_fluxes(mesh)
        self._excess = np.zeros(mesh.shape, np.float32)

    def start(self, surplus: np.ndarray) -> None:
        """Begin with the flow of least energy. `surplus` is `a - b`, and must not be all 0."""
        total = np.abs(surplus).sum()
        # Supplies of about 1 a pixel suit single precision, whatever the images' own scale is.
        self._supply = (surplus / total * surplus.size).reshape(self._mesh.shape)
        self._mass_unit = total / surplus.size
        self._single_supply = self._supply.astype(np.float32)
        field, weights = self._corners.field, self._mesh.weights
        field.fill(0)
        self._potential = self._poisson.solve(-self._single_supply)
        advance(self._corners, self._potential, 0.0, 1.0)
        lengths = np.sqrt(np.einsum("kij,kij->ij", field, field))
        mean_flow = np.average(lengths.mean(axis=1), weights=weights)
        # The floor serves a surplus that is the same everywhere, and so drives no flow at all.
        self._threshold = max(_THRESHOLD_OVER_MEAN_FLOW * float(mean_flow), 1e-6)
        advance(self._corners, self._potential, self._threshold, 0.0)

    def run(self, steps: int) -> None:
        for _ in range(steps):
            send(self._corners, self._single_supply, self._fluxes, self._excess)
            self._potential = self._find_potential(self._excess)
            advance(self._corners, self._potential, self._threshold, RELAXATION)
            checkpoint()

    def potential(self) -> np.ndarray:
        """In the units of the cost, and high where mass leaves."""
        return self._potential.ravel().astype(float) * (-self._mesh.row_step / self._threshold)

    def fluxes(self) -> Fluxes:
        """The present fluxes, corrected in double precision so that each pixel is in balance."""
        right, down = self._send(self._corners.reflection)
        outflow = right - np.roll(right, 1, axis=1) + down - np.roll(down, 1, axis=0)
        poisson = self._poisson
        correction = poisson.solve(outflow - self._supply)
        rise = np.roll(correction, -1, axis=1) - correction
        rise[:, -1] *= self._mesh.wraps
        right += poisson.along_rows[:, None] * rise
        down[:-1] += poisson.between_rows[1:-1, None] * np.diff(correction, axis=0)
        return Fluxes(right * self._mass_unit, down * self._mass_unit)

    def _find_potential(self, excess: np.ndarray) -> np.ndarray:
        return self._poisson.solve(excess)

    def _send(self, factors: np.ndarray) -> Fluxes:
        """The fluxes of the field times a factor for each corner, in the units of the supply."""
        corners = self._corners._replace(reflection=factors)
        send(corners, self._single_supply, self._fluxes, self._excess)
        rightward, downward = self._fluxes
        return Fluxes(rightward[:, 1:].astype(float), downward[1:].astype(float))


class PenaltyIteration(BalancedIteration):
    """Each pixel may also exchange mass with a reservoir, as if along one more edge."""

    first_steps = 100

    def __init__(self, mesh: Mesh, price: float) -> None:
        self._price = price / mesh.row_step
        weights = _RESERVOIR_WEIGHT * mesh.row_weights / self._price
        super().__init__(mesh, weights / self._price)
        self._weights = weights.astype(np.float32)[:, None]
        self._drain = np.zeros(mesh.shape, np.float32)  # to the reservoir, as the field is to flow

    def start(self, surplus: np.ndarray) -> None:
        super().start(surplus)
        self._drain.fill(0)

    def fluxes(self) -> Fluxes:
        """The fluxes of the shrunk field. What they leave out of balance goes to the reservoir."""
        right, down = self._send((1 + self._corners.reflection) / 2)
        return Fluxes(right * self._mass_unit, down * self._mass_unit)

    def _find_potential(self, excess: np.ndarray) -> np.ndarray:
        clipped = self._drain.clip(-self._threshold, self._threshold)
        excess -= self._weights * (self._drain - 2 * clipped)
        potential = self._poisson.solve(excess)
        self._drain += RELAXATION * (potential / self._price - clipped)
        return potential


def has_surplus(surplus: np.ndarray) -> bool:
    """Whether a pair's difference is one that the iteration can scale and start from."""
    return bool(0 < np.abs(surplus).sum() < math.inf)


def is_reversed(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether to solve from b to a instead, so that (a, b) and (b, a) round alike."""
    first = (a != b).argmax()
    return bool(a[first] < b[first])
