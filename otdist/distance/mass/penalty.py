"""Mass may appear and vanish, at a price. Brightness counts."""

from dataclasses import MISSING, dataclass

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import Reservoir
from otdist.distance.mass.signed import MaybeSigned
from otdist.distance.terms import Terms
from otdist.util.options import option, positive


@dataclass(frozen=True)
class Penalty(MaybeSigned):
    exact = pays_for_mass = True

    penalty: float = option(
        "Let mass appear and vanish, at this cost for each unit. No mass moves where that would "
        "cost more than twice as much.",
        positive(1e-200, 1e200),
        float,
        default=MISSING,
    )

    @property
    def reservoir(self) -> Reservoir:
        return Reservoir(self.penalty, 1.0)

    def reservoir_on(self, geometry: Geometry) -> Reservoir:
        """Cap the price at the largest cost. With equal totals, more would only price rounding."""
        if self.normalize and 0 < geometry.maximum < self.penalty:
            return Reservoir(geometry.maximum, 1.0)
        return self.reservoir

    def clauses(self, terms: Terms) -> list[str]:
        return [
            *super().clauses(terms),
            f"a unit of mass may appear or vanish for {self.penalty:g}",
        ]
