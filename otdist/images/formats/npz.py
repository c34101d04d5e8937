"""NumPy's .npz files: a zip archive of .npy files."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from otdist.images.files import InputFile
from otdist.images.formats import npy
from otdist.images.formats.lazy import LazyArray


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with (
        file.open_unpacked() as contents,
        zipfile.ZipFile(contents.stream) as archive,
        ExitStack() as opened,
    ):
        yield {
            member.filename.removesuffix(".npy"): _member_array(archive, member, opened)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }


def _member_array(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, opened: ExitStack
) -> LazyArray:
    """Opened on first use, so that a pickled or huge member does not stand in another's way."""
    with archive.open(member) as stream:
        shape, _, dtype = npy.read_header(stream)

    @cache
    def array() -> LazyArray:
        file = InputFile(Path(member.filename), archive, member)
        return opened.enter_context(npy.open_arrays(file))[""]

    return LazyArray(shape, dtype, lambda index: array()[index])
