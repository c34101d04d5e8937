"""The rules for mass. The first that fits a user's keywords is taken."""

from otdist.distance.mass import balanced
from otdist.distance.mass.base import Mass

MASSES: list[type[Mass]] = [
    balanced.Balanced,
]
