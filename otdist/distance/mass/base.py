"""What every rule for mass answers. By default no solver, shortcut or bound survives it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from otdist.options import Configured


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

    @abstractmethod
    def masses(self, images: np.ndarray) -> np.ndarray:
        """Legal images (count, *shape) as a new C-ordered float64 array (count, pixels).

        Each row depends on its own image alone, to the bit.
        """
