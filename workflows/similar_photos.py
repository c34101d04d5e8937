"""Find the photos with the most similar colours, whatever their sizes.

python workflows/similar_photos.py          # cuts samples from scikit-learn's photos into photos/
python workflows/similar_photos.py album/   # or takes yours, with a subfolder for each class
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

import otdist


def make_samples(folder: Path, count: int) -> None:
    """Crops of mixed sizes from a photo of a temple and from one of a flower."""
    from sklearn.datasets import load_sample_image

    random = np.random.default_rng(0)
    for subject in "china", "flower":
        photo = load_sample_image(f"{subject}.jpg")
        (folder / subject).mkdir(parents=True)
        for number in range(count // 2):
            height, width = random.integers(200, 300, 2)
            top, left = random.integers(np.subtract(photo.shape[:2], (height, width)))
            crop = photo[top : top + height, left : left + width]
            Image.fromarray(crop).save(folder / subject / f"{number}.jpg")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="photos", help="made, if it does not exist")
    parser.add_argument("-o", "--output", default="similar.zarr", help="the store")
    parser.add_argument("-k", type=int, default=3, help="the neighbours to find for each photo")
    parser.add_argument("--count", type=int, default=16, help="of the sample photos")
    arguments = parser.parse_args()

    if not Path(arguments.folder).exists():
        make_samples(Path(arguments.folder), arguments.count)
        print(f"Made sample photos in {arguments.folder}.")
    try:
        otdist.neighbors(arguments.folder, k=arguments.k, histogram="lab", store=arguments.output)
    except (otdist.InputError, otdist.RunError) as error:
        raise SystemExit(error) from None

    found = otdist.open(arguments.output)
    for name, indices, distances in zip(found.names, found.index, found.distance, strict=True):
        nearest = (
            f"{found.names[at]} ({it:.1f})" for at, it in zip(indices, distances, strict=True)
        )
        print(f"{name} is most like {', '.join(nearest)}")


if __name__ == "__main__":
    main()
