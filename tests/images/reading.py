"""Short ways to read and to write inputs."""

import numpy as np
import pytest

from otdist.images.options import ReadOptions
from otdist.images.reading import read_image, read_images
from otdist.pipeline.build_distance import distance_needs
from otdist.util.errors import InputError
from otdist.util.options import among, declared


def read_options(**keywords):
    """The options under which a function with these keywords would read its images."""
    solving = {name: it for name, it in keywords.items() if name not in declared(ReadOptions)}
    reading = among(keywords, declared(ReadOptions))
    return ReadOptions(**reading, needs=distance_needs(solving))


def dataset(source, **options):
    """The set, closed, with its pixels in `all`."""
    with read_images(source, read_options(**options)) as images:
        images.all = np.array(images.pixels(0, len(images)))
    return images


def pixels(source, **options):
    return dataset(source, **options).all


def image(source, **options):
    return read_image(source, read_options(**options))


def refusal(source, read=dataset, **options):
    with pytest.raises(InputError) as caught:
        read(source, **options)
    return str(caught.value)


def random_images(*shape, seed=0, dtype=np.uint8, top=255):
    return np.random.default_rng(seed).integers(1, top, shape, endpoint=True).astype(dtype)


def luminance(rgb):
    return np.asarray(rgb, float)[..., :3] @ [0.299, 0.587, 0.114]


def idx_bytes(array):
    code = {"u1": 8, "i1": 9, "i2": 11, "i4": 12, "f4": 13, "f8": 14}[array.dtype.str[1:]]
    lengths = np.array(array.shape, ">u4").tobytes()
    return (
        bytes([0, 0, code, array.ndim])
        + lengths
        + array.astype(array.dtype.newbyteorder(">")).tobytes()
    )


def written(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
