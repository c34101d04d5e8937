"""Digests of the source that jitted code is made from: a module's, and all that it imports."""

import functools
import hashlib
import re
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

_ROOT = Path(__file__).parents[3]
# Jitted code takes nothing from otdist but from these, and from the package that it lies in.
_JITTED_PACKAGES = ("otdist.solvers", "otdist.products", "otdist.distance.geometry.offers")
# Parsing each file would slow every start by a third of a second.
_IMPORT = re.compile(r"^[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_COMMENT = re.compile("#.*")


@functools.cache
def source_digest(path: Path) -> str:
    """Digest a file and all that it imports, by their contents and not by where they lie.

    Files are read once. Ask while the module is imported, so that the answer describes the code in
    memory even if an upgrade replaces the files later.
    """
    digests = []
    reached = [path]
    for file in reached:  # grows while it is walked
        digest, imported = _read(file)
        digests.append(digest)
        reached.extend(other for other in imported if other not in reached)
    return hashlib.sha256(b"".join(digests)).hexdigest()


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """The digest of one file, and the files that it imports."""
    source = path.read_text(encoding="utf-8")
    folder = path.parent.relative_to(_ROOT) if path.is_relative_to(_ROOT) else Path()
    package = ".".join(folder.parts)
    followed = (*_JITTED_PACKAGES, ".".join(folder.parts[:2]) or "otdist.solvers")
    files = (
        _ROOT / (module.replace(".", "/") + ending)
        for module in dict.fromkeys(_imported_names(source, package))
        if module.startswith(followed)
        for ending in (".py", "/__init__.py")
    )
    return hashlib.sha256(source.encode()).digest(), [file for file in files if file.is_file()]


def _imported_names(source: str, package: str) -> Iterator[str]:
    """Yield the full names that a source imports. Not all of them are modules."""
    for origin, listed in _IMPORT.findall(_COMMENT.sub("", source)):
        names = re.findall(r"[\w.]+", listed)
        if origin:
            origin = resolve_name(origin, package) if package else origin
            names = [origin, *(f"{origin}.{name}" for name in names)]
        yield from names
