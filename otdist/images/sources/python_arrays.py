"""Arrays given in Python: NumPy's, nested lists, tensors, frames, and lazy ones such as Dask's."""

import io
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from otdist.distance.points import Points
from otdist.images.arrays.by_shape import may_hold_channels
from otdist.images.arrays.lazy import LazyArray, Slices, with_gaps
from otdist.images.arrays.named_axes import named_axes, stack_of_array
from otdist.images.channels import WAYS_OUT
from otdist.images.formats import cf
from otdist.images.formats.registry import HDF5, ZARR
from otdist.images.frame import DeclaredAxis
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, Unreadable, decoding, size_text
from otdist.images.sources.containers import chosen_array
from otdist.images.stack import Role, Stack, stack_of_points
from otdist.images.tables import array_points, headings

if TYPE_CHECKING:
    import pandas
    import xarray

NOT_COLLECTIONS = (Mapping, bytes, io.IOBase)  # iterating over these gives no images
_OUT_OF_RANGE = (
    "has pixels above its valid range, which xarray does not apply. If they mark missing cells, "
    "give the file's path, or make them NaN. If they are values, delete the attribute valid_range "
    "or valid_max"
)


def stacks_in_memory(source: Any, options: ReadOptions, role: Role) -> Iterator[Stack]:
    if not options.position_columns or isinstance(source, Points):
        return iter([stack_in_memory(source, options, role)])
    if _is_a(source, "pandas", "DataFrame"):
        return array_points.of_frame(source, options)
    if np.ma.isMaskedArray(source):  # A masked position must not become 0.
        source = _real_numbers(source, "cells")
    return array_points.of_array(_lazy(source, options), options)


def stack_in_memory(source: object, options: ReadOptions, role: Role) -> Stack:
    if isinstance(source, Points):
        return stack_of_points(*_arrays_of(source))
    if _is_a(source, "PIL.Image", "Image"):
        from otdist.images.formats.pillow import stack_of_picture

        with decoding("image"):
            return stack_of_picture(source)  # type: ignore[arg-type]
    if _is_a(source, "nibabel.spatialimages", "SpatialImage"):
        from otdist.images.formats.nifti import stack_of_image

        is_volume = options.volumes or (role is not Role.DATA_SET and options.shape is None)
        with decoding("nibabel"):
            return stack_of_image(source, replace(options, volumes=is_volume))
    _refuse_pitfalls(source, role)
    stack = stack_of_array(_described(source, options, role), options, role, in_memory=True)
    stack.rereadable = isinstance(source, np.ndarray)
    if not {"x", "y", "z"} <= {axis.key for axis in stack.axes}:
        _refuse_possible_channels(stack.shape, options)
    return stack


def _arrays_of(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The positions (points, dimensions) and the weights (points,) of a user's set."""
    positions = _real_numbers(points.positions, "positions")
    if positions.ndim not in (1, 2):
        raise Unreadable(
            f"has positions of shape {positions.shape}, and needs one row for each point. Several "
            "sets go in a list of Points"
        )
    count = len(positions)
    weights = np.ones(count) if points.weights is None else _real_numbers(points.weights, "weights")
    if weights.shape != (count,):
        raise Unreadable(
            f"has {count:,} positions and weights of shape {weights.shape}. Give one row of "
            "positions and one weight for each point"
        )
    return positions[:, None] if positions.ndim == 1 else positions, weights


def _real_numbers(source: object, role: str) -> np.ndarray:
    """`source` as float64, with NaN for whatever is masked."""
    array = source if type(source) is np.ndarray else _with_its_mask(source)
    if array.dtype.kind not in "biuf":
        raise Unreadable(f"has {role} of the type {array.dtype}, and they must be real numbers")
    return np.ma.filled(array.astype(float, copy=False), np.nan)


def _refuse_possible_channels(shape: Shape, options: ReadOptions) -> None:
    """An image with three axes is a volume, unless one of them is as short as channels are."""
    is_settled = options.volumes or options.shape or options.needs.shape_is_irrelevant
    if may_hold_channels(shape) and not is_settled:
        raise AmbiguousInput(
            f"has {size_text(shape)} cells in one image, and the short axis could hold channels. "
            f"{WAYS_OUT}. For a volume, say --volumes"
        )


def says_more_than_numbers(source: object) -> bool:
    """Whether `numpy.asarray` could lose a mask, a packing, a palette or axes."""
    if getattr(source, "ndim", 0) == 1 and getattr(source, "dtype", None) == np.dtype(object):
        return isinstance(next(iter(source), None), Points)  # type: ignore[call-overload]
    if hasattr(source, "iloc"):  # scikit-learn itself compares the columns' names, if they are text
        columns = list(getattr(source, "columns", ()))
        are_plain = columns == list(range(len(columns))) or all(type(it) is str for it in columns)
        return not are_plain or _stray_column(source) is not None
    if isinstance(source, list | tuple):
        return any(map(says_more_than_numbers, source[:1])) or any(map(np.ma.isMaskedArray, source))
    has_more = any(hasattr(source, name) for name in ("mask", "attrs", "dask", "affine"))
    return has_more or isinstance(source, Points) or _is_a(source, "PIL.Image", "Image")


def _is_a(source: object, module: str, name: str) -> bool:
    """As `isinstance`, but with no import: if such an object exists, its module is loaded."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _refuse_pitfalls(source: object, role: Role) -> None:
    """Refuse what NumPy would silently convert into something other than was meant."""
    is_array = hasattr(source, "shape") or _is_a(source, "xarray", "Dataset")
    if isinstance(source, NOT_COLLECTIONS) and not is_array:
        raise Unreadable(f"is a {type(source).__name__}, not an array, a path or a list of them")
    if role is Role.DATA_SET and hasattr(source, "iloc") and (name := _stray_column(source)):
        raise AmbiguousInput(
            f"has a column {name!r}, which would count as a pixel. Take it out with "
            f".drop(columns={name!r}) or .set_index({name!r})"
        )


def _stray_column(frame: object) -> str | None:
    names = list(map(str, getattr(frame, "columns", ())))
    words = list(filter(None, (*headings.LABEL_WORDS, *headings.NAME_WORDS)))
    return None if (column := headings.find_column(names, words)) is None else names[column]


def _described(source: Any, options: ReadOptions, role: Role) -> LazyArray:
    if _is_a(source, "xarray", "Dataset"):
        return chosen_array(_of_xarray(source, source.data_vars), options.key)
    if _is_a(source, "xarray", "DataArray"):
        return _of_xarray(source, {"": source})[""]
    if _is_a(source, "xarray", "Variable"):
        return cf.described({"": cf.of_xarray(source)})[""]
    if _is_a(source, "netCDF4", "Variable"):
        return _of_netcdf(source, options)
    if _is_a(source, "h5py", "Dataset") or _is_a(source, "zarr", "Array"):
        kind = ZARR if _is_a(source, "zarr", "Array") else HDF5
        return chosen_array({"": kind.module.array_of(source)}, None)
    if _is_a(source, "pandas", "DataFrame") and role is Role.DATA_SET and options.shape:
        source = _in_order_of_pixels(source)
    array = _lazy(source, options)
    if _is_a(source, "pandas", "DataFrame") or _is_a(source, "pandas", "Series"):
        rows, *columns = source.axes
        # Among pixels, whole numbers without a name are mostly left over from choosing rows.
        is_meant = role is Role.DATA_SET or rows.name is not None or rows.dtype.kind not in "iu"
        array.axes = (_of_index(rows) if is_meant else DeclaredAxis(), *map(_of_columns, columns))
    return array


def _of_xarray(
    holder: "xarray.Dataset | xarray.DataArray", arrays: "Mapping[Any, xarray.DataArray]"
) -> dict[str, LazyArray]:
    variables = {str(name): cf.of_xarray(each.variable) for name, each in holder.coords.items()}
    for name, each in arrays.items():
        # A valid range may be left over from before the numbers were unpacked or changed.
        variable = cf.of_xarray(each.variable, each.coords)
        kept = {k: it for k, it in variable.attributes.items() if not str(k).startswith("valid_")}
        array = _watched(variable, each.encoding)
        variables[str(name)] = variable._replace(array=array, attributes=kept)
    return {name: replace(array, date=None) for name, array in cf.described(variables).items()}


def _watched(variable: cf.Variable, encoding: Mapping) -> LazyArray:
    """Refuses values above the valid range of the file that they are from."""
    tops = variable.numbers("valid_range")[1:] or variable.numbers("valid_max")
    if not tops or "source" not in encoding:
        return variable.array
    top = tops[0].item()
    if isinstance(top, int):  # it bounds the stored numbers
        top = (top + 0.5) * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)

    def checked(part: np.ndarray) -> np.ndarray:
        if (part > top).any():
            raise AmbiguousInput(_OUT_OF_RANGE)
        return part

    return variable.array.mapped(checked)


def _of_netcdf(source: Any, options: ReadOptions) -> LazyArray:
    """Describe a variable of the netCDF4 library, which unpacks and masks the values itself."""
    variables = {
        name: cf.Variable(
            replace(_lazy(each, options), axes=named_axes(each.dimensions)),
            {key: it for key, it in vars(each).items() if key in cf.PLACING},
            each.dimensions,
        )
        for name, each in source.group().variables.items()
    }
    return cf.described(variables)[source.name]


def _in_order_of_pixels(frame: "pandas.DataFrame") -> "pandas.DataFrame":
    """Numbered headings give the order, as in a file: sorted as text, pixel10 precedes pixel2."""
    names = list(map(str, frame.columns))
    order = headings.numbered_family(names, range(len(names)))
    return frame.iloc[:, order] if len(order) == len(names) and names[0][:1].isalpha() else frame


def _of_index(index: "pandas.Index") -> DeclaredAxis:
    positions = None if _is_a(index, "pandas", "RangeIndex") else index.to_numpy()
    return replace(named_axes([index.name])[0], positions=positions)


def _of_columns(columns: "pandas.Index") -> DeclaredAxis:
    """The axis of a frame's columns. Positions of bins are text if the frame came from a file."""
    axis = _of_index(columns)
    found = headings.positions_in(list(columns)) if columns.inferred_type == "string" else None
    return axis if found is None else replace(axis, positions=found)


def _lazy(source: Any, options: ReadOptions) -> LazyArray:
    """Converts only the part that is asked for, so that a lazy array is never whole in memory."""
    if hasattr(source, "tocsr"):
        source = source.tocsr()  # some of SciPy's formats cannot be sliced
    if not (hasattr(source, "shape") and hasattr(source, "__getitem__")) or hasattr(source, "iloc"):
        source = _with_its_mask(source)
    if any(length is None or length != length for length in source.shape):
        raise Unreadable("has an axis of unknown length; in Dask, call compute_chunk_sizes()")

    def read(index: Slices) -> np.ndarray:
        part = _with_its_mask(source[index])
        if not isinstance(part, np.ma.MaskedArray):
            return np.asarray(part)
        if isinstance(options.needs.pixel_rule.left_out, str):
            return with_gaps(part.filled(0), np.ma.getmaskarray(part))
        if options.invert and part.mask.any():
            raise AmbiguousInput(
                "has masked pixels, which invert would fill with mass. Make them white with "
                '.filled(...) first, or leave them out with mask="nan"'
            )
        return np.asarray(part.filled(0))

    # Dask lists the length of every chunk.
    chunks = [int(np.max(lengths)) for lengths in getattr(source, "chunks", None) or ()]
    return LazyArray(tuple(map(int, source.shape)), read, chunks)


def _has_own_gaps(dtype: np.dtype) -> bool:
    return dtype.kind in "iuf" and not isinstance(dtype, np.dtype)  # such as pandas' Int64


def to_numpy(source: object) -> np.ndarray:
    return np.asarray(np.ma.filled(_with_its_mask(source), 0))


def _with_its_mask(source: Any) -> np.ndarray:
    if hasattr(source, "toarray"):
        return source.toarray()
    if hasattr(source, "detach"):  # a PyTorch tensor
        tensor = source.detach().cpu()
        source = tensor.float() if "bfloat16" in str(tensor.dtype) else tensor  # NumPy lacks it
    source = source.compute() if _is_a(source, "dask.array", "Array") else source
    if _is_a(source, "pandas", "DataFrame") and any(map(_has_own_gaps, set(source.dtypes))):
        source = source.to_numpy(na_value=np.nan, dtype=float)
    mask = getattr(source, "mask", None)  # Astropy's arrays have one too
    try:
        is_nested = isinstance(source, list | tuple) and any(map(np.ma.isMaskedArray, source))
        array = np.ma.asarray(source) if is_nested else np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        if isinstance(source, list | tuple) and isinstance(error, ValueError):
            raise Unreadable("has rows of different lengths") from error
        raise Unreadable(f"cannot be turned into a NumPy array ({error})") from error
    if array.ndim == 0 and array.dtype.kind == "O":
        raise Unreadable(f"is a {type(source).__name__}, not an array, a path or a list of them")
    return np.ma.masked_array(array, mask) if isinstance(mask, np.ndarray | np.bool_) else array
