"""The paper's methods in dense NumPy, for the tests and the benchmark. They owe nothing to otdist.

Each takes a `Dense` problem, and after each iteration yields a function that gives the plan, and
the plan's marginal error.
"""

import functools
import itertools

import numpy as np

from tests.reference import unit

ROWS, COLUMNS = 0, 1


class Dense:
    """A pair on its pixels that hold mass, in the log domain. w is both sides' potentials."""

    def __init__(self, a, b, matrix, reg):
        a, b = unit(a), unit(b)
        self.r, self.c, self.reg = a[a > 0], b[b > 0], reg
        self.log_kernel = matrix[np.ix_(a > 0, b > 0)] / -reg
        self.mass = np.concatenate([self.r, self.c])
        self.sides = slice(len(self.r)), slice(len(self.r), None)

    def plan(self, w):
        """B/Z and ln Z."""
        plan = self.log_kernel + w[self.sides[COLUMNS]]
        plan += w[self.sides[ROWS], None]
        top = plan.max()
        plan -= top
        total = np.exp(plan, out=plan).sum()
        plan *= 1 / total
        return plan, top + np.log(total)

    def unit_plan(self, w):
        return self.plan(w)[0]

    def excess(self, plan):
        """Of its marginals. For B/Z that is the gradient of the dual objective."""
        return np.concatenate([plan.sum(axis=1), plan.sum(axis=0)]) - self.mass

    def error(self, plan):
        return np.abs(self.excess(plan)).sum()

    def log_totals(self, w, side):
        """One pass."""
        lines = self.log_kernel.T if side == COLUMNS else self.log_kernel
        terms = lines + w[self.sides[1 - side]]
        top = terms.max(axis=1, keepdims=True)
        terms -= top
        return top[:, 0] + np.log(np.exp(terms, out=terms).sum(axis=1))

    def fitted(self, w, side):
        w, lines = w.copy(), self.sides[side]
        w[lines] = np.log(self.mass[lines]) - self.log_totals(w, side)
        return w

    def cost(self, plan):
        return -self.reg * np.vdot(self.log_kernel, plan)


def sinkhorn(dense):
    w = np.zeros(len(dense.mass))
    for side in itertools.cycle([ROWS, COLUMNS]):
        w = dense.fitted(w, side)
        plan = dense.unit_plan(w)
        yield plan.copy, dense.error(plan)


def greenkhorn(dense):
    plan, mass, rows = np.exp(dense.log_kernel), dense.mass, len(dense.r)
    while True:
        sums = np.concatenate([plan.sum(axis=1), plan.sum(axis=0)])
        rho = sums - mass + mass * np.log(mass / sums)
        i, j = rho[:rows].argmax(), rho[rows:].argmax()
        if rho[i] > rho[rows + j]:
            plan[i] *= mass[i] / sums[i]
        else:
            plan[:, j] *= mass[rows + j] / sums[rows + j]
        yield plan.copy, dense.error(plan)


def _primal_dual(dense, try_step, most_smoothness):
    x = z = weighted_gradients = np.zeros(len(dense.mass))
    average, total, smoothness = np.zeros_like(dense.log_kernel), 0.0, dense.reg
    while True:
        weight = (1 + np.sqrt(1 + 4 * smoothness * total)) / (2 * smoothness)
        theta = weight / (total + weight)
        y = theta * z + (1 - theta) * x
        plan, log_z = dense.plan(y)
        g = dense.excess(plan)
        candidate, at_candidate, allowed = try_step(y, g, -theta * weight * g, smoothness)
        if at_candidate > log_z - y @ dense.mass + allowed and smoothness < most_smoothness:
            smoothness *= 2
            continue
        x, z, total, smoothness = candidate, z - weight * g, total + weight, smoothness / 2
        average *= 1 - theta
        average += theta * plan
        weighted_gradients = weighted_gradients + weight * g
        yield average.copy, np.abs(weighted_gradients).sum() / total


def _descent(dense, norm):
    def try_step(y, g, d, smoothness):
        x, rows = y + d, dense.sides[ROWS]
        objective = np.logaddexp.reduce(x[rows] + dense.log_totals(x, ROWS)) - x @ dense.mass
        return x, objective, g @ d + smoothness * np.linalg.norm(d, norm) ** 2 / 2

    return try_step


def apdamd(dense):
    return _primal_dual(dense, _descent(dense, np.inf), 4)


def apdagd(dense):
    return _primal_dual(dense, _descent(dense, 2), 2)


def aam(dense):
    def try_step(y, g, d, smoothness):
        on_rows, on_columns = (g[lines] @ g[lines] for lines in dense.sides)
        x = dense.fitted(y, ROWS if on_rows >= on_columns else COLUMNS)
        return x, -x @ dense.mass, -(g @ g) / (2 * smoothness)

    return _primal_dual(dense, try_step, 4)


def accelerated_sinkhorn(dense, step_scale=None):
    scale = step_scale or max(dense.log_kernel.shape)
    x = z = np.zeros(len(dense.mass))
    theta, last_side = 1.0, ROWS
    for t in itertools.count():
        y = (1 - theta) * x + theta * z
        step = scale * dense.excess(dense.unit_plan(y)) / (2 * theta)
        z = z - step
        h = dense.fitted(y - theta * step, t % 2)
        w, side = (h, t % 2) if t == 0 or h @ dense.mass > x @ dense.mass else (x, last_side)
        last_side = 1 - side
        x = dense.fitted(w, last_side)
        yield functools.partial(dense.unit_plan, w), np.abs(np.expm1(w - x)) @ dense.mass
        theta *= (np.sqrt(theta**2 + 4) - theta) / 2


def sag(dense, seed=0):
    r, c, random = dense.r, dense.c, np.random.RandomState(seed)
    w = np.log(dense.mass)
    v, table = w[len(r) :], np.zeros_like(dense.log_kernel)
    while True:
        i = random.randint(len(r))
        entries = np.exp(v + dense.log_kernel[i])
        table[i] = r[i] * (c - entries / entries.sum())
        v += table.sum(axis=0) / (len(r) * r.max())
        plan = dense.unit_plan(dense.fitted(w, ROWS))
        yield plan.copy, dense.error(plan)


METHODS = {
    "sinkhorn": sinkhorn,
    "greenkhorn": greenkhorn,
    "apdamd": apdamd,
    "apdagd": apdagd,
    "accelerated-sinkhorn": accelerated_sinkhorn,
    "aam": aam,
    "sag": sag,
}
