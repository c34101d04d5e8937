"""The store's zarr.json files. The root's, written whole, commits every change."""

import json
from contextlib import suppress

from otdist.store import layout
from otdist.store.files import Files
from otdist.store.manifest import (
    FORMAT,
    FORMAT_KEY,
    ROOT_DOCUMENT,
    Manifest,
    read_root_attributes,
    users_attributes,
)
from otdist.store.spec import Json
from otdist.util.errors import InputError


def commit(files: Files, manifest: Manifest) -> None:
    """Make the metadata say what `manifest` says.

    Files that say so already are left alone, even in an older format. So a store is upgraded only
    when its manifest changes.
    """
    for key, document in outdated_documents(files, manifest).items():
        files.write(key, json.dumps(document, indent=1).encode())


def commit_empty(files: Files) -> None:
    """Claim the address for otdist, with no cells in it."""
    files.remove(layout.SPARE_MANIFEST)
    files.write(ROOT_DOCUMENT, json.dumps(_group({FORMAT_KEY: FORMAT})).encode())


def restore_root(files: Files) -> bool:
    """Write the root again from the spare manifest, if there is a sound one."""
    try:
        spare = json.loads(files.read(layout.SPARE_MANIFEST) or b"")
    except ValueError:
        return False
    manifest = Manifest.from_attributes(spare, files.address)
    if manifest is None:
        return False
    commit(files, manifest)
    return True


def outdated_documents(files: Files, manifest: Manifest) -> dict[str, Json]:
    """The documents that `commit` would write, by key and in the order of writing.

    The members come first, then the root, and then the spare copy of the manifest.
    """
    members = {path: spec.metadata() for path, spec in layout.all_arrays(manifest).items()}
    members[layout.INTERNAL] = _group({})
    if manifest.summary is not None:
        members[layout.SUMMARY] = _group(manifest.summary["attributes"])
    root = _group(users_attributes(read_root_attributes(files) or {}) | manifest.to_attributes())
    root["consolidated_metadata"] = {
        "kind": "inline",
        "must_understand": False,
        "metadata": dict(sorted(members.items())),
    }
    documents = {f"{path}/{ROOT_DOCUMENT}": member for path, member in members.items()}
    documents[ROOT_DOCUMENT] = root
    documents[layout.SPARE_MANIFEST] = manifest.to_attributes()
    return {key: each for key, each in documents.items() if not _includes(_saved(files, key), each)}


def _saved(files: Files, key: str) -> object:
    """The document at `key`, with any manifest in it as today's format would have it."""
    try:
        saved = json.loads(files.read(key) or b"")
        if key == ROOT_DOCUMENT:
            return saved | {"attributes": _in_todays_format(saved["attributes"], files)}
    except (ValueError, KeyError, TypeError):
        return None
    return _in_todays_format(saved, files) if key == layout.SPARE_MANIFEST else saved


def _in_todays_format(attributes: Json, files: Files) -> Json | None:
    """None if the manifest among the attributes is damaged, or is not one that otdist knows."""
    with suppress(InputError):
        if manifest := Manifest.from_attributes(attributes, files.address):
            return users_attributes(attributes) | manifest.to_attributes()
    return None


def _group(attributes: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _includes(saved: object, wanted: object) -> bool:
    """Extra keys are allowed, since Zarr adds some when a user sets an attribute."""
    if isinstance(saved, dict) and isinstance(wanted, dict):
        return all(key in saved and _includes(saved[key], part) for key, part in wanted.items())
    return saved == wanted
