"""What an unfinished aggregation has found: a file of arrays for each row of tiles."""

import io
import zipfile
from collections.abc import Iterator

import numpy as np

from otdist.store import layout
from otdist.store.store import Store
from otdist.version import __version__

Arrays = dict[str, np.ndarray]


def save_part(store: Store, index: int, arrays: Arrays) -> None:
    packed = io.BytesIO()
    np.savez(packed, **arrays)  # type: ignore[arg-type]  # none is named allow_pickle
    store.files.write(f"{_folder(store)}/{index}", packed.getvalue())


def saved_parts(store: Store) -> Iterator[tuple[int, Arrays]]:
    """From the top. One that fails its checksum is passed over."""
    names = set(store.files.children(_folder(store)))
    for index in (index for index in range(store.tiling.grid[0]) if str(index) in names):
        packed = io.BytesIO(store.files.read(f"{_folder(store)}/{index}") or b"")
        try:
            with np.load(packed) as archive:
                arrays = dict(archive)
        except (zipfile.BadZipFile, ValueError, EOFError):
            continue
        yield index, arrays


def drop_parts(store: Store) -> None:
    store.files.remove_folder(layout.PARTS)


def _folder(store: Store) -> str:
    """Parts serve only these images and labels, and only the release that made them."""
    return f"{layout.PARTS}/{store.manifest.id}_{store.manifest.revision}_{__version__}"
