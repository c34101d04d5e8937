"""Putting the page together. Users' text enters it only through Jinja's escaping."""

import base64
import hashlib
from importlib import resources
from pathlib import Path, PurePath
from typing import Any

import jinja2

from otdist.products.matrix.summary import load_summary
from otdist.products.matrix.totals import summarize_solved
from otdist.progress import Progress, counted
from otdist.results.output import Destination, atomic_output, checked_output
from otdist.results.report import charts, wording
from otdist.results.report.findings import Findings
from otdist.results.report.gallery import Gallery, shortened
from otdist.results.report.pictures import draw_atlas
from otdist.store.status import Status
from otdist.store.store import Store

_SCRIPTS = ("images.js", "neighbors.js", "map.js", "heat.js", "start.js")


def write_report(store: Store, status: Status, output: Destination, progress: Progress) -> Path:
    path = checked_output(output, (".html", ".htm"))
    page = _render(_contents(store, status, progress))
    with atomic_output(path) as file:
        file.write(page.encode(errors="backslashreplace"))
    return path


def _contents(store: Store, status: Status, progress: Progress) -> dict[str, Any]:
    summary = (status.complete and load_summary(store)) or summarize_solved(store, progress)
    findings = Findings.of(store, summary)
    gallery = Gallery.fitting(store, summary, findings)
    progress.say(f"Laying out {counted(len(gallery.rows), 'image')}")
    atlas, png = draw_atlas(gallery.pixels, len(gallery.images), tuple(store.manifest.rows.shape))
    data = charts.map_and_heat(store, gallery)
    mapped = data["map"]["images"]
    medoid = gallery.row_ids(summary.medoid) if summary.pairs else 0
    data |= {
        "images": gallery.images,
        "labels": gallery.labels,
        "atlas": {"width": atlas.width, "height": atlas.height, "across": atlas.across},
        "first": medoid if medoid in mapped or not mapped else mapped[0],
    }
    return {
        "title": PurePath(store.address).name,
        "lead": wording.lead(store),
        "notices": wording.notices(store, status, gallery),
        "figures": wording.figures(summary),
        "duplicates_note": wording.duplicates(summary),
        "settings": wording.settings(store, status),
        "histogram": charts.histogram(summary),
        "classes": charts.class_table(store, summary),
        "same_images": store.same_images,
        "status": status,
        "summary": summary,
        "findings": findings,
        "gallery": gallery,
        "atlas": png,
        "data": data,
    }


def _render(contents: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"number": wording.number, "counted": counted, "shortened": shortened}
    script = "\n".join(map(_asset, _SCRIPTS))
    # The page's policy lets the browser run this script and no other, and fetch nothing.
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.from_string(_asset("page.html")).render(
        contents, style=_asset("page.css"), script=script, script_hash=script_hash
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")
