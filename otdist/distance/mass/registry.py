"""The rules for mass. The last whose required options a user gives is taken."""

from otdist.distance.mass import balanced, kl, partial, penalty
from otdist.distance.mass.base import Mass

MASSES: list[type[Mass]] = [
    balanced.Balanced,
    penalty.Penalty,
    partial.Partial,
    kl.KullbackLeibler,
]
