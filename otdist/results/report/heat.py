"""The heat map, as a byte for each cell."""

import base64
import zlib

import numpy as np

from otdist.store.spec import Json

_TOP_LEVEL = 253
_MARKS = {"unconverged": 254, "missing": 255}


def heat_levels(distance: np.ndarray, converged: np.ndarray, same_set: bool) -> Json:
    """What heat.js needs to paint a block."""
    known = ~np.isnan(distance)
    between = known & ~np.eye(len(known), dtype=bool) if same_set else known
    # A few extreme pairs would otherwise take most of the colours.
    low, high = np.percentile(distance[between], [0.5, 99.5]) if between.any() else (0.0, 0.0)
    shares = (np.clip(np.nan_to_num(distance), low, high) - low) / ((high - low) or 1)
    levels = np.rint(shares * _TOP_LEVEL).astype(np.uint8)
    levels[~converged] = _MARKS["unconverged"]
    levels[~known] = _MARKS["missing"]
    return {
        "levels": base64.b64encode(zlib.compress(levels.tobytes())).decode(),
        "low": float(low),
        "high": float(high),
        "marks": [mark for mark, level in _MARKS.items() if (levels == level).any()],
        "top": _TOP_LEVEL,
        **_MARKS,
    }
