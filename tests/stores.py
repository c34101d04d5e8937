"""Making stores through the stages, and looking into them as other programs do."""

from pathlib import Path

import numpy as np
import zarr
from PIL import Image

import otdist
from otdist.execution.compute import Compute
from otdist.pipeline import stages
from otdist.pipeline.job import Job
from otdist.pipeline.shards import Shard
from otdist.util.progress import SILENT

ONE_PROCESS = Compute(workers=1)
SINKHORN = {"solver": "sinkhorn", "reg": 1.0}


def small_images(count, seed=0, shape=(5, 6)):
    random = np.random.default_rng(seed)
    pixels = random.integers(1, 256, (count, *shape)) * (random.random((count, *shape)) > 0.3)
    pixels.reshape(count, -1)[:, 0] |= 1
    return pixels.astype(np.uint8)


def image_folder(folder, images_by_name):
    folder.mkdir(exist_ok=True)
    for name, image in images_by_name.items():
        Image.fromarray(image).save(folder / name)
    return folder


def run(source, path, **options):
    return otdist.run(source, path, **{"workers": 1, "progress": False, **options})


def init(source, path, **fields):
    return stages.init(Job(source=source, store=str(path), **fields), SILENT)


def work(path, shard=None, **options):
    share = None if shard is None else Shard.parse(shard)
    return stages.work(str(path), ONE_PROCESS, SILENT, shard=share, **options)


def aggregate(path):
    return stages.aggregate(str(path), ONE_PROCESS, SILENT)


def cells(path, field="distance"):
    return zarr.open_group(str(path), mode="r")[field][...]


def snapshot(path, below=""):
    """Differs once any file was written, even with the same bytes."""
    files = (file for file in Path(path, below).rglob("*") if file.is_file())
    return {
        str(file.relative_to(path)): (file.stat().st_ino, file.stat().st_mtime_ns) for file in files
    }


def rewritten(before, after):
    return {key for key in after if before.get(key) != after[key]}


def marks(path):
    return set(Path(path, "internal/ledger/marks").glob("*/*/*"))


def pairs_solved(mark_files):
    return sum(int(file.name.split("_p")[1].split("_")[0]) for file in mark_files)


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 4
    file.write_bytes(content)


def search(source, k, path, **options):
    return otdist.neighbors(source, k, store=path, **{"workers": 1, "progress": False, **options})


def nearest(images, k, against=None, include_self=False, **options):
    """Index and distance by brute force."""
    matrix = otdist.pairwise(images, against, **options)
    ranked = matrix.copy()
    if against is None:
        np.fill_diagonal(ranked, -1 if include_self else np.inf)
    index = np.argsort(ranked, axis=1, kind="stable")[:, :k]
    return index, np.take_along_axis(matrix, index, axis=1)
