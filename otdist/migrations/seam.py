"""Stores on the globe whose region lies across the seam of the longitudes, as 0, 5, 350, 355 do.

Where such a store lacks the setting `across_seam`, the gap between 5 and 350 was counted into the
widths of its cells. `Distance.from_json` keeps those weights, so that the store still verifies.
"""

from otdist.distance.saved import ACROSS_SEAM, Difference
from otdist.util.errors import InputError


def refuse_gap_in_weights(differences: list[Difference], address: str) -> None:
    """Explain the one difference between a store and a job that no keyword can remove."""
    if differences == [Difference(ACROSS_SEAM, None, True)]:
        raise InputError(
            f"The values in {address} count the gap outside this region's longitudes into the "
            "widths of its cells. They still open, but new values would not compare with them. "
            "Write to another store, or start afresh with --overwrite."
        )
