"""What the programs that write TIFF files say of their pixels, as tifffile has parsed it."""

from collections.abc import Callable

import numpy as np
from tifffile import RESUNIT, TiffFile, TiffPage
from tifffile.tifffile import svs_description_metadata

from otdist.images.formats.pixel_size import PixelSize
from otdist.images.problems import Unreadable

_STRAIGHT_LINE = 0  # Among ImageJ's calibration functions.
# Printers and scanners stay below this resolution, which is a pixel of 10 µm or 2,540 dpi.
_MOST_PRINTED_PER_CM = 1000
# These declare sizes, channels or a scale of values that otdist does not apply. The keys are
# tifffile's flags.
_REFUSED = {
    "avs": "Argos",
    "bif": "Ventana",
    "eer": "EER",
    "fluoview": "FluoView",
    "indica": "Indica Labs",
    "mdgel": "Molecular Dynamics GEL",
    "ndpi": "Hamamatsu NDPI",
    "nih": "NIH Image",
    "philips": "Philips slide",
    "qpi": "PerkinElmer QPTIFF",
    "scanimage": "ScanImage",
    "scn": "Leica SCN",
    "sis": "Olympus SIS",
    "streak": "Hamamatsu streak",
    "tvips": "TVIPS",
}
_CONVERT = "Convert it to OME-TIFF, for example with Bio-Formats' bfconvert"


def check_is_applied(tiff: TiffFile) -> None:
    """Refuse a file whose metadata would be lost, unless ImageJ has written it anew."""
    page = tiff.pages.first
    if page.is_imagej:
        return
    for flag, name in _REFUSED.items():
        if getattr(page, f"is_{flag}", False):
            raise Unreadable(f"has {name} metadata, which otdist does not apply. {_CONVERT}")
    if page.is_micromanager and tiff.pages.is_multipage:
        raise Unreadable(f"is a Micro-Manager stack without OME metadata. {_CONVERT}")


def calibration(tiff: TiffFile) -> tuple[float, float] | None:
    """The factor and the offset that ImageJ applies to values, as to its signed 16-bit images."""
    stated = tiff.imagej_metadata or {}
    if "cf" not in stated:
        return None
    if stated["cf"] != _STRAIGHT_LINE:
        raise Unreadable(
            "has a calibration function that is no straight line. Let ImageJ apply it with "
            "Image > Type > 32-bit, and save the result"
        )
    return float(stated.get("c1", 1)), float(stated.get("c0", 0))


def pixel_size(page: TiffPage) -> PixelSize:
    for flag, size_of in _SIZES.items():
        if getattr(page, f"is_{flag}") and (size := size_of(page)).steps:
            return size
    if page.resolutionunit in (RESUNIT.CENTIMETER, RESUNIT.MILLIMETER, RESUNIT.MICROMETER):
        x, y = page.get_resolution(RESUNIT.CENTIMETER)
        if min(x, y) > _MOST_PRINTED_PER_CM:
            return PixelSize.of(x=(1e4 / x, "µm"), y=(1e4 / y, "µm"))
    return PixelSize()


def _of_imagej(page: TiffPage) -> PixelSize:
    stated = page.parent.imagej_metadata or {}
    unit = str(stated.get("unit", "pixel"))
    if unit in ("inch", "pixel"):  # ImageJ keeps the dots per inch of any picture that it opens.
        return PixelSize()
    x, y = (1 / dots if dots else None for dots in page.resolution)
    z = stated.get("spacing", 1)  # ImageJ leaves out a spacing of 1.
    return PixelSize.of(
        x=(x, unit), y=(y, stated.get("yunit", unit)), z=(z, stated.get("zunit", unit))
    )


def _of_lsm(page: TiffPage) -> PixelSize:
    stated = page.parent.lsm_metadata or {}
    return PixelSize.of(**{it: (1e6 * stated[f"VoxelSize{it.upper()}"], "µm") for it in "xyz"})


def _of_stk(page: TiffPage) -> PixelSize:
    stated = page.parent.stk_metadata or {}
    if not stated.get("SpatialCalibration"):
        return PixelSize()
    unit, gaps = stated["CalibrationUnits"], np.abs(stated["ZDistance"])
    z = gaps[0] if np.allclose(gaps, gaps[0]) else None
    return PixelSize.of(
        x=(stated["XCalibration"], unit), y=(stated["YCalibration"], unit), z=(z, unit)
    )


def _of_metaseries(page: TiffPage) -> PixelSize:
    stated = (page.parent.metaseries_metadata or {}).get("PlaneInfo", {})
    if not stated.get("spatial-calibration-state"):
        return PixelSize()
    unit = stated["spatial-calibration-units"]
    return PixelSize.of(**{it: (stated[f"spatial-calibration-{it}"], unit) for it in "xy"})


def _of_micromanager(page: TiffPage) -> PixelSize:
    return _square(page.tags.valueof("MicroManagerMetadata").get("PixelSizeUm"), "µm")


def _of_svs(page: TiffPage) -> PixelSize:
    return _square(svs_description_metadata(page.description).get("MPP"), "µm")


def _of_fei(page: TiffPage) -> PixelSize:
    scan = (page.tags.valueof(34682) or page.tags.valueof(34680)).get("Scan", {})
    x, y = (1e9 * scan.get(name, 0) for name in ("PixelWidth", "PixelHeight"))
    return PixelSize.of(x=(x, "nm"), y=(y, "nm"))


def _of_zeiss_sem(page: TiffPage) -> PixelSize:
    stated = page.tags.valueof("CZ_SEM")
    _, step, unit = stated.get("ap_image_pixel_size") or stated["ap_pixel_size"]
    return _square(step, unit)


def _square(step: float | None, unit: str) -> PixelSize:
    return PixelSize.of(x=(step, unit), y=(step, unit))


# By tifffile's flags. ImageJ comes first, since it may have resized a file whose tags it kept.
_SIZES: dict[str, Callable[[TiffPage], PixelSize]] = {
    "imagej": _of_imagej,
    "lsm": _of_lsm,
    "stk": _of_stk,
    "metaseries": _of_metaseries,
    "micromanager": _of_micromanager,
    "svs": _of_svs,
    "fei": _of_fei,
    "sem": _of_zeiss_sem,
}
