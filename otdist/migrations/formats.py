"""The manifests of formats 1 and 2, translated into the format that otdist writes.

The arrays and the marks are the same in all formats. So a store is upgraded by replacing its
manifest alone, which the next commit of a change does in one step.
"""

import math
from typing import Any

Json = dict[str, Any]

_FORMAT_1_KEYS = (
    "id", "revision", "otdist_version", "settings", "reading", "dtype", "tile", "symmetric",
    "fields", "pair_seconds", "rows", "columns", "summary",
)  # fmt: skip

# By format, the root's attributes that are otdist's and that its checksum covers.
OLDER_KEYS = {
    1: _FORMAT_1_KEYS,
    2: (*_FORMAT_1_KEYS, "product", "product_options", "bands", "kept", "chunk_keys"),
}


def upgraded(version: int, attributes: Json) -> Json:
    """The attributes of an older format as today's has them, apart from those with a default."""
    spelled_out = _implied_by_format_1(attributes) if version == 1 else {}
    return attributes | spelled_out | {"first_format": version}


def _implied_by_format_1(attributes: Json) -> Json:
    """Format 1 only names its fields, and the one array that it keeps is a cost matrix."""
    fields = [
        {"name": name, "dtype": "int8", "unsolved": -1}
        if name == "converged"
        else {"name": name, "dtype": attributes["dtype"], "unsolved": "NaN"}
        for name in attributes["fields"]
    ]
    sides = attributes["rows"], attributes["columns"] or attributes["rows"]
    cost = {
        "shape": [math.prod(side["shape"]) for side in sides],
        "dtype": "float64",
        "sha256": attributes["settings"]["cost_sha256"],
    }
    return {"fields": fields, "kept": {} if cost["sha256"] is None else {"cost": cost}}
