"""The methods by which a value can be found, with their options and what they promise.

A method only describes. The solvers keep the table that says which of them carries it out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import Mass
from otdist.distance.mass.kl import KullbackLeibler
from otdist.util.errors import InputError
from otdist.util.options import (
    Configured,
    Keywords,
    Topic,
    one_of,
    option,
    positive,
    switch,
    truth,
    whole,
)

_DEFAULT_TOL = 1e-6
_TOLERANCES_OF_SLACK = 4


@dataclass(frozen=True)
class Method(Configured, ABC):
    name: ClassVar[str]  # the value of `solver`
    summary: ClassVar[str]

    @property
    def exact(self) -> bool:
        """Whether every value is the optimum, and has dual potentials."""
        return False

    @property
    def has_lower(self) -> bool:
        """Whether a matrix keeps a lower bound beside each value."""
        return False

    @property
    def needs_self_costs(self) -> bool:
        """Whether a value needs each image's cost against itself."""
        return False

    @property
    @abstractmethod
    def accuracy(self) -> str:
        """A sentence for users on how close its values are to the least cost."""

    @property
    def bias(self) -> str | None:
        """A note for users on why equal images are not at distance 0, or None if they are."""
        return None

    def slack(self, geometry: Geometry) -> float:
        """How far two converged values of one pair may differ, beyond rounding."""
        return 0.0

    @property
    def relative_slack(self) -> float:
        """How far two values may differ on top of `slack`, as a share of the smaller one."""
        return 0.0

    @property
    def quicker_options(self) -> Keywords:
        """Options to suggest for a long job, which give up a little accuracy within set bounds."""
        return {}

    def takes(self, mass: Mass) -> bool:
        return mass.balanced

    def require_support(self, geometry: Geometry, mass: Mass) -> None:
        """Refuse what has no meaning under this method, or no solver."""
        if not self.takes(mass):
            raise InputError(
                f"The {self.name} solver does not take {' and '.join(mass.options())}. "
                f"Leave that out, or {mass.solver_to_use}."
            )

    def require_meaning(self, geometry: Geometry) -> None:
        """Refuse what could be solved, but would mislead. A saved distance is not asked."""


def _share(name: str, value: object) -> float | None:
    """Check a relative tolerance. A tolerance of 0 counts as not given."""
    if value is not False and isinstance(value, int | float) and value == 0:
        return None
    if (share := positive()(name, value)) >= 1:
        raise InputError(f"{name} is {value!r}. Give a share below 1: 0.01 stands for 1%.")
    return share


@dataclass(frozen=True)
class Exact(Method):
    name, summary = "exact", "Network simplex"

    rtol: float | None = option(
        "Let the exact solver stop once its proven bounds are within this share of each other. "
        "For example, 0.01 stands for 1%.",
        _share,
        float,
    )

    @property
    def exact(self) -> bool:
        return self.rtol is None

    @property
    def has_lower(self) -> bool:
        return self.rtol is not None

    @property
    def accuracy(self) -> str:
        return f"The values are {f'within {100 * self.rtol:g}% of that' if self.rtol else 'exact'}."

    @property
    def relative_slack(self) -> float:
        return self.rtol or 0.0

    @property
    def quicker_options(self) -> Keywords:
        return {} if self.rtol else {"rtol": 0.01}

    def takes(self, mass: Mass) -> bool:
        return mass.exact


@dataclass(frozen=True)
class Entropic(Method):
    """Takes either `reg` and `tol`, or `epsilon` and `schedule`."""

    default_max_iter: ClassVar[int]  # in the solver's own kind of iteration

    reg: float | None = option(
        "The regularisation of an entropic solver, in the units of the cost. A smaller one is "
        "more accurate and slower.",
        positive(1e-280),
        float,
    )
    tol: float | None = option(
        "An entropic solver stops once the marginals of its plan are this close to the images. "
        "The default is 1e-6.",
        positive(),
        float,
    )
    epsilon: float | None = option(
        "Let an entropic solver choose `reg` and `tol` itself, so that the value is at most this "
        "far above the optimum.",
        positive(1e-280),
        float,
    )
    schedule: str | None = option(
        "How `epsilon` is reached: by lowering the regularisation in steps (adaptive, the "
        "default), or with the fixed one of the published method (paper).",
        one_of("adaptive", "paper"),
        accepts='{"adaptive", "paper"}',
    )
    max_iter: int = option(
        "An entropic solver gives up on a pair after this many iterations. Each solver has a "
        "default of its own.",
        whole(1, 10**18),
        int,
        "N",
    )
    debias: bool = switch(
        "Let an entropic solver give the Sinkhorn divergence, which is 0 between equal images. "
        "It needs `reg`."
    )
    trace: bool = option(
        "Record the progress of an entropic solver in the result.",
        truth,
        flag=None,
        default=False,
        topic=Topic.ONE_PAIR,
        accepts="bool",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("max_iter", self.max_iter or self.default_max_iter)
        if self.epsilon is not None:
            self._refuse_beside_epsilon()
            self._settle("schedule", self.schedule or "adaptive")
        elif self.reg is None:
            raise InputError(
                f"The {self.name} solver needs reg (the regularisation, in the cost's units, such "
                "as 1) or epsilon (how far above the optimum the value may be)."
            )
        elif self.schedule is not None:
            raise InputError("schedule says how to reach epsilon. With reg, leave it out.")
        else:
            self._settle("tol", self.tol or _DEFAULT_TOL)

    def _refuse_beside_epsilon(self) -> None:
        if self.reg or self.tol:
            raise InputError(
                f"Both epsilon and {'reg' if self.reg else 'tol'} are given, but epsilon chooses "
                "reg and tol itself. Leave one of them out."
            )
        if self.debias:
            raise InputError(
                "debias needs reg: under epsilon the value is the cost of a feasible plan. "
                "Give reg in place of epsilon, or leave debias out."
            )

    @property
    def has_lower(self) -> bool:
        return self.epsilon is not None

    @property
    def needs_self_costs(self) -> bool:
        return self.debias

    @property
    def accuracy(self) -> str:
        if self.epsilon:
            return f"The {self.name} solver's costs are at most {self.epsilon:g} above the least."
        form = "a smoothed and debiased" if self.debias else "a smoothed"
        return f"The {self.name} solver gives {form} form of that, with reg {self.reg:g}."

    @property
    def bias(self) -> str | None:
        if self.debias:
            return None
        return (
            f"The {self.name} solver blurs each plan, so its values are too high, the more so for "
            "images that are spread out. Even a copy of an image is not at distance 0, and need "
            "not be its nearest neighbour. The exact solver, or reg with debias, has no such bias."
        )

    def slack(self, geometry: Geometry) -> float:
        return self.epsilon or _TOLERANCES_OF_SLACK * (self.tol or 0.0) * geometry.maximum

    def require_support(self, geometry: Geometry, mass: Mass) -> None:
        super().require_support(geometry, mass)
        if self.debias and not geometry.symmetric:
            raise InputError("debias needs a square, symmetric cost matrix. Leave debias out.")

    def require_meaning(self, geometry: Geometry) -> None:
        if self.debias and self.reg and not geometry.keeps_divergence(self.reg):
            raise InputError(
                f"With reg {self.reg:g}, the kernel exp(-cost/reg) of the {geometry.name} cost is "
                "not positive definite on these pixels, so debias could give different images a "
                "value of 0. Lower reg, or use the cityblock cost or the exact solver."
            )


@dataclass(frozen=True)
class Sinkhorn(Entropic):
    name, summary = "sinkhorn", "Fits all rows, then all columns"
    default_max_iter = 1_000_000

    extrapolate: bool = option(
        "Whether the sinkhorn solver extrapolates its iterations to converge sooner. It does by "
        "default, except under the paper schedule.",
        truth,
        bool,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.extrapolate is None:
            self._settle("extrapolate", self.schedule != "paper")

    def takes(self, mass: Mass) -> bool:
        return mass.balanced or isinstance(mass, KullbackLeibler)

    def require_support(self, geometry: Geometry, mass: Mass) -> None:
        super().require_support(geometry, mass)
        if isinstance(mass, KullbackLeibler) and self.epsilon:
            raise InputError(
                "kl_penalty needs reg: epsilon rounds a plan onto the images, and under a penalty "
                "it need not fit them. Give reg in place of epsilon, or use penalty."
            )
        if isinstance(mass, KullbackLeibler) and self.trace:
            raise InputError(
                "trace follows the errors and bounds of a plan that moves all mass. Leave trace "
                "or kl_penalty out."
            )


class Greenkhorn(Entropic):
    name, summary = "greenkhorn", "Fits the worst row or column"
    default_max_iter = 100_000_000


class Apdamd(Entropic):
    name, summary = "apdamd", "Accelerated mirror descent"
    default_max_iter = 2_000_000


class Apdagd(Entropic):
    name, summary = "apdagd", "Accelerated gradient descent"
    default_max_iter = 2_000_000


@dataclass(frozen=True)
class AcceleratedSinkhorn(Entropic):
    name, summary = "accelerated-sinkhorn", "Sinkhorn with Nesterov's steps"
    default_max_iter = 500_000

    step_scale: float | None = option(
        "Scale the step of the accelerated-sinkhorn solver. The default depends on the pair.",
        positive(most=1e12),
        float,
        always_saved=True,
    )


class Aam(Entropic):
    name, summary = "aam", "Accelerated alternating minimisation"
    default_max_iter = 2_000_000


@dataclass(frozen=True)
class Sag(Entropic):
    name, summary = "sag", "Stochastic average gradient"
    default_max_iter = 100_000_000

    seed: int = option(
        "The seed for the random draws of the sag solver. The default is 0.",
        whole(0, 2**32 - 1),
        int,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("seed", self.seed or 0)


_KINDS: list[type[Method]] = [
    Exact,
    Sinkhorn,
    Greenkhorn,
    Apdamd,
    Apdagd,
    AcceleratedSinkhorn,
    Aam,
    Sag,
]
METHODS = {kind.name: kind for kind in _KINDS}
