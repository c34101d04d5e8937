"""Compare the shapes of cells in microscope crops of mixed sizes, wherever they lie in the crop.

python workflows/compare_cells.py           # makes sample crops in cells/
python workflows/compare_cells.py crops/    # or takes yours, with a subfolder for each class
"""

import argparse
from pathlib import Path

import numpy as np
import tifffile

import otdist

RADII = {"round": (4, 4), "spindle": (2.5, 6.5)}  # down and across, in pixels


def make_samples(folder: Path, count: int) -> None:
    """ImageJ files whose channels are a nucleus, the cell's body, and noise."""
    random = np.random.default_rng(0)
    for number in range(count):
        kind = list(RADII)[number % 2]
        shape = random.integers(44, 61, 2)
        centre, radii = (
            shape / 2 + random.uniform(-6, 6, 2),
            RADII[kind] * random.uniform(0.9, 1.1, 2),
        )
        gaps = np.moveaxis(np.indices(shape), 0, -1) - centre
        nucleus, body = (np.exp(-((gaps / size) ** 2).sum(-1) / 2) for size in (2, radii))
        glow = random.uniform(200, 400)  # the background differs from crop to crop
        channels = 2000 * np.stack([nucleus, body, 0 * body]) + random.normal(glow, 2, (3, *shape))
        (folder / kind).mkdir(parents=True, exist_ok=True)
        path = folder / kind / f"{number}.tif"
        tifffile.imwrite(path, channels.astype(np.uint16), imagej=True, metadata={"axes": "CYX"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="cells", help="made, if it does not exist")
    parser.add_argument("-o", "--output", default="cells.zarr", help="the store")
    parser.add_argument("--channel", type=int, default=1, help="counted from 0")
    parser.add_argument("--pad", default="80x80", help="a frame that holds the largest crop")
    parser.add_argument("--count", type=int, default=12, help="of the sample crops")
    arguments = parser.parse_args()

    if not Path(arguments.folder).exists():
        make_samples(Path(arguments.folder), arguments.count)
        print(f"Made {arguments.count} sample crops in {arguments.folder}.")
    try:
        matrix = otdist.run(
            arguments.folder,
            arguments.output,
            channel=arguments.channel,
            background="median",
            pad=arguments.pad,
            cost="sqeuclidean",
            center=True,
        )
    except (otdist.InputError, otdist.RunError) as error:
        raise SystemExit(error) from None

    distances = matrix.to_numpy()
    np.fill_diagonal(distances, np.inf)
    for name, row in zip(matrix.names, distances, strict=True):
        print(f"{name} is most like {matrix.names[row.argmin()]}, at {row.min():.2f}")
    if matrix.labels is not None:
        print(f"Nearest-neighbour accuracy: {matrix.summary().accuracy:.0%}")


if __name__ == "__main__":
    main()
