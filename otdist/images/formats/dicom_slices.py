"""The slices in a DICOM file, be they frames or the tiles of a mosaic, and where each one lies."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.pixels import pixel_array
from pydicom.uid import ExplicitVRBigEndian, ExplicitVRLittleEndian

from otdist.images import limits
from otdist.images.formats import dicom_codecs
from otdist.images.input_file import InputFile
from otdist.images.problems import NotAnImage, Unreadable
from otdist.util.extras import require

_TO_RIGHT_FRONT_HEAD = np.array([-1, -1, 1])  # DICOM's axes point left, back and to the head.
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
_CENTIMETRES = 3  # The code for this unit in an ultrasound image.


class Slice(NamedTuple):
    """Vectors point to the right, the front and the head, and lengths are in millimetres."""

    dataset: Dataset
    frame: int
    stored: Callable[[], np.ndarray]  # Decodes the pixels.
    position: np.ndarray | None = None  # Of the first pixel.

    def holder(self, group: str) -> Dataset:
        """Where a frame's attributes are: in its own group, in the shared one, or at the top."""
        own = self.dataset.get("PerFrameFunctionalGroupsSequence", [])[self.frame : self.frame + 1]
        for groups in *own, *self.dataset.get("SharedFunctionalGroupsSequence", []):
            if groups.get(group):
                return groups.get(group)[0]
        return self.dataset

    def directions(self) -> np.ndarray | None:
        """The unit vectors from one row to the next, and from one column to the next."""
        cosines = self.holder("PlaneOrientationSequence").get("ImageOrientationPatient")
        if not cosines or not any(cosines):
            return None
        return np.array(cosines, float).reshape(2, 3)[::-1] * _TO_RIGHT_FRONT_HEAD

    def spacing(self) -> np.ndarray | None:
        """The distances between rows and between columns."""
        holder = self.holder("PixelMeasuresSequence")
        for keyword in _SPACINGS:
            if (sizes := holder.get(keyword)) and np.all(np.array(sizes, float) > 0):
                return np.broadcast_to(np.array(sizes, float), 2)
        regions = {
            (10 * abs(region.PhysicalDeltaY), 10 * abs(region.PhysicalDeltaX))
            for region in self.dataset.get("SequenceOfUltrasoundRegions", [])
            if region.PhysicalUnitsXDirection == region.PhysicalUnitsYDirection == _CENTIMETRES
        }
        return np.array(regions.pop()) if len(regions) == 1 else None

    def slice_spacing(self) -> float:
        """The stated distance between slices, or 0."""
        return abs(float(self.holder("PixelMeasuresSequence").get("SpacingBetweenSlices") or 0))

    def segment(self) -> int | None:
        return self.holder("SegmentIdentificationSequence").get("ReferencedSegmentNumber")


def series_of(file: InputFile) -> str | None:
    """The identifier of its series, if the file is a single slice."""
    with file.on_disk(limits.MAX_LOADED_BYTES) as path, warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        is_slice = _frame_count(dataset) == 1 and not _is_mosaic(dataset)
        return str(dataset.get("SeriesInstanceUID", "")) if is_slice else None


def slices_in(file: InputFile) -> list[Slice]:
    dicom_codecs.register()
    with file.on_disk(limits.MAX_LOADED_BYTES) as path, warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, force=True)  # Old files have no preamble.
        if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
            raise NotAnImage("is a DICOM file without pixels")
        dataset.file_meta.setdefault("TransferSyntaxUID", _syntax_of(dataset))
        if not (dataset.get("Rows") and dataset.get("Columns")):
            raise Unreadable("has a damaged header, which gives no numbers of rows and columns")
        limits.check_pixels((dataset.Rows, dataset.Columns))
        if _is_mosaic(dataset):
            return _tiles(dataset)
        count = _frame_count(dataset)
        if count > 1 and "TotalPixelMatrixRows" in dataset:
            raise Unreadable(
                "holds a microscope slide in tiles, which otdist does not join. Save the region "
                "that you need as a TIFF file"
            )
        if count > limits.MAX_IMAGES:
            raise Unreadable(f"has a damaged header, which claims {count:,} frames")
        frames = (Slice(dataset, n, partial(pixel_array, dataset, index=n)) for n in range(count))
        return [frame._replace(position=_position(frame)) for frame in frames]


def normal_of(directions: np.ndarray) -> np.ndarray:
    return np.cross(directions[1], directions[0])


def _frame_count(dataset: Dataset) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def _syntax_of(dataset: Dataset) -> str:
    return ExplicitVRLittleEndian if dataset.original_encoding[1] else ExplicitVRBigEndian


def _position(frame: Slice) -> np.ndarray | None:
    dataset, holder = frame.dataset, frame.holder("PlanePositionSequence")
    if not holder.get("ImagePositionPatient") or (directions := frame.directions()) is None:
        return None
    position = np.array(holder.ImagePositionPatient, float) * _TO_RIGHT_FRONT_HEAD
    if holder is not dataset or _frame_count(dataset) == 1:
        return position
    if depths := dataset.get("GridFrameOffsetVector"):  # The frames of a dose grid.
        return position + normal_of(directions) * float(depths[frame.frame] - depths[0])
    return None


def _is_mosaic(dataset: Dataset) -> bool:
    return "MOSAIC" in (dataset.get("ImageType") or ())


def _tiles(dataset: Dataset) -> list[Slice]:
    """Siemens lays the slices of a volume side by side in one picture, which nibabel cuts up."""
    require("nibabel", extra="volumes", purpose="Reading Siemens mosaics")
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    mosaic = wrapper_from_data(dataset)
    if not mosaic.is_mosaic:
        raise Unreadable(
            "is a mosaic of slices, but has lost Siemens' private header, which says how to cut "
            "it up. Convert the original file to NIfTI"
        )
    if dataset.Rows % mosaic.mosaic_size or dataset.Columns % mosaic.mosaic_size:
        raise Unreadable(f"is a damaged mosaic: it cannot be cut into {mosaic.n_mosaic} slices")
    voxels, affine = mosaic.get_unscaled_data(), mosaic.affine[:3]
    return [
        Slice(dataset, 0, voxels[:, :, n].copy, affine @ [0, 0, n, 1] * _TO_RIGHT_FRONT_HEAD)
        for n in range(voxels.shape[2])
    ]
