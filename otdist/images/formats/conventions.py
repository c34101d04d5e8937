"""Conventions within HDF5, NetCDF and Zarr that otdist recognises and does not apply.

Read as bare numbers, such a file would give distances that are wrong and look right.
"""

from collections.abc import Collection, Sequence

from otdist.images.formats.cf_variable import Variable
from otdist.images.problems import Unreadable

_WAY_OUT = "Read it with its own library, and give otdist the array, or save it as NetCDF"
# By the name of a group, or of an attribute of a group, at the top of the file or just below it.
_MARKS = {
    **dict.fromkeys(("HDFEOS", "HDFEOS INFORMATION"), "HDF-EOS"),
    **dict.fromkeys(("NX_class", "NeXus_version"), "NeXus"),
    **dict.fromkeys(("ImarisDataSet", "ImarisVersion"), "Imaris"),
    "t00000": "BigDataViewer",
    "minc-2.0": "MINC 2",
    "nwb_version": "NWB",
    "emd_group_type": "EMD",
    "openPMD": "openPMD",
    "encoding-type": "AnnData",
    "hdftag_version_number": "KNMI radar",
    "image_geo_parameter": "KNMI radar",
    "All_Data": "JPSS",
    "BAG_root": "BAG",
    "sweep_group_name": "CfRadial",
    "sweep_start_ray_index": "CfRadial",
}
# Other names for a scale or an offset, each with the value that changes nothing. The formulas
# differ from product to product: some multiply by the scale, and some divide.
_PACKINGS = {"slope": 1, "intercept": 0, "scalefactor": 1, "scalingfactor": 1, "scaleoffset": 0}
# By an attribute of a variable, or of the coordinate of one of its dimensions.
_GRIDS = {
    "compress": "is compressed by gathering, so that its cells are a list",
    "mesh": "is on a UGRID mesh without latitudes and longitudes for its cells",
    "coordinate_interpolation": "gives its coordinates only at tie points",
    "CDI_grid_type": "is on an unstructured grid whose coordinates lie in another file",
}
_UNLESS_PLACED = {
    "stagger": "is on a staggered grid without coordinates of its own",
    "location": "is on a staggered grid without coordinates of its own",
    "element_size_um": "gives the size of its voxels as element_size_um",
    "spatial:transform": "is placed by the attribute spatial:transform",
}


def check_file(names: Collection[str]) -> None:
    """Refuse a file whose topmost groups and attributes have these names, if one is a mark."""
    for mark, convention in _MARKS.items():
        if mark in names:
            raise Unreadable(
                f"follows the {convention} convention, whose scales and positions otdist does not "
                f"apply. {_WAY_OUT}"
            )


def unapplied_packing(variable: Variable) -> str | None:
    for name in map(str, variable.attributes):
        neutral = _PACKINGS.get(name.lower().replace("_", "").replace(" ", ""))
        is_foreign = neutral is not None and name != "scale_factor"
        if is_foreign and any(number != neutral for number in variable.numbers(name)):
            return f"packs its numbers by the attribute {name}, which is not CF's. {_WAY_OUT}"
    return None


def unapplied_grid(
    variable: Variable, dimensions: Sequence[Variable], projection: str, *, is_placed: bool
) -> str | None:
    """Why the cells of a variable without latitudes and longitudes cannot be placed, if so."""
    if projection == "healpix":
        return "is on a HEALPix grid without latitudes and longitudes"
    marks = {name for each in (variable, *dimensions) for name in each.attributes}
    if variable.text("CDI_grid_type") != "unstructured":
        marks.discard("CDI_grid_type")
    if not variable.text("stagger").strip("Z "):
        marks.discard("stagger")
    if "grid" not in marks:  # Only with it does `location` belong to the SGRID convention.
        marks.discard("location")
    reasons = _GRIDS if is_placed else _GRIDS | _UNLESS_PLACED
    return next((reason for mark, reason in reasons.items() if mark in marks), None)


def loose_coordinates(variable: Variable, on_globe: Sequence[Variable]) -> str | None:
    """Latitudes and longitudes that fit an array by their shapes alone could lie either way."""
    plane, shapes = variable.array.shape[-2:], [each.array.shape for each in on_globe]
    fit = shapes.count(plane) > 1 or sorted(shapes) == sorted((length,) for length in plane)
    if len(plane) == 2 and fit and not variable.dimensions:
        return "has latitudes and longitudes that no dimension scale ties to its axes"
    return None
