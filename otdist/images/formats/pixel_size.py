"""The size of a microscope's pixels, with all of its axes in one unit."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from otdist.images.frame import DeclaredAxis
from otdist.images.problems import Unreadable

_METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_SPELLINGS = {
    "Å": r"\\u00c5|å|a|angstroms?",
    "nm": "nanomet(er|re)s?",
    "µm": r"(\\u00b5|\\u03bc|µ|μ|u)m|microns?|micromet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "m": "met(er|re)s?",
}
_NO_LENGTHS = ("pixel", "pixels", "px", "reference frame")


@dataclass(frozen=True)
class PixelSize:
    steps: Mapping[str, float] = field(default_factory=dict)  # Along x, y and z, where known.
    unit: str | None = None

    @classmethod
    def of(cls, **stated: tuple[float | None, str | None]) -> "PixelSize":
        """From a step and its unit for each axis. The unit of the first becomes that of all."""
        known = {
            axis: (float(step), _symbol(unit) if unit else None)
            for axis, (step, unit) in stated.items()
            if step and math.isfinite(step) and str(unit).lower() not in _NO_LENGTHS
        }
        common = next((unit for _, unit in known.values()), None)
        return cls({axis: step * _ratio(it, common) for axis, (step, it) in known.items()}, common)

    def axis(self, kind: str, length: int) -> DeclaredAxis:
        axis = DeclaredAxis.of_size(kind, length, self.steps.get(kind, 0))
        return replace(axis, unit=self.unit) if kind in self.steps else axis

    def transposed(self) -> "PixelSize":
        other = {"x": "y", "y": "x", "z": "z"}
        return replace(self, steps={other[axis]: step for axis, step in self.steps.items()})


def _symbol(unit: str) -> str:
    spelled = (it for it, words in _SPELLINGS.items() if re.fullmatch(words, unit.lower()))
    return next(spelled, unit)


def _ratio(unit: str | None, common: str | None) -> float:
    if unit == common:
        return 1.0
    if unit in _METRES and common in _METRES:
        return _METRES[unit] / _METRES[common]
    raise Unreadable(
        f"measures one axis in {common or 'no unit'} and another in {unit or 'no unit'}. Give "
        "them one unit in the program that wrote it"
    )
