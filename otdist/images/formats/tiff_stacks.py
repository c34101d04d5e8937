"""The images or volumes of one scene of a TIFF file, read a piece at a time."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from tifffile import PHOTOMETRIC, PLANARCONFIG

from otdist.images import limits
from otdist.images.channels import WAYS_OUT
from otdist.images.formats import tiff_pages
from otdist.images.formats.pillow import upright
from otdist.images.formats.tiff_flavours import calibration
from otdist.images.formats.tiff_scenes import Scene
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput
from otdist.images.stack import Role, Stack, check_channel, volume_of

_CHANNELS = "CEH"  # tifffile's letters for channels, wavelengths and lifetimes.
_UNNAMED = "IQ"


class SceneReader:
    def __init__(self, scene: Scene, options: ReadOptions, role: Role) -> None:
        self._scene, self._page, self._options = scene, scene.page, options
        self._orientation = self._page.tags.valueof("Orientation", 1)
        self._calibration = calibration(self._page.parent)
        samples = self._page.samplesperpixel
        self._sample = options.channel if samples > 1 else None  # The one to take of each pixel.
        if self._sample is not None:
            check_channel(self._sample, samples)
        self._splits_samples = samples > 1 and self._sample is None and self._samples_are_channels()
        self._letters = scene.letters
        self._numbers = np.arange(math.prod(scene.lengths)).reshape(scene.lengths)
        self._is_one_channel = self._sample is not None
        if options.channel is not None and samples == 1:
            self._take_channel(options.channel, role)
        self._has_channels = self._splits_samples or any(it in _CHANNELS for it in self._letters)

    @property
    def count(self) -> int:
        """The number of images or volumes."""
        each = self._page.samplesperpixel if self._splits_samples else 1
        if self._options.volumes:
            return len(self._volumes()) * each
        return self._numbers.size * self._page.imagedepth * each

    def stacks(self) -> Iterator[Stack]:
        if not self._options.volumes:
            yield self.slices(self._numbers.ravel())
            return
        depth = partial(self._scene.size.axis, "z")
        samples = range(self._page.samplesperpixel) if self._splits_samples else [None]
        for numbers in self._volumes():
            for sample in samples:
                stack = self.slices(numbers, sample)
                # The caller refuses a single slice.
                yield volume_of(iter([stack]), 1, depth) if stack.count > 1 else stack

    def slices(self, numbers: np.ndarray, sample: int | None = None) -> Stack:
        """The planes with these numbers as flat images, with one sample of each pixel if given."""
        page, sample = self._page, self._sample if sample is None else sample
        nothing, white = self._pixels(np.empty((0, *page.shaped), page.dtype), sample)
        splits = self._splits_samples and sample is None
        each = page.imagedepth * (page.samplesperpixel if splits else 1)

        def read(start: int, stop: int) -> np.ndarray:
            planes = self._scene.samples(numbers[start // each : -(-stop // each)])
            return self._pixels(planes, sample)[0][start % each :][: stop - start]

        stack = Stack(len(numbers) * each, nothing.shape[1:3], read, nothing.ndim == 4, white)
        stack.is_one_channel = self._is_one_channel
        stack.is_cmyk = sample is None and page.photometric == PHOTOMETRIC.SEPARATED
        if self._has_channels:
            stack.mark_channels_as_images()
        size = self._scene.size.transposed() if self._orientation > 4 else self._scene.size
        if size.steps:
            stack.axes = tuple(map(size.axis, "yx", stack.shape))
        if tiff_pages.has_table_for_screen(page):
            stack.choose("look-up table ignored")
        needs_white = self._options.invert or self._options.histogram == "lab"
        if needs_white and nothing.shape[3:] in ((), (3,)):
            self._lower_white(stack)
        return stack

    def _pixels(self, planes: np.ndarray, sample: int | None) -> tuple[np.ndarray, int | None]:
        pixels, white = tiff_pages.samples_last(planes), tiff_pages.white_of(self._page)
        if sample is not None:
            pixels = pixels[..., [sample]]
        elif self._splits_samples:
            pixels = np.moveaxis(pixels, -1, 1).reshape(-1, *pixels.shape[1:3], 1)
        else:
            pixels, white = tiff_pages.as_shown(pixels, self._page)
        pixels = upright(pixels, self._orientation, first_axis=1)
        if self._calibration not in (None, (1, 0)):
            factor, offset = self._calibration
            pixels, white = pixels.astype(np.float64) * factor + offset, None
        return pixels[..., 0] if pixels.shape[-1] == 1 else pixels, white

    def _lower_white(self, stack: Stack) -> None:
        """Take the highest value that the file states for white, unless its pixels belie it."""
        bits = self._scene.bits
        top = np.max(2**bits - 1 if bits else self._page.tags.valueof("MaxSampleValue", 0))
        step = limits.images_per_piece(stack.shape)
        pieces = (stack.read(at, min(at + step, stack.count)) for at in range(0, stack.count, step))
        if 0 < top < (stack.white or 0) and all(piece.max() <= top for piece in pieces):
            stack.white = float(top)

    def _samples_are_channels(self) -> bool:
        page, options = self._page, self._options
        if not tiff_pages.has_colours(page):
            return True
        if options.color:
            return False
        is_planar = page.is_shaped and page.planarconfig == PLANARCONFIG.SEPARATE
        says_colours = '"axes"' in page.description and self._scene.named_samples == "S"
        if self._scene.named_samples == "C" and (is_planar or page.is_lsm):
            return True
        if is_planar and not (says_colours or options.each_channel):
            raise AmbiguousInput(
                f"has {page.samplesperpixel} planes that may be colours, channels or images, since "
                f"tifffile marks any such stack as colours. For colours, say --color. {WAYS_OUT}"
            )
        return False

    def _take_channel(self, channel: int, role: Role) -> None:
        letters, volumes = self._letters, self._options.volumes
        places = [place for place, letter in enumerate(letters) if letter in _CHANNELS]
        # Pages without a name are channels if they are not needed to count, nor for the depth.
        if not places and len(letters) > (role is Role.DATA_SET) + volumes:
            unnamed = [place for place, letter in enumerate(letters) if letter in _UNNAMED]
            places = unnamed[: len(unnamed) - volumes][-1:]
        if places:
            place = places[0]
            check_channel(channel, self._numbers.shape[place])
            self._numbers = np.asarray(self._numbers.take(channel, place))
            self._letters, self._is_one_channel = letters[:place] + letters[place + 1 :], True

    def _volumes(self) -> np.ndarray:
        """The planes of each volume. Without a Z, the last axis that is no channel is the depth."""
        places = [place for place, letter in enumerate(self._letters) if letter not in _CHANNELS]
        if not places or (self._page.imagedepth > 1 and "Z" not in self._letters):
            return self._numbers.reshape(-1, 1)
        depth = self._letters.index("Z") if "Z" in self._letters else places[-1]
        return np.moveaxis(self._numbers, depth, -1).reshape(-1, self._numbers.shape[depth])
