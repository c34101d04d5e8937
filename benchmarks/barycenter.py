"""`barycenter` against POT's debiased one, and its memory as the set grows."""

import tracemalloc
import warnings

import numpy as np
import ot
from PIL import Image
from sklearn.datasets import load_sample_images

import otdist
from benchmarks.datasets import faces, mnist
from benchmarks.harness import Table, cpu_time, duration, megabytes, ratio

TOL, LIMIT_TOL = 5e-3, 1e-6


def photos():
    """The two square ends of each of scikit-learn's two sample photos."""
    ends = [it[:, side] for it in load_sample_images().images for side in np.s_[:427, -427:]]
    small = (Image.fromarray(it).convert("L").resize((64, 64), Image.Resampling.BOX) for it in ends)
    return np.array(list(small), float)


def speed_row(name, images, reg):
    masses = images / images.sum(axis=(1, 2), keepdims=True)
    limit = otdist.barycenter(images, reg=reg, tol=LIMIT_TOL)
    seconds, ours = cpu_time(lambda: otdist.barycenter(images, reg=reg, tol=TOL), repeats=3)
    in_unit_square = reg / (images.shape[1] - 1) ** 2
    spent, theirs = cpu_time(
        lambda: ot.bregman.convolutional_barycenter2d_debiased(masses, in_unit_square)
    )
    error, their_error = (np.abs(image - limit).sum() for image in (ours, theirs))
    assert error <= TOL
    cells = duration(seconds), f"{error:.1g}", duration(spent), f"{their_error:.1g}"
    return [f"{len(images)} {name}", reg, *cells, ratio(spent / seconds)]


def memory_row(images):
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore", category=otdist.ConvergenceWarning):
        seconds, _ = cpu_time(lambda: otdist.barycenter(images, max_iter=10))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{len(images):,}", megabytes(peak), duration(seconds / 10)]


def run(quick):
    digits = mnist(3000 if quick else 5000)
    work = [("digits", digits[: 4 if quick else 40], 1)]
    if not quick:
        work += [("digits", digits[:10], 4), ("faces, 23×23", faces(40)[:, 10:102:4, ::4], 1)]
        work += [("photos, 64×64", photos(), 4)]
    speed = Table(
        "Barycentres",
        "Times are the process time for one barycentre. otdist and POT's "
        "`convolutional_barycenter2d_debiased` both run with their default settings. An error is "
        f"the ℓ1 distance from the barycentre that otdist finds at a `tol` of {LIMIT_TOL:g}. On "
        "sparse images POT converges to a different image, because it adds 1e-15 before it takes "
        "a logarithm.",
        [
            "Images",
            "`reg`",
            "otdist's time",
            "otdist's error",
            "POT's time",
            "POT's error",
            "Speed-up",
        ],
        [speed_row(*each) for each in work],
    )
    memory = Table(
        "Barycentres of large sets",
        "The peak memory is what Python and NumPy allocate during ten passes. It does not count "
        "the digits themselves or the temporary file.",
        ["Digits", "Peak memory", "Time per pass"],
        [memory_row(digits[:count]) for count in (len(digits) // 10, len(digits))],
    )
    return [speed, memory]
