"""From a finished matrix to its summary, a band of tiles at a time."""
