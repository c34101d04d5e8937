"""The formats, and how a file is matched to one. A new format is one module and one line here.

A module has either `read(file, options, role)`, which yields stacks of images, or
`open_arrays(file)`, a context manager for the file's arrays by name. It is imported on first use.
"""

import importlib
import re
from dataclasses import dataclass
from types import ModuleType

from otdist.images.files import InputFile, suffix_of
from otdist.images.problems import Unreadable, decoding


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: str
    signature: bytes | None = None  # a regular expression for the first bytes
    is_picture: bool = False
    is_matlab: bool = False

    def reader(self) -> ModuleType:
        return importlib.import_module(f"otdist.images.formats.{self.module}")


TABLE = Format("text", "table", ".csv .tsv")
ZARR = Format("Zarr", "zarr", ".zarr")
IDX = Format("IDX", "idx", ".idx", rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x05]")
FORMATS = (
    Format("PNG", "png", ".png .apng", rb"\x89PNG\r\n\x1a\n", is_picture=True),
    Format("JPEG", "pillow", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", is_picture=True),
    Format("TIFF", "tiff", ".tif .tiff .btf", rb"II[*+]\0|MM\0[*+]", is_picture=True),
    Format("PNM", "pnm", ".pgm .ppm .pbm .pnm", rb"P[1-6]\s*[\s#](?!P\d)", is_picture=True),
    Format("BMP", "pillow", ".bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0", is_picture=True),
    Format("WebP", "pillow", ".webp", rb"RIFF....WEBP", is_picture=True),
    Format("GIF", "pillow", ".gif", rb"GIF8[79]a", is_picture=True),
    Format("NumPy", "npy", ".npy", rb"\x93NUMPY"),
    Format("NumPy", "npz", ".npz"),
    Format("MATLAB", "matlab", ".mat", rb"MATLAB [57]\.", is_matlab=True),
    Format("HDF5", "hdf5", ".h5 .hdf5 .hdf", rb"\x89HDF\r\n"),
    Format("NIfTI", "nifti", ".nii", rb".{344}n\+1\0|.{4}n\+2\0"),
    Format("MRC", "mrc", ".mrc .mrcs .map .ccp4", rb".{208}MAP[ \0][\x44\x11\0]"),
    IDX,
    ZARR,
    TABLE,
)
_BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes.split()}
_SIGNED = [
    (re.compile(kind.signature, re.DOTALL), kind) for kind in FORMATS if kind.signature is not None
]
_SIGNATURE_IS_OPTIONAL = ("MATLAB", "HDF5", "MRC")
_IDX_NAME = re.compile(r"idx[2-4]-ubyte(\.gz)?$", re.IGNORECASE)

# Passing over these in a folder would quietly thin out the data set.
OTHER_PICTURES = frozenset(
    {".heic", ".heif", ".avif", ".jxl", ".jp2", ".dcm", ".cr2", ".cr3", ".nef", ".arw", ".dng"}
    | {".czi", ".nd2", ".lif", ".fits", ".exr", ".tga"}
)
_ADVICE = {
    **dict.fromkeys(OTHER_PICTURES, "convert it to TIFF or PNG"),
    **dict.fromkeys((".xlsx", ".xls", ".ods", ".parquet"), "save it as CSV"),
    **dict.fromkeys((".tar", ".tgz", ".7z", ".rar", ".bz2", ".xz", ".zip"), "unpack it first"),
    **dict.fromkeys(
        (".pkl", ".pickle", ".pt", ".pth", ".joblib"),
        "a pickle can run code, so load it yourself and save the images with numpy.save",
    ),
}


def format_by_name(name: str) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(name)) or (IDX if _IDX_NAME.search(name) else None)


def format_of(file: InputFile) -> Format:
    """The first bytes decide, since files are often misnamed; failing them, the extension."""
    suffix = file.suffix
    if file.archive is None and (file.path.name.endswith(".zarr.zip") or file.path.is_dir()):
        return ZARR
    if suffix in _ADVICE:  # before the signature: a camera's raw file starts as a TIFF file does
        raise Unreadable(f"is a {suffix} file, which otdist does not read; {_ADVICE[suffix]}")
    with decoding("compressed"):
        head = file.head(352)
    if not head:
        raise Unreadable("is empty (0 bytes)")
    named = format_by_name(file.path.name)
    is_text = b"\0" not in head or head.startswith((b"\xff\xfe", b"\xfe\xff"))
    for signature, kind in _SIGNED:
        if signature.match(head) and not (kind.name == "PNM" and named is TABLE):
            return kind
    if named is None and (is_text or suffix == ".txt"):
        return TABLE
    if named is None:
        names = dict.fromkeys("CSV" if kind is TABLE else kind.name for kind in FORMATS)
        raise Unreadable(f"is in none of the formats that otdist reads: {', '.join(names)}")
    if named.signature and named.name not in _SIGNATURE_IS_OPTIONAL:
        if head.startswith(b"version https://git-lfs"):
            raise Unreadable("is only a Git LFS pointer; fetch the file with `git lfs pull`")
        raise Unreadable(f"is not a {named.name} file, or is damaged: it starts with {head[:12]!r}")
    return named
