"""OME-Zarr, whose pixel sizes and units are read by bioio-ome-zarr."""

import posixpath
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace

import zarr

from otdist.images.arrays.lazy import LazyArray
from otdist.images.arrays.named_axes import named_axes
from otdist.images.formats.pixel_size import PixelSize
from otdist.images.problems import Unreadable
from otdist.util.extras import require

_LABELS = (
    "is a label image, whose numbers name objects and are no amounts. Read the image that it "
    "belongs to, or save a mask of the objects as an array"
)
_NOT_APPLIED = (
    "has OME-Zarr axes or transformations that otdist does not apply. Export it as version 0.4 "
    "or 0.5, with axes named x, y and z"
)


def describe_levels(
    group: str, attributes: Mapping, arrays: dict[str, LazyArray], *, is_whole: bool = True
) -> None:
    """Give the arrays of a group the axes that it declares. Only the finest is read by default."""
    stated = attributes.get("ome", attributes)
    images = stated.get("multiscales") if isinstance(stated, Mapping) else None
    is_label = bool(images) and ("image-label" in stated or "labels" in group.split("/"))
    for image in images if isinstance(images, list) else ():
        axes = image.get("axes", "tczyx")  # Early versions have these five, or only list names.
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
        for level, entry in enumerate(image.get("datasets", ())):
            name = posixpath.join(group, entry["path"])
            if name not in arrays:
                if level == 0 and is_whole:  # A smaller copy must not be read in its place.
                    raise Unreadable(f"is incomplete: its finest level, {name}, is missing")
                continue
            array = arrays[name]
            array.is_auxiliary = level > 0 or (is_label and bool(group))
            if is_label:
                array.fault = _LABELS
            elif len(axes) == len(array.shape) and _is_applied(image, axes, entry):
                _place(array, {**image, "axes": axes, "datasets": [entry]})
            else:
                array.fault = _NOT_APPLIED


def _is_applied(image: Mapping, axes: list[dict], level: Mapping) -> bool:
    steps = [step for it in (image, level) for step in it.get("coordinateTransformations", ())]
    return (
        "coordinateSystems" not in image
        and all(step.get("type", "scale") in ("scale", "translation") for step in steps)
        and all(it["name"].lower() in ("x", "y", "z") for it in axes if it.get("type") == "space")
    )


def _place(array: LazyArray, image: dict) -> None:
    has_scale = "coordinateTransformations" in image["datasets"][0]
    size = _pixel_size(image) if has_scale else PixelSize()
    named = named_axes([axis["name"] for axis in image["axes"]])
    array.axes = tuple(
        replace(size.axis(axis.kind, length), name=axis.name)
        if axis.kind in ("x", "y", "z")
        else replace(axis, kind="channel" if stated.get("type") == "channel" else axis.kind)
        for axis, stated, length in zip(named, image["axes"], array.shape, strict=True)
    )


def _pixel_size(image: dict) -> PixelSize:
    bioio = require("bioio_ome_zarr", extra="microscopy", purpose="Reading OME-Zarr")
    # bioio opens only addresses, and would do so without otdist's settings for S3. So it is given
    # a copy of the metadata, and the pixels are read as those of any other Zarr array.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        zarr.create_group(folder, attributes={"multiscales": [image]})
        reader = bioio.Reader(folder)
        scale, properties = reader.scale, reader.dimension_properties
    units = {name: getattr(properties, name).unit for name in "XYZ"}
    return PixelSize.of(
        **{name.lower(): (getattr(scale, name), it and str(it)) for name, it in units.items()}
    )
