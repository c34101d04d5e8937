"""The questions that people open the report for, each answered in a sentence of plain text."""

from typing import NamedTuple

from otdist.results.report.highlights import NEAR_SHARE, Highlights, NearPairs
from otdist.results.report.text import number, shortened
from otdist.util.progress import counted


class Answer(NamedTuple):
    title: str
    text: str
    found: bool = False  # then it has a section of its own
    more: str = ""  # for that section alone


def answers_of(highlights: Highlights, biased: bool) -> dict[str, Answer]:
    """By the id of their section. A question that the store cannot answer is left out."""
    answers = {"identical": _identical(highlights)}
    if highlights.near_pairs:
        answers["duplicates"] = _near_duplicates(highlights.near_pairs, biased)
    if highlights.accuracy is not None:
        answers |= {"suspects": _suspects(highlights), "confusion": _confusion(highlights)}
    return answers


def _identical(highlights: Highlights) -> Answer:
    title, groups = "Identical images", highlights.groups
    if not groups:
        return Answer(title, "None: no two images are identical.")
    images = sum(group.size for group in groups)
    text = (
        f"{counted(images - len(groups), 'exact duplicate')}: {images:,} images form "
        f"{counted(len(groups), 'group')} of identical ones."
    )
    if spanning := sum(group.in_both_sets for group in groups):
        text += f" Both sets have a part in {counted(spanning, 'group')}."
    elif highlights.two_sets:
        text += " No image is in both sets."
    if mixed := sum(group.labels_differ for group in groups):
        text += f" The labels differ in {counted(mixed, 'group')}."
    return Answer(title, text, True, _rest(len(highlights.identical), len(groups), "identical"))


def _near_duplicates(pairs: NearPairs, biased: bool) -> Answer:
    more = (
        f"A typical image is {number(pairs.typical)} from its nearest neighbour, so these are at "
        f"most {number(NEAR_SHARE * pairs.typical)} apart."
    )
    if pairs.total:
        text = f"{'At least ' * pairs.cut_short}{counted(pairs.total, 'pair')}."
    elif biased:
        text = "Not known: under biased values even a close copy seems far away."
    else:
        text = f"None: the closest images that differ are {number(pairs.least)} apart."
    return Answer(
        "Near-duplicates", text, pairs.total > 0, f"{more} {_rest(len(pairs.shown), pairs.total)}"
    )


def _suspects(highlights: Highlights) -> Answer:
    total = len(highlights.findings.suspect_labels or [])
    text = f"{counted(total, 'image')} whose neighbours carry another label."
    more = _rest(len(highlights.suspects), total, "suspect_labels")
    return Answer(
        "Suspect labels", text if total else "None: no label is outvoted.", total > 0, more
    )


def _confusion(highlights: Highlights) -> Answer:
    title, total = "Confused classes", highlights.errors.total()
    if not total:
        return Answer(title, "None: every image's nearest neighbour has its label.")
    first, second, errors = highlights.confused[0]
    return Answer(
        title,
        f"{shortened(first)} and {shortened(second)} cause {errors:,} of the "
        f"{counted(total, 'nearest-neighbour error')}.",
        found=True,
    )


def _rest(shown: int, total: int, field: str = "") -> str:
    if shown == total:
        return ""
    return f"The first {shown} are shown" + (
        f"; a matrix or a neighbour store has all in summary().{field}." if field else "."
    )
