"""The plan's marginals may leave the images, at a price that grows ever faster."""

from dataclasses import MISSING, dataclass

import numpy as np

from otdist.distance.mass.base import Mass
from otdist.distance.terms import Terms
from otdist.util.options import option, positive

_FAR_FROM_ONE = 10  # as a factor


@dataclass(frozen=True)
class KullbackLeibler(Mass):
    pays_for_mass = True
    solver_to_use = "use the sinkhorn solver with reg"

    kl_penalty: float = option(
        "Let the mass that moves differ from each image, at this price for their "
        "Kullback-Leibler divergence. It needs the sinkhorn solver.",
        positive(1e-200, 1e200),
        float,
        default=MISSING,
    )

    @classmethod
    def refusal_of(cls, option: str) -> str:
        if option == "signed":
            return "A negative pixel has no KL divergence, but it can take a penalty."
        return "Each of them decides by itself how much of the mass moves."

    def clauses(self, terms: Terms) -> list[str]:
        price = f"a Kullback–Leibler penalty of {self.kl_penalty:g}"
        return [*super().clauses(terms), f"mass may appear or vanish at {price}"]

    def caveat(self, totals: np.ndarray) -> str | None:
        usual = float(np.median(totals[totals > 0])) if totals.any() else 1.0
        if 1 / _FAR_FROM_ONE <= usual <= _FAR_FROM_ONE:
            return None
        return (
            f"The images' totals are about {usual:.3g}, far from 1. Under kl_penalty that "
            f"{'inflates' if usual > 1 else 'shrinks'} the plan, and values do not scale with the "
            f"pixels. Divide all images by one number, such as {usual:.3g}, or use normalize."
        )
