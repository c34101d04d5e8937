"""Reading folders of small PNG files and TIFF stacks, against Pillow and tifffile."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from benchmarks.harness import Table, cpu_time, duration, ratio
from otdist.images.pixels import PixelRule
from otdist.images.reading import read_images

SIDE, CLASSES = 28, 10
STACKS = {
    "tifffile": {},
    "ImageJ": {"imagej": True, "metadata": {"axes": "TYX"}},
    "OME": {"ome": True, "metadata": {"axes": "TYX"}},
    "Plain pages": {"metadata": None},
    "Deflate": {"compression": "zlib"},
}


def run(quick):
    counts = (10, 100, 1_000) if quick else (1_000, 10_000, 100_000)
    images = np.random.default_rng(0).integers(0, 256, (counts[-1], SIDE, SIDE), np.uint8)
    rows = []
    for count in counts:
        ours, theirs = _times(images[:count], repeats=1 if quick else 3)
        times = map(duration, (ours, ours / count, theirs))
        rows.append([f"{count:,}", *times, ratio(ours / theirs)])
    note = (
        f"The input is grey {SIDE}×{SIDE} PNG files of noise, in {CLASSES} subfolders and already "
        "in the page cache. Times are process time on one core, from the folder's path to one "
        "array, and each is the median of three runs. The Pillow loop lists, sorts and decodes "
        "the files. otdist also verifies each file, checks its pixels, and keeps names and "
        "labels. Both must return the pixels that were written."
    )
    columns = ["Files", "otdist", "otdist per file", "Pillow loop", "otdist / Pillow"]
    return [Table("Reading small PNG files", note, columns, rows), _stacks(quick)]


def _stacks(quick):
    count = 500 if quick else 5_000
    images = np.random.default_rng(0).integers(0, 256, (count, SIDE, SIDE), np.uint8)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, tags in STACKS.items():
            tifffile.imwrite(path := Path(folder, f"{kind}.tif"), images, **tags)
            ours, theirs = _median_times(path, images, kind, repeats=1 if quick else 5)
            rows.append([kind, duration(ours), duration(theirs), ratio(ours / theirs)])
    note = (
        f"The input is one file of {count:,} grey {SIDE}×{SIDE} pages, already in the page cache. "
        "Times are process time, from the file's path to one array, and each is the median of five "
        "runs. tifffile's time includes otdist's check of the pixels."
    )
    columns = ["Kind", "otdist", "tifffile and the check", "otdist / tifffile"]
    return Table("Reading a TIFF stack", note, columns, rows)


def _median_times(path, images, kind, repeats):
    for read, case in (_with_otdist, f"Reading a TIFF stack: {kind}"), (_with_tifffile, None):
        assert np.array_equal(read(path), images)  # This run also does the imports.
        yield cpu_time(lambda read=read: read(path), repeats, case)[0]


def _with_tifffile(path):
    images = tifffile.imread(path)
    assert PixelRule().passes(images)
    return images


def _times(images, repeats):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(images, folder)
        times = []
        for read in _with_otdist, _with_pillow:
            read(folder / "0")  # imports are not timed
            case = f"Reading {len(images):,} PNG files" if read is _with_otdist else None
            seconds, pixels = cpu_time(lambda read=read: read(folder), repeats, case)
            assert np.array_equal(pixels, images)
            times.append(seconds)
    return times


def _write(images, folder):
    for label in range(CLASSES):
        (folder / str(label)).mkdir()
    for number, image in enumerate(images):
        Image.fromarray(image).save(folder / str(number * CLASSES // len(images)) / f"{number}.png")


def _with_otdist(folder):
    with read_images(folder) as images:
        return images.pixels(0, len(images))


def _with_pillow(folder):
    images = []
    for path in sorted(folder.rglob("*.png"), key=lambda path: int(path.stem)):
        with Image.open(path) as picture:
            images.append(np.asarray(picture))
    return np.stack(images)
