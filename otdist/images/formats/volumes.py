"""What NIfTI and MRC files share: sections or volumes, and a voxel size."""

import math
from collections.abc import Sequence

from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, size_text


def wants_volumes(volume: Shape, section: Shape, options: ReadOptions) -> bool:
    """Whether to read a file of volumes as such, rather than as their sections."""
    stated = options.shape
    if stated not in (None, volume, section):
        raise AmbiguousInput(
            f"holds {size_text(volume)} voxels, not images of --shape {size_text(stated)}. To "
            "change the size of images, use --resize"
        )
    if options.volumes or stated is not None:
        return options.volumes or stated == volume
    raise AmbiguousInput(
        f"holds a {size_text(volume)} volume. Add --volumes to compare volumes, or --shape "
        f"{size_text(section)} to take each section as an image"
    )


def voxel_notes(lengths: Sequence[float], options: ReadOptions) -> list[str]:
    texts = [f"{length:.4g}" for length in lengths]
    if set(texts) == {"1"} or options.resize is not None:
        return []
    if not all(0 < length < math.inf for length in lengths):
        return []
    return [
        "Distances count voxels unless --spacing is given. The header's voxel size is "
        f"--spacing {','.join(texts)}."
    ]
