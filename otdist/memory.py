"""The refusal of work that cannot fit in memory."""

import psutil

from otdist.errors import InputError

# Asking the system for its free memory takes longer than solving a pair that needs less than this.
_NEGLIGIBLE_BYTES = 2**25


def require_memory(size: float, purpose: str, way_out: str) -> None:
    """Refuse work that needs `size` bytes, more than this machine has free."""
    if size < _NEGLIGIBLE_BYTES:
        return
    free = psutil.virtual_memory().available
    if size > free:
        raise InputError(
            f"{purpose} needs {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"{way_out}"
        )
