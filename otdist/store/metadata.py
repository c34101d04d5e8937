"""The store's zarr.json files. The root's, written last and whole, commits every change."""

import json
from typing import Any

from otdist.store import layout
from otdist.store.files import Files
from otdist.store.manifest import FORMAT, FORMAT_KEY, ROOT_DOCUMENT, Manifest, read_root_attributes


def commit(files: Files, manifest: Manifest) -> None:
    """Make the metadata say what `manifest` says. Files that already do are left alone."""
    for key, document in outdated_documents(files, manifest).items():
        files.write(key, json.dumps(document, indent=1).encode())


def commit_empty(files: Files) -> None:
    """Claim the address for otdist, with no matrix in it."""
    files.write(ROOT_DOCUMENT, json.dumps(_group({FORMAT_KEY: FORMAT})).encode())


def outdated_documents(files: Files, manifest: Manifest) -> dict[str, dict[str, Any]]:
    """What `commit` would write, by key, with the root's last."""
    members = {path: spec.metadata() for path, spec in layout.all_arrays(manifest).items()}
    members[layout.INTERNAL] = _group({})
    if manifest.summary is not None:
        members[layout.SUMMARY] = _group(manifest.summary["attributes"])
    # Attributes that a user added to the root are kept.
    root = _group((read_root_attributes(files) or {}) | manifest.to_attributes())
    root["consolidated_metadata"] = {
        "kind": "inline",
        "must_understand": False,
        "metadata": dict(sorted(members.items())),
    }
    documents = {f"{path}/{ROOT_DOCUMENT}": member for path, member in members.items()}
    documents[ROOT_DOCUMENT] = root
    return {key: each for key, each in documents.items() if not _says(files.read(key), each)}


def _group(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _says(content: bytes | None, document: dict[str, Any]) -> bool:
    try:
        return json.dumps(json.loads(content or b"")) == json.dumps(document)
    except ValueError:
        return False
