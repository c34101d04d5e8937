"""OME-TIFF, whose XML is read by ome-types: its scenes, and the files that make up a set."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

from tifffile import TiffFile

from otdist.images.formats.pixel_size import PixelSize
from otdist.images.formats.tiff_pages import open_tiff
from otdist.images.formats.tiff_scenes import Scene, scene_of
from otdist.images.problems import Unreadable, printable
from otdist.util.extras import require

if TYPE_CHECKING:
    from ome_types.model import OME, Pixels


class OmeSet(NamedTuple):
    """What describes an OME-TIFF file, and perhaps others with it."""

    model: "OME"
    opened_by: Path  # The TIFF file through which tifffile is to open the set.
    xml: str | None  # What tifffile is to take in place of that file's own XML.
    other_files: list[Path]  # They lie in the file's folder or below it, and they exist.


def set_of(tiff: TiffFile, folder: Path | None) -> OmeSet:
    """`folder` is where the file lies, or None if only a temporary copy of it is at hand."""
    model, path = _parsed(tiff.ome_metadata or ""), Path(tiff.filehandle.path)
    xml, holders = None, []
    if model.binary_only:  # Another file has the XML.
        holders = [holder := _member(model.binary_only.metadata_file, folder)]
        if holder.suffix.lower() in (".ome", ".xml"):
            model = _parsed(xml := holder.read_text("utf-8"))
        else:
            with open_tiff(path := holder) as master:
                model = _parsed(master.ome_metadata or "")
    blocks = [block for image in model.images for block in image.pixels.tiff_data_blocks]
    names = {it.uuid.file_name for it in blocks if it.uuid and it.uuid.value != model.uuid}
    if len(names) == 1 and not (model.uuid or holders):
        # Without an identifier, a file that was renamed or copied still names its old self.
        return OmeSet(model, path, _without_names(model), [])
    members = [_member(name or "", folder) for name in sorted(names, key=str)]
    return OmeSet(model, path, xml, [*holders, *members])


def other_files(tiff: TiffFile, folder: Path) -> list[Path]:
    xml = tiff.ome_metadata or ""
    names_any = "FileName" in xml or "MetadataFile" in xml  # This spares most files the parser.
    return set_of(tiff, folder).other_files if names_any else []


@contextmanager
def open_scenes(tiff: TiffFile, found: OmeSet) -> Iterator[list[Scene]]:
    if not (found.other_files or found.xml):
        yield _scenes(tiff, found.model)
        return
    with open_tiff(found.opened_by, found.xml, with_members=bool(found.other_files)) as whole:
        yield _scenes(whole, found.model)


def _scenes(tiff: TiffFile, model: "OME") -> list[Scene]:
    images = [image.pixels for image in model.images if image.pixels.tiff_data_blocks]
    if [series.kind for series in tiff.series] != ["ome"] * len(images):
        raise Unreadable(
            "has OME metadata that does not fit its pages. Export it again as OME-TIFF"
        )
    return [
        scene_of(series, _size_of(pixels), pixels.significant_bits)
        for series, pixels in zip(tiff.series, images, strict=True)
    ]


def _size_of(pixels: "Pixels") -> PixelSize:
    return PixelSize.of(
        x=(pixels.physical_size_x, pixels.physical_size_x_unit.value),
        y=(pixels.physical_size_y, pixels.physical_size_y_unit.value),
        z=(pixels.physical_size_z, pixels.physical_size_z_unit.value),
    )


def _parsed(xml: str) -> "OME":
    ome_types = require("ome_types", extra="microscopy", purpose="Reading OME-TIFF files")
    if "<!DOCTYPE" in xml:  # Its entities could name any file or address.
        raise Unreadable("has a document type in its XML, which OME does not allow")
    # The elements that are read here have the same form in the schema's earlier versions.
    xml = re.sub(r"(?i)/Schemas/OME/20\d\d-\d\ds?", "/Schemas/OME/2016-06", xml)
    with warnings.catch_warnings(action="ignore"):  # It warns of the identifiers that it mends.
        return ome_types.from_xml(
            io.BytesIO(xml.encode()), validate=False, parser_kwargs=_parser_settings()
        )


@cache
def _parser_settings() -> dict[str, object]:
    """The context is kept, since building it takes far longer than parsing a small file."""
    from xsdata.formats.dataclass.parsers.config import ParserConfig
    from xsdata_pydantic_basemodel.bindings import XmlContext

    return {"config": ParserConfig(fail_on_unknown_properties=False), "context": XmlContext()}


def _without_names(model: "OME") -> str:
    copy = model.model_copy(deep=True)
    for image in copy.images:
        for block in image.pixels.tiff_data_blocks:
            block.uuid = None
    return copy.to_xml()


def _member(name: str, folder: Path | None) -> Path:
    subject = f"is part of a set of OME-TIFF files, whose member {printable(name)!r}"
    if folder is None:
        raise Unreadable(f"{subject} is out of reach. Unpack or download the set into a folder")
    if name.startswith("/") or "://" in name or ".." in PurePosixPath(name).parts:
        raise Unreadable(f"{subject} lies outside its folder. Export the set into one folder")
    if not (folder / name).is_file():
        raise Unreadable(f"{subject} is missing. Put it back under that name")
    return folder / name
