"""What the rules share under which pixels may be negative."""

from dataclasses import dataclass

from otdist.distance.mass.base import Mass
from otdist.distance.terms import Terms
from otdist.util.errors import InputError
from otdist.util.options import switch


@dataclass(frozen=True, kw_only=True)
class MaybeSigned(Mass):
    """A negative pixel of one image counts as mass of the other: A⁺ + B⁻ moves to B⁺ + A⁻."""

    signed: bool = switch(
        "Allow negative pixels. The cost must be a metric, such as cityblock or euclidean."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.signed and self.normalize:
            raise InputError(
                "normalize scales each image to mass 1, and a signed image has no one mass to "
                "scale. Leave normalize out, and scale the images yourself if need be."
            )

    @property
    def allows_negative(self) -> bool:
        return self.signed

    def clauses(self, terms: Terms) -> list[str]:
        negative = f"a negative {terms.value} is mass of the other {terms.item}"
        return super().clauses(terms) + [negative] * self.signed
