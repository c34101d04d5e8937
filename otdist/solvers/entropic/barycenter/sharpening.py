"""The fine detail of the debiasing scaling d, which gradient steps find too slowly at a large reg.

This is the Douglas–Rachford splitting (ADMM) of the problem in `steps.deconvolve`. A step solves a
system in K + ρ, which is diagonal in the eigenvectors of each axis's kernel. A large penalty ρ is
quick to settle which pixels are 0, and a small one is quick to find the finest detail of the
others. So each call goes through a range of penalties.
"""

import functools

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.entropic.barycenter.spectrum import axis_kernel
from otdist.util.interruption import checkpoint

_PENALTIES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6  # as shares of K's largest eigenvalue
_STEPS_A_PENALTY = 6
_RELAXATION = 1.5


class Sharpener:
    """Keeps the state of the splitting from one iteration of the barycentre to the next."""

    def __init__(self, axes: EvenAxes, reg: float, scaling: np.ndarray) -> None:
        spectra = [
            np.linalg.eigh(axis_kernel(length, step, reg))
            for length, step in zip(axes.shape, axes.spacing, strict=True)
        ]
        self._bases = [vectors for _, vectors in spectra]
        self._inverses = [np.ascontiguousarray(vectors.T) for vectors in self._bases]
        self._eigenvalues = functools.reduce(np.multiply.outer, [it for it, _ in spectra]).ravel()
        # The positive part is d. The negative part is target − Kd, at the pixels where d is 0.
        self._state = scaling.copy()

    def sharpen(self, scaling: np.ndarray, target: np.ndarray) -> None:
        """Overwrite the `scaling` d with one whose blur Kd is nearer to the `target`."""
        target_modes = _along_axes(target, self._bases)
        for share in _PENALTIES:
            self._take_steps(target_modes, share * self._eigenvalues.max())
        np.maximum(self._state, 0.0, out=scaling)

    def rescale(self, factor: float) -> None:
        """Follow a change of d's scale."""
        self._state *= factor

    def _take_steps(self, target_modes: np.ndarray, penalty: float) -> None:
        state = _scale_negative_part(self._state, 1 / penalty)
        gains = 1 / (self._eigenvalues + penalty)
        from_target, from_state = gains * target_modes, gains * penalty
        for _ in range(_STEPS_A_PENALTY):
            checkpoint()
            modes = from_target + from_state * _along_axes(np.abs(state), self._bases)
            state += _RELAXATION * (_along_axes(modes, self._inverses) - np.maximum(state, 0.0))
        self._state = _scale_negative_part(state, penalty)


def _scale_negative_part(values: np.ndarray, factor: float) -> np.ndarray:
    return np.maximum(values, 0.0) + factor * np.minimum(values, 0.0)


def _along_axes(image: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply each axis of a flat image by its matrix. Each product moves its axis to the end."""
    for matrix in matrices:
        image = image.reshape(len(matrix), -1).T @ matrix
    return image.ravel()
