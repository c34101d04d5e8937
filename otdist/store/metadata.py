"""The store's zarr.json files. The root's, written whole, commits every change."""

import json

from otdist.store import layout
from otdist.store.files import Files
from otdist.store.manifest import (
    FORMAT_2_KEYS,
    FORMAT_KEY,
    ROOT_DOCUMENT,
    Manifest,
    read_root_attributes,
)
from otdist.store.spec import Json


def commit(files: Files, manifest: Manifest) -> None:
    """Make the metadata say what `manifest` says. Files that already do are left alone."""
    for key, document in outdated_documents(files, manifest).items():
        files.write(key, json.dumps(document, indent=1).encode())


def commit_empty(files: Files) -> None:
    """Claim the address for otdist, with no cells in it."""
    files.remove(layout.SPARE_MANIFEST)
    files.write(ROOT_DOCUMENT, json.dumps(_group({FORMAT_KEY: 1})).encode())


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
    """What `commit` would write, by key: the members', the root's, then its spare copy."""
    members = {path: spec.metadata() for path, spec in layout.all_arrays(manifest).items()}
    members[layout.INTERNAL] = _group({})
    if manifest.summary is not None:
        members[layout.SUMMARY] = _group(manifest.summary["attributes"])
    root = _group(_attributes_to_keep(files) | manifest.to_attributes())
    root["consolidated_metadata"] = {
        "kind": "inline",
        "must_understand": False,
        "metadata": dict(sorted(members.items())),
    }
    documents = {f"{path}/{ROOT_DOCUMENT}": member for path, member in members.items()}
    documents[ROOT_DOCUMENT] = root
    documents[layout.SPARE_MANIFEST] = manifest.to_attributes()
    return {key: each for key, each in documents.items() if not _says(files.read(key), each)}


def _attributes_to_keep(files: Files) -> Json:
    """Those that a user added to the root are among them."""
    saved = read_root_attributes(files) or {}
    own = FORMAT_2_KEYS if saved.get(FORMAT_KEY) != 1 else ()
    return {key: value for key, value in saved.items() if key not in own}


def _group(attributes: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _says(content: bytes | None, document: Json) -> bool:
    try:
        saved = json.loads(content or b"")
    except ValueError:
        return False
    return _includes(saved, document)


def _includes(saved: object, wanted: object) -> bool:
    """Zarr adds keys when a user's attribute makes it rewrite a file."""
    if isinstance(saved, dict) and isinstance(wanted, dict):
        return all(key in saved and _includes(saved[key], part) for key, part in wanted.items())
    return saved == wanted
