"""Only a share of the mass has to move: the share that is cheapest to move."""

from dataclasses import MISSING, dataclass

from otdist.distance.mass.base import Mass, Reservoir
from otdist.distance.terms import Terms
from otdist.util.options import option, positive


@dataclass(frozen=True)
class Partial(Mass):
    exact = True

    fraction: float = option(
        "Move only this share of the mass, choosing the part that is cheapest to move.",
        positive(1e-9, 1.0),
        float,
        default=MISSING,
    )

    @classmethod
    def refusal_of(cls, option: str) -> str:
        if option == "signed":
            return "A signed image has no one mass to take a share of, but it can take a penalty."
        return "Each of them decides by itself how much of the mass moves."

    @property
    def reservoir(self) -> Reservoir:
        return Reservoir(0.0, 1.0 - self.fraction)

    def clauses(self, terms: Terms) -> list[str]:
        return [*super().clauses(terms), f"only {100 * self.fraction:g}% of the mass has to move"]
