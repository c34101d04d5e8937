"""Arrays given in Python: NumPy's, nested lists, tensors, and lazy ones such as Dask's."""

import io
import sys
from collections.abc import Mapping

import numpy as np

from otdist.images.axes import axes_in_memory
from otdist.images.formats.lazy import LazyArray
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable, decoding
from otdist.images.slicing import stack_of
from otdist.images.stack import Role, Stack
from otdist.images.text import headings

NOT_COLLECTIONS = (Mapping, bytes, io.IOBase)  # iterating over these gives no images


def stack_in_memory(source: object, options: ReadOptions, role: Role) -> Stack:
    if (pillow := sys.modules.get("PIL.Image")) and isinstance(source, pillow.Image):
        from otdist.images.formats.pillow import stack_of_picture

        with decoding("image"):
            return stack_of_picture(source)
    _refuse_pitfalls(source, options, role)
    array = _lazy(source)
    stack = stack_of(array, axes_in_memory(array.shape, options, role))
    stack.rereadable = isinstance(source, np.ndarray)
    return stack


def _refuse_pitfalls(source: object, options: ReadOptions, role: Role) -> None:
    """What NumPy would convert without complaint, into something else than was meant."""
    if isinstance(source, NOT_COLLECTIONS) and not hasattr(source, "shape"):
        raise Unreadable(f"is a {type(source).__name__}, not an array, a path or a list of them")
    if options.invert and isinstance(source, np.ma.MaskedArray) and source.mask.any():
        raise AmbiguousInput(
            "has masked pixels, which invert would fill with mass. Make them white with "
            ".filled(...) first"
        )
    if role is Role.DATA_SET and hasattr(source, "iloc"):
        names = list(map(str, getattr(source, "columns", ())))
        if (column := headings.find_column(names, headings.LABEL_WORDS)) is not None:
            raise AmbiguousInput(
                f"has a column {names[column]!r}, which would count as a pixel. Take it out with "
                f".drop(columns={names[column]!r})"
            )


def _lazy(source: object) -> LazyArray:
    """Converts only the part that is asked for, so that a lazy array is never whole in memory."""
    if hasattr(source, "tocsr"):
        source = source.tocsr()  # some of SciPy's formats cannot be sliced
    if not (hasattr(source, "shape") and hasattr(source, "__getitem__")) or hasattr(source, "iloc"):
        return _lazy(to_numpy(source))
    if any(length is None or length != length for length in source.shape):
        raise Unreadable("has an axis of unknown length; in Dask, call compute_chunk_sizes()")
    # Dask lists the length of every chunk.
    chunks = [int(np.max(lengths)) for lengths in getattr(source, "chunks", None) or ()]
    part = source.__getitem__
    return LazyArray(tuple(map(int, source.shape)), lambda index: to_numpy(part(index)), chunks)


def to_numpy(source: object) -> np.ndarray:
    if isinstance(source, np.ma.MaskedArray):
        return np.asarray(source.filled(0))
    if hasattr(source, "toarray"):
        return source.toarray()
    if hasattr(source, "detach"):  # a PyTorch tensor
        tensor = source.detach().cpu()
        source = tensor.float() if "bfloat16" in str(tensor.dtype) else tensor  # NumPy lacks it
    try:
        array = np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        if isinstance(source, list | tuple) and isinstance(error, ValueError):
            raise Unreadable("has rows of different lengths") from error
        raise Unreadable(f"cannot be turned into a NumPy array ({error})") from error
    if array.ndim == 0 and array.dtype.kind == "O":
        raise Unreadable(f"is a {type(source).__name__}, not an array, a path or a list of them")
    return array
