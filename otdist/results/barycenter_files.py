"""The files that `otdist barycenter` writes."""

from pathlib import Path

import numpy as np
from PIL import Image

from otdist.results.output import atomic_output
from otdist.util.errors import InputError

SUFFIXES = (".npy", ".npz", ".png")


def require_drawable(path: Path, shape: tuple[int, ...]) -> None:
    if path.suffix.lower() == ".png" and len(shape) != 2:
        raise InputError(
            f"Cannot write {path}: a picture has two axes, and the images have {len(shape)}. "
            "Give a .npy or .npz file."
        )


def write_barycenters(path: Path, images: np.ndarray, labels: list[str] | None) -> None:
    """`images` is one barycentre, or a stack with one for each of the `labels`."""
    with atomic_output(path) as file:
        if path.suffix.lower() == ".png":
            stack = images[None] if labels is None else images
            strip = np.hstack([image / image.max() for image in stack])
            Image.fromarray(np.rint(255 * strip).astype(np.uint8)).save(file, "PNG")
        elif path.suffix.lower() == ".npy":
            np.save(file, images)
        elif labels is None:
            np.savez_compressed(file, barycenter=images)
        else:
            np.savez_compressed(file, barycenter=images, labels=np.array(labels, str))
