"""The formats, and how a file is matched to one. A new format is one module and one line here.

A format names one function, whose module is imported on first use. A picture's turns bytes into
stacks of images. One that starts with `open` is a context manager for a file's arrays by name. Any
other takes a file, the options and the role, and yields stacks.
"""

import importlib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from types import ModuleType

from otdist.images.arrays.lazy import LazyArray
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable, decoding
from otdist.images.stack import Role, Stack
from otdist.util.cached import cached_property
from otdist.util.extras import require

_HEAD_BYTES = 2**16  # all of a small picture, which is then opened only once


@dataclass
class Format:
    name: str
    function: str
    suffixes: str
    signature: bytes = b""  # a regular expression for the first bytes
    needs: tuple[str, str] | None = None  # an optional package, and the extra that has it
    has_keys: bool = False  # it takes FILE:KEY, though it opens no arrays

    @cached_property
    def is_picture(self) -> bool:
        return self.name in ("PNG", "JPEG", "TIFF", "PNM", "BMP", "WebP", "GIF", "DICOM")

    @cached_property
    def has_arrays(self) -> bool:
        return ".open" in self.function

    def open_arrays(self, file: InputFile) -> AbstractContextManager[Mapping[str, LazyArray]]:
        return self._reader(file)

    def read(
        self, file: InputFile, head: bytes, options: ReadOptions, role: Role
    ) -> Iterator[Stack]:
        if self.function.endswith(".decode"):
            return self._reader(head if len(head) < _HEAD_BYTES else file.read_bytes())
        return self._reader(file, options, role)

    @cached_property
    def module(self) -> ModuleType:
        if self.needs:
            require(self.needs[0], extra=self.needs[1], purpose=f"Reading {self.name} files")
        return importlib.import_module(f"otdist.images.formats.{self.function.split('.')[0]}")

    @cached_property
    def _reader(self) -> Callable:
        return getattr(self.module, self.function.split(".")[1])


TABLE = Format("text", "table.read", ".csv .tsv")
ZARR = Format("Zarr", "zarr.open_arrays", ".zarr")
IDX = Format("IDX", "arrays.open_idx", ".idx", rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x05]")
HDF5 = Format("HDF5", "hdf5.open_arrays", ".h5 .hdf5 .hdf .he5", rb"\x89HDF\r\n", ("h5py", "hdf5"))
MATLAB = Format("MATLAB", "matlab.open_arrays", ".mat", rb"MATLAB [57]\.")
NETCDF = Format(
    "NetCDF", "netcdf.open_arrays", ".nc .nc4 .netcdf", rb"CDF[\x01\x02\x05]", ("netCDF4", "netcdf")
)
GRIB = Format(
    "GRIB",
    "grib.open_arrays",
    ".grib .grib1 .grib2 .grb .grb1 .grb2",
    rb"GRIB...[\x01\x02]",
    ("cfgrib", "grib"),
)
DICOM = Format("DICOM", "dicom.read", ".dcm .dicom .ima", rb".{128}DICM", ("pydicom", "dicom"))
PARQUET = Format(
    "Parquet", "parquet.read", ".parquet .pq", rb"PAR1\x15", ("pyarrow", "parquet"), has_keys=True
)
MGF = Format("MGF", "mgf.read", ".mgf", needs=("pyteomics.mgf", "spectra"))
_NIBABEL = ("nibabel", "volumes")
PAIR = Format("Analyze", "nifti.read_pair", ".hdr .img", needs=_NIBABEL)  # or a pair of NIfTI
MINC = Format(
    "MINC", "nifti.read_minc", ".mnc", rb"\x89HDF\r\n.*minc-2\.0|CDF\x01.*MINC Version", _NIBABEL
)
TIFF = Format("TIFF", "tiff.read", ".tif .tiff .btf .lsm .stk .svs", rb"II[*+]\0|MM\0[*+]")
FORMATS = (
    Format("PNG", "png.decode", ".png .apng", rb"\x89PNG\r\n\x1a\n"),
    Format("JPEG", "pillow.decode", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff"),
    DICOM,  # whose first bytes may be those of a TIFF file
    TIFF,
    Format("PNM", "pnm.decode", ".pgm .ppm .pbm .pnm", rb"P[1-6]\s*[\s#](?!P\d)"),
    Format("BMP", "pillow.decode", ".bmp", rb"BM.{12}[\x0c-\x7c]\0\0\0"),
    Format("WebP", "pillow.decode", ".webp", rb"RIFF....WEBP"),
    Format("GIF", "pillow.decode", ".gif", rb"GIF8[79]a"),
    Format("NumPy", "arrays.open_npy", ".npy", rb"\x93NUMPY"),
    Format("NumPy", "arrays.open_npz", ".npz"),
    MATLAB,
    MINC,  # which is a kind of HDF5 or NetCDF
    HDF5,
    NETCDF,
    GRIB,
    Format("FITS", "fits.open_arrays", ".fits .fit .fts .fz", b"SIMPLE  =", ("astropy", "fits")),
    PARQUET,
    Format("NIfTI", "nifti.read_nifti", ".nii", rb".{344}n\+1\0|.{4}n\+2\0", _NIBABEL),
    PAIR,
    Format("MGH", "nifti.read_mgh", ".mgz .mgh", needs=_NIBABEL),
    Format(
        "MRC",
        "mrc.read",
        ".mrc .mrcs .map .ccp4",
        rb".{208}MAP[ \0][\x44\x11\0]",
        ("mrcfile", "volumes"),
    ),
    MGF,
    IDX,
    ZARR,
    TABLE,
)
_BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes.split()}
_SIGNED = [(re.compile(kind.signature, re.DOTALL), kind) for kind in FORMATS if kind.signature]
_SIGNATURE_IS_OPTIONAL = ("GRIB", "MATLAB", "HDF5", "MRC", "DICOM", "Parquet")
_IDX_NAME = re.compile(r"idx[2-4]-ubyte(\.gz)?$", re.IGNORECASE)

# Passing over these in a folder would quietly thin out the data set.
OTHER_PICTURES = frozenset(
    {".heic", ".heif", ".avif", ".jxl", ".jp2", ".cr2", ".cr3", ".nef", ".arw", ".dng"}
    | {".czi", ".nd2", ".lif", ".exr", ".tga"}
)
_ADVICE = {
    **dict.fromkeys(OTHER_PICTURES, "convert it to TIFF or PNG"),
    **dict.fromkeys((".par", ".head", ".brik", ".v"), "load it with nibabel, and save it as NIfTI"),
    ".gii": "give the vertices of its surface and their values as otdist.Points",
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "save it as CSV"),
    **dict.fromkeys((".tar", ".tgz", ".7z", ".rar", ".bz2", ".xz", ".zip"), "unpack it first"),
    **dict.fromkeys(
        (".pkl", ".pickle", ".pt", ".pth", ".joblib"),
        "a pickle can run code, so load it yourself and save the images with numpy.save",
    ),
}


def format_by_name(name: str) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(name)) or (IDX if _IDX_NAME.search(name) else None)


def is_bare_dicom(file: InputFile) -> bool:
    """Scanners name their files by numbers, without an extension."""
    with suppress(Unreadable), decoding(DICOM.name):
        return not suffix_of(file.name).strip(".0123456789") and file.head(132)[128:] == b"DICM"
    return False


def identify(file: InputFile) -> tuple[Format, bytes]:
    """The format and the first bytes. Those decide, as files are often misnamed; else the name."""
    name = file.name
    suffix, named = suffix_of(name), format_by_name(name)
    may_be_folder = file.archive is None and not (named and named.is_picture)
    if may_be_folder and (name.endswith(".zarr.zip") or file.is_folder):
        return ZARR, b""
    if suffix in _ADVICE:  # before the signature: a camera's raw file starts as a TIFF file does
        raise Unreadable(f"is a {suffix} file, which otdist does not read; {_ADVICE[suffix]}")
    with decoding("compressed"):
        head = file.head(_HEAD_BYTES)
    if not head:
        raise Unreadable("is empty (0 bytes)")
    # Bare voxels may start with any bytes, and the mark of MINC may come later than `head` ends.
    if named in (PAIR, MINC) and head[128:132] != b"DICM":
        return named, head
    for signature, kind in _SIGNED:
        if signature.match(head) and not (kind.name == "PNM" and named is TABLE):
            return NETCDF if kind is HDF5 and named is NETCDF else kind, head
    is_text = b"\0" not in head[:352] or head.startswith((b"\xff\xfe", b"\xfe\xff"))
    if named is None and not (is_text or suffix == ".txt"):
        names = dict.fromkeys("CSV" if kind is TABLE else kind.name for kind in FORMATS)
        raise Unreadable(f"is in none of the formats that otdist reads: {', '.join(names)}")
    if named and named.signature and named.name not in _SIGNATURE_IS_OPTIONAL:
        if head.startswith(b"version https://git-lfs"):
            raise Unreadable("is only a Git LFS pointer; fetch the file with `git lfs pull`")
        raise Unreadable(f"is not a {named.name} file, or is damaged: it starts with {head[:12]!r}")
    return named or TABLE, head
