"""DICOM, by pydicom: each slice or frame as an image, or a series of them as a volume."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.pixels import apply_color_lut, apply_modality_lut, pixel_array
from pydicom.uid import ExplicitVRBigEndian, ExplicitVRLittleEndian

from otdist.images import limits
from otdist.images.arrays.lazy import with_gaps
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, NotAnImage, Unreadable
from otdist.images.stack import Role, Stack, in_sequence, single_image, volume_of

_TO_RIGHT_FRONT_HEAD = np.array([-1, -1, 1])  # DICOM's axes point left, back and to the head
_TURNED = "MONOCHROME1 is read as it is shown: white is the mass."
_UNEVEN = "The slices of a series are unevenly spaced; some may be missing."


class _Slice(NamedTuple):
    dataset: Dataset
    frame: int

    def holder(self, group: str) -> Dataset:
        """Where a frame's attributes are: its own group, the shared one, or the top."""
        own = self.dataset.get("PerFrameFunctionalGroupsSequence", [])[self.frame : self.frame + 1]
        for groups in *own, *self.dataset.get("SharedFunctionalGroupsSequence", []):
            if groups.get(group):
                return groups.get(group)[0]
        return self.dataset

    def directions(self) -> np.ndarray | None:
        """Down the rows, then along them."""
        cosines = self.holder("PlaneOrientationSequence").get("ImageOrientationPatient")
        return np.array(cosines, float).reshape(2, 3)[::-1] if cosines else None

    def depth(self, normal: np.ndarray) -> float | None:
        holder = self.holder("PlanePositionSequence")
        if not holder.get("ImagePositionPatient"):
            return None
        depth = float(normal @ np.array(holder.ImagePositionPatient, float))
        if holder is not self.dataset or not self.frame:
            return depth
        offsets = self.dataset.get("GridFrameOffsetVector")
        return depth + float(offsets[self.frame] - offsets[0]) if offsets else None


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    slices = _slices(file)
    if options.volumes and len(slices) > 1:
        return iter([_volume(slices)])
    return in_sequence(map(_image, slices), len(slices))


def series_of(file: InputFile) -> str | None:
    """The identifier of its series, if the file is a single slice."""
    with file.on_disk(limits.MAX_LOADED_BYTES) as path, warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        is_slice = int(dataset.get("NumberOfFrames") or 1) == 1
        return str(dataset.get("SeriesInstanceUID", "")) if is_slice else None


def volume_of_series(files: Sequence[InputFile]) -> Stack:
    return _volume([each for file in files for each in _slices(file)])


def _slices(file: InputFile) -> list[_Slice]:
    with file.on_disk(limits.MAX_LOADED_BYTES) as path, warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, force=True)  # old files have no preamble
        if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
            raise NotAnImage("is a DICOM file without pixels")
        dataset.file_meta.setdefault("TransferSyntaxUID", _syntax_of(dataset))
        limits.check_pixels((dataset.Rows, dataset.Columns))
        return [_Slice(dataset, n) for n in range(int(dataset.get("NumberOfFrames") or 1))]


def _syntax_of(dataset: Dataset) -> str:
    return ExplicitVRLittleEndian if dataset.original_encoding[1] else ExplicitVRBigEndian


def _image(piece: _Slice) -> Stack:
    dataset = piece.dataset
    with warnings.catch_warnings(action="ignore"):
        try:
            stored = pixel_array(dataset, index=piece.frame)
        except RuntimeError as error:
            kind = dataset.file_meta.TransferSyntaxUID.name
            raise Unreadable(
                f"cannot be decoded ({kind}). If it is sound, install pylibjpeg[all] or python-gdcm"
            ) from error
        white = 2**dataset.BitsStored - 1 if stored.dtype.kind == "u" else None
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            stack = single_image(apply_color_lut(stored, dataset), channels=True)
        elif stored.ndim == 3:
            stack = single_image(stored, channels=True, white=white)
        else:
            stack = _grey(piece, stored, white)
    stack.axes = _axes(piece, stack.shape)
    return stack


def _axes(piece: _Slice, shape: Shape) -> tuple[DeclaredAxis, ...]:
    stated = piece.holder("PixelMeasuresSequence").get("PixelSpacing")
    sizes = np.array(stated or piece.dataset.get("ImagerPixelSpacing") or (1, 1), float)
    if (directions := piece.directions()) is None:
        return tuple(map(DeclaredAxis.of_size, "yx", shape, sizes))
    lines = (np.arange(length) * size for length, size in zip(shape, sizes, strict=True))
    return tuple(map(DeclaredAxis.in_body, directions * _TO_RIGHT_FRONT_HEAD, lines))


def _grey(piece: _Slice, stored: np.ndarray, white: int | None) -> Stack:
    """In the modality's units. The window is for the screen, and is not applied."""
    dataset, scaling = piece.dataset, piece.holder("PixelValueTransformationSequence")
    is_turned = dataset.PhotometricInterpretation == "MONOCHROME1"
    turned = (-1 if white is None else white) - stored if is_turned else stored
    values = apply_modality_lut(turned, scaling)
    if dataset.get("DoseGridScaling"):
        values = values * float(dataset.DoseGridScaling)
    is_scaled = not np.array_equal(values, turned)
    if isinstance(padding := dataset.get("PixelPaddingValue"), int):
        ends = np.array([padding, dataset.get("PixelPaddingRangeLimit", padding)]).astype(
            stored.dtype
        )
        values = with_gaps(values, (ends.min() <= stored) & (stored <= ends.max()))
    stack = single_image(values, white=None if is_scaled else white)
    stack.choices, stack.notes = ["rescaled"] * is_scaled, [_TURNED] * is_turned
    return stack


def _evened(depths: np.ndarray) -> np.ndarray:
    """Positions are saved as text, with a few decimals."""
    even = np.linspace(0, depths[-1], len(depths))
    return even if np.allclose(depths, even, rtol=0, atol=0.01 * even[1]) else depths


def _volume(slices: list[_Slice]) -> Stack:
    """In the order of their positions or, without those, of their numbers."""
    directions = slices[0].directions()
    planes = [np.zeros((2, 3)) if (it := each.directions()) is None else it for each in slices]
    if not np.allclose(planes, planes[0], atol=0.01):
        raise Unreadable("is no volume: the slices of its series are not parallel")
    normal = np.zeros(3) if directions is None else np.cross(directions[1], directions[0])
    depths = np.array([piece.depth(normal) for piece in slices], float)
    if directions is None or np.isnan(depths).any():
        slices.sort(key=lambda piece: int(piece.dataset.get("InstanceNumber") or 0))
        step = slices[0].holder("PixelMeasuresSequence").get("SpacingBetweenSlices") or 0
        axis, steps = DeclaredAxis.of_size("z", len(slices), float(step)), np.ones(1)
    else:
        slices, steps = [slices[n] for n in depths.argsort()], np.diff(np.sort(depths))
        axis = DeclaredAxis.in_body(
            normal * _TO_RIGHT_FRONT_HEAD, _evened(np.sort(depths) - depths.min())
        )
    if (steps < 1e-4).any():
        raise AmbiguousInput(
            "has several slices of a series at one place, as for several times or echoes. Give the "
            "files of one, or leave out --volumes"
        )
    stack = volume_of(map(_image, slices), len(slices), lambda _: axis)
    stack.choose("a series as a volume")
    if len(steps) and steps.max() > 1.05 * steps.min():
        stack.note(_UNEVEN)
    return stack
