"""What every rule for mass answers. By default no solver, shortcut or bound survives it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from otdist.options import Configured


class Reservoir(NamedTuple):
    """A place outside the image, to which mass may go and from which it may come."""

    price: float  # of a unit of mass, either way
    share: float  # the most of each image's mass that it takes or gives; 1 for no limit at all


NO_RESERVOIR = Reservoir(0.0, 0.0)


@dataclass(frozen=True)
class Mass(Configured, ABC):
    """Its fields are its options. Users choose a rule by giving those that have no default."""

    # Which images are legal, beyond those with mass and no negative pixel.
    allows_negative: ClassVar[bool] = False
    allows_empty: ClassVar[bool] = False
    # Masses sum to 1 and all of them move, so every solver serves, with all of its shortcuts.
    balanced: ClassVar[bool] = False
    # Whether the bounds of the search for neighbours hold, on pixels scaled to a sum of 1.
    keeps_marginal_bound: ClassVar[bool] = False
    keeps_dual_bound: ClassVar[bool] = False

    @property
    def reservoir(self) -> Reservoir:
        """How the exact solver treats mass that need not move."""
        return NO_RESERVOIR

    @abstractmethod
    def masses(self, images: np.ndarray) -> np.ndarray:
        """Legal images (count, *shape) as a new C-ordered float64 array (count, pixels).

        Each row depends on its own image alone, to the bit.
        """
