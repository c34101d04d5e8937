"""All of the mass moves, so the totals are scaled to 1, or else must agree."""

from otdist.distance.mass.signed import MaybeSigned


class Balanced(MaybeSigned):
    exact = True
