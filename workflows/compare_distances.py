"""Measure transport distances beside cheap ones, on digits, faces and synthetic storms.

python workflows/compare_distances.py --mnist IMAGES LABELS --faces faces/
"""

import argparse
import gzip
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import otdist

CHEAP = {  # SciPy's metric, after a blur of so many pixels
    "Pixel L2": ("euclidean", 0),
    "Cosine": ("cosine", 0),
    "Cosine, blur 1": ("cosine", 1),
    "Cosine, blur 4": ("cosine", 4),
}
TRANSPORT = {
    "cityblock": {},
    "sqeuclidean": {"cost": "sqeuclidean"},
    "sqeuclidean, center": {"cost": "sqeuclidean", "center": True},
    "fraction 0.9": {"fraction": 0.9},
    "penalty 2, normalize": {"penalty": 2, "normalize": True},
    "penalty 2": {"penalty": 2},
    "penalty 8": {"penalty": 8},
}
FACE_SIZE = 18, 22  # width and height
SIDE = 40  # of a field of rain
STORMS = {"round": (2.0, 2.0), "wide": (1.6, 2.5), "tall": (2.5, 1.6)}  # down and across


def between(name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if name in TRANSPORT:
        return otdist.pairwise(rows, columns, **TRANSPORT[name])
    metric, blur = CHEAP[name]
    blurred = (gaussian_filter(it.astype(float), blur, axes=(1, 2)) for it in (rows, columns))
    return cdist(*(it.reshape(len(it), -1) for it in blurred), metric)


def accuracy(images: np.ndarray, labels: np.ndarray, name: str) -> str:
    """The share of images whose nearest other image has their label."""
    if name in TRANSPORT:
        nearest = otdist.neighbors(images, 1, workers=1, progress=False, **TRANSPORT[name])[0][:, 0]
    else:
        nearest = (between(name, images, images) + np.diag([np.inf] * len(images))).argmin(axis=1)
    return f"{(labels[nearest] == labels).mean():.1%}"


def agreement(observed: np.ndarray, forecasts: np.ndarray, errors: np.ndarray, name: str) -> str:
    """Spearman's correlation between a forecast's distance and its true error."""
    return f"{spearmanr(between(name, forecasts, observed[None])[:, 0], errors)[0]:.2f}"


def storm(random: np.random.Generator, shift=0.0, amount=1.0, kind="round") -> np.ndarray:
    """Speckled rain, `shift` pixels from the middle in a random direction."""
    angle = random.uniform(0, 2 * np.pi)
    centre = (SIDE - 1) / 2 + shift * np.array([np.sin(angle), np.cos(angle)])
    offsets = (np.indices((SIDE, SIDE)).T - centre) / STORMS[kind]
    rain = np.maximum(np.exp(-(offsets**2).sum(axis=2).T / 2) - 0.05, 0)
    rain *= random.lognormal(0, 0.3, rain.shape)
    return 100 * amount * rain / rain.sum()


def storm_trials(count: int) -> dict:
    random = np.random.default_rng(0)
    observed, uniform = storm(random), partial(random.uniform, size=count)
    shifts, amounts, kinds = uniform(0, 14), uniform(0.5, 1.5), random.choice([*STORMS], count)

    def forecasts(*traits: np.ndarray) -> np.ndarray:
        return np.array([storm(random, *each) for each in zip(*traits, strict=True)])

    return {
        "Storm's place": partial(agreement, observed, forecasts(shifts, uniform(0.8, 1.2)), shifts),
        "Storm's amount": partial(
            agreement, observed, forecasts(uniform(0, 3), amounts), abs(amounts - 1)
        ),
        "Storm's shape": partial(accuracy, forecasts(shifts, amounts, kinds), kinds),
    }


def digits(images: Path, labels: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    pixels, classes = (gzip.decompress(path.read_bytes()) for path in (images, labels))
    return (
        np.frombuffer(pixels, np.uint8, offset=16).reshape(-1, 28, 28)[:count],
        np.frombuffer(classes, np.uint8, offset=8)[:count],
    )


def faces(folder: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    paths = sorted(folder.glob("*/*.pgm"))[:count]
    if not paths:
        raise SystemExit(f"{folder} needs a subfolder of .pgm portraits for each person.")
    portraits = [Image.open(path).resize(FACE_SIZE, Image.Resampling.BOX) for path in paths]
    return np.array(portraits), np.array([path.parent.name for path in paths])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mnist", nargs=2, type=Path, help="gzipped IDX files: images, labels")
    parser.add_argument("--faces", type=Path, help="a subfolder for each person, as in the ORL set")
    parser.add_argument("--limit", type=int, default=1500, help="the most images of one set")
    parser.add_argument("--storms", type=int, default=150, help="forecasts in each trial")
    arguments = parser.parse_args()

    trials = {}
    if arguments.mnist:
        trials["Digits"] = partial(accuracy, *digits(*arguments.mnist, arguments.limit))
    if arguments.faces:
        trials["Faces"] = partial(accuracy, *faces(arguments.faces, arguments.limit))
    trials |= storm_trials(arguments.storms)
    print("| Distance |", " | ".join(trials), "|")
    print("|---" * (1 + len(trials)) + "|")
    for name in CHEAP | TRANSPORT:
        print(f"| {name} |", " | ".join(trial(name) for trial in trials.values()), "|", flush=True)


if __name__ == "__main__":
    main()
