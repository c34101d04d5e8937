"""The two halves of an iteration: the fits of each image's plan, and the debiasing scaling d.

With weights w, image k's plan is diag(u_k)·K·diag(v_k). Its marginals are to be the image a_k and
the barycentre m = d·G, where G = Π(Ku_k)^w_k. The plan from m to itself is diag(d)·K·diag(d), so
d ≥ 0 is to have Kd = G wherever d > 0 (Janati, Cuturi and Gramfort 2020).
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.barycenter.blur import Blur, blur_image, blur_logs
from otdist.solvers.entropic.kernels.elementary import add_multiple, copy, dot, exp, larger, largest
from otdist.solvers.entropic.kernels.machine import (
    flush_subnormals,
    poll_while_flushing,
    restore_subnormals,
)
from otdist.solvers.jit.decorators import jit_entry, jit_fast

# A scaling stays above this share of the largest. At 0, mass could never return to its pixel.
_LEAST_SCALING = 1e-15


class FitTarget(NamedTuple):
    """What all images' fits have in common during one iteration."""

    barycenter: np.ndarray  # m, of mass 1
    log_barycenter: np.ndarray
    momentum: float  # the share of its last step by which each ln(Ku_k) is carried on


@jit_entry
def fit_plans(
    blur: Blur,
    aim: FitTarget,
    weights: np.ndarray,
    log_masses: np.ndarray,
    latest: np.ndarray,
    former: np.ndarray,
    log_mean: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """Fit each plan to the barycentre, then to its image. Its new ln(Ku) replaces the `former`.

    Adds the images' part of ln G to `log_mean`. Returns their parts of the marginal error, and of
    the product of this fit's step with the whole step from `latest`.
    """
    state, error, agreement, effort = flush_subnormals(), 0.0, 0.0, 0
    ahead, log_v, log_u = work[0], work[1], work[2]
    for k in range(len(weights)):
        effort = poll_while_flushing(effort + 10 * len(ahead), state)
        last, new, image = latest[k], former[k], log_masses[k]
        for i in range(len(ahead)):
            ahead[i] = last[i] + aim.momentum * (last[i] - new[i])
        for i in range(len(ahead)):
            log_v[i] = aim.log_barycenter[i] - ahead[i]
        blur_logs(blur, log_v, log_u)
        for i in range(len(ahead)):
            log_u[i] = image[i] - log_u[i]
        blur_logs(blur, log_u, new)
        add_multiple(log_mean, weights[k], new)
        own_error, own_agreement = _measure(aim.barycenter, log_v, last, ahead, new)
        error += weights[k] * own_error
        agreement += weights[k] * own_agreement
    restore_subnormals(state)
    return error, agreement


@jit_fast
def _measure(
    barycenter: np.ndarray, log_v: np.ndarray, last: np.ndarray, ahead: np.ndarray, new: np.ndarray
) -> tuple[float, float]:
    error = agreement = 0.0
    for i in range(len(new)):
        error += abs(exp(log_v[i] + new[i]) - barycenter[i])
        agreement += barycenter[i] * (new[i] - ahead[i]) * (new[i] - last[i])
    return error, agreement


@jit_entry
def aim_half_way(blur: Blur, scaling: np.ndarray, mean: np.ndarray, target: np.ndarray) -> None:
    """Write the `target` for Kd: half of the way from its present value to `mean`, which is G.

    Going all the way would make the smooth part of d oscillate. `mean` may have any scale.
    """
    state = flush_subnormals()
    blur_image(blur, scaling, target)
    energy = dot(scaling, target)
    for i in range(len(target)):
        target[i] = math.sqrt(mean[i] * target[i])
    gain = energy / dot(scaling, target)
    for i in range(len(target)):
        target[i] *= gain
    restore_subnormals(state)


@jit_entry
def deconvolve(
    blur: Blur, scaling: np.ndarray, target: np.ndarray, norm: float, steps: int, work: np.ndarray
) -> float:
    """Move the `scaling` d, so that Kd goes to the `target`.

    That is to minimise ⟨d, Kd⟩/2 − ⟨d, target⟩ over d ≥ 0, by Nesterov's projected steps. `norm`
    bounds K's eigenvalues. At the end d is divided by its largest entry, which is returned.
    """
    state, effort = flush_subnormals(), 0
    ahead, blurred = work[0], work[1]
    copy(scaling, ahead)
    for step in range(steps):
        effort = poll_while_flushing(effort + 2 * len(ahead), state)
        blur_image(blur, ahead, blurred)
        momentum = step / (step + 3)
        for i in range(len(ahead)):
            moved = larger(ahead[i] + (target[i] - blurred[i]) * (1 / norm), 0.0)
            ahead[i], scaling[i] = moved + momentum * (moved - scaling[i]), moved
    top = largest(scaling)
    for i in range(len(scaling)):
        scaling[i] = larger(scaling[i] / top, _LEAST_SCALING)
    restore_subnormals(state)
    return top
