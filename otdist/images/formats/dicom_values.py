"""From the numbers that a DICOM slice stores to the values that they stand for."""

import warnings

import numpy as np
from pydicom import Dataset
from pydicom.pixels import apply_color_lut, apply_modality_lut

from otdist.images.arrays.lazy import with_gaps
from otdist.images.formats.dicom_slices import Slice
from otdist.images.problems import Unreadable
from otdist.images.stack import Stack, single_image

_UNITS = {"GY": "Gy", "BQML": "Bq/ml"}


def values_of(piece: Slice) -> Stack:
    dataset = piece.dataset
    with warnings.catch_warnings(action="ignore"):
        try:
            stored = piece.stored()
        except RuntimeError as error:
            raise Unreadable(
                f"is damaged, or its compression ({dataset.file_meta.TransferSyntaxUID.name}) "
                "cannot be decoded. Export it again without compression"
            ) from error
        white = 2**dataset.BitsStored - 1 if stored.dtype.kind == "u" else None
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            return single_image(apply_color_lut(stored, dataset), channels=True)
        if stored.ndim == 3:
            return single_image(stored, channels=True, white=white)
        return _grey(piece, stored, white)


def _grey(piece: Slice, stored: np.ndarray, white: int | None) -> Stack:
    """In the modality's units. The window is for the screen, and is not applied."""
    dataset, values = piece.dataset, _rescaled(piece, stored)
    is_scaled = not np.array_equal(values, stored)
    choices = ["rescaled"] * is_scaled
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        # The greatest value that the file could hold is shown as black, and so has no mass.
        levels = 2**dataset.BitsStored
        ends = np.array([0, levels - 1]) - levels // 2 * dataset.PixelRepresentation
        wide = values.astype(int) if values.dtype.kind == "i" else values  # Lest it overflow.
        values, white = _rescaled(piece, ends).max().item() - wide, levels - 1
        choices.append("MONOCHROME1 inverted, so that white is mass")
    if (padding := _padding(dataset, stored.dtype)) is not None:
        values = with_gaps(values, (padding.min() <= stored) & (stored <= padding.max()))
    stack = single_image(values, white=None if is_scaled else white)
    units = dataset.get("DoseUnits") or dataset.get("Units") or None
    stack.choices, stack.units = choices, units and _UNITS.get(units, units)
    return stack


def _rescaled(piece: Slice, stored: np.ndarray) -> np.ndarray:
    dataset, scaling = piece.dataset, piece.holder("PixelValueTransformationSequence")
    mapping = piece.holder("RealWorldValueMappingSequence")
    if mapping is not dataset and scaling.get("RescaleSlope", 1) == 1:  # As in a parametric map.
        if "RealWorldValueSlope" not in mapping:
            raise Unreadable("gives its values by a real-world table, which otdist does not apply")
        return stored * np.float64(mapping.RealWorldValueSlope) + mapping.RealWorldValueIntercept
    values = apply_modality_lut(stored, scaling)
    if dataset.get("DoseGridScaling"):
        return values * np.float64(dataset.DoseGridScaling)
    if dataset.get("MaximumFractionalValue"):  # A segmentation with shares of a voxel.
        return values / dataset.MaximumFractionalValue
    return values


def _padding(dataset: Dataset, dtype: np.dtype) -> np.ndarray | None:
    """The two ends of the range of stored numbers that mark pixels outside the image."""
    for kind in "", "Float", "DoubleFloat":
        if isinstance(value := dataset.get(f"{kind}PixelPaddingValue"), int | float):
            limit = dataset.get(f"{kind}PixelPaddingRangeLimit", value)
            return np.array([value, limit]).astype(dtype)
    return None
