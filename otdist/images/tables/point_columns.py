"""Which columns of a table hold the positions, the masses, the groups and the labels of points."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, listed
from otdist.images.tables import headings
from otdist.util.progress import counted


class PointColumns(NamedTuple):
    """Places in a row, counted from 0."""

    header: Sequence[str]  # It is empty if the columns have no names.
    positions: list[int]
    mass: int | None
    group: int | None
    label: int | None

    @property
    def numeric(self) -> list[int]:
        """The positions, and then any mass."""
        return self.positions if self.mass is None else [*self.positions, self.mass]

    def called(self, column: int) -> str:
        return f"column {self.header[column]!r}" if self.header else f"column {column + 1}"


def point_columns(header: Sequence[str], width: int, options: ReadOptions) -> PointColumns:
    mass, group, label = (
        None if choice is None else _column(choice, header, width) for choice in _others(options)
    )
    if options.position_columns == ("all",):
        positions = [column for column in range(width) if column not in (mass, group, label)]
        _refuse_strays([header[column] for column in positions if header])
    else:
        positions = [_column(choice, header, width) for choice in options.position_columns or ()]
    if not positions:
        raise AmbiguousInput("has no column left for the positions. Check the chosen columns")
    columns = PointColumns(header, positions, mass, group, label)
    if twice := [column for column in positions if positions.count(column) > 1]:
        raise AmbiguousInput(f"has its {columns.called(twice[0])} twice in --position-columns")
    return columns


def _refuse_strays(names: Sequence[str]) -> None:
    """A column that numbers or labels the rows would count as one more coordinate."""
    for name in names:
        if not name or headings.word_of(name) in headings.SURE_WORDS:
            called = f"called {name!r}" if name else "without a heading"
            raise AmbiguousInput(
                f"has a column {called}, which may not hold positions. Name the columns of "
                "positions one by one, in place of all"
            )


def chosen_names(options: ReadOptions) -> list[str]:
    """The columns that the user chose by their headings, and not by their places."""
    positions = () if options.position_columns == ("all",) else options.position_columns or ()
    choices = (str(each).strip() for each in (*positions, *_others(options)) if each is not None)
    return [choice for choice in choices if not choice.isdecimal() and choice != "last"]


def columns_named(name: str, header: Sequence[str]) -> list[int]:
    """Letter case counts only where it tells headings apart, as it does for x and X."""
    exact = [column for column, heading in enumerate(header) if heading == name]
    return exact or [column for column, it in enumerate(header) if _folded(it) == _folded(name)]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


def _others(options: ReadOptions) -> tuple[str | int | None, ...]:
    # With `labels`, the column of labels is one of that other file.
    label = options.label_column if options.labels is None else None
    return options.mass_column, options.group_column, label


def _column(choice: str | int, header: Sequence[str], width: int) -> int:
    text = str(choice).strip()
    found = columns_named(text, header)
    if text.isdecimal() and found and found != [int(text) - 1]:
        raise AmbiguousInput(
            f"has a column with the heading {text}, which is not column number {text} when counted "
            "from 1. Give the columns headings that are not numbers"
        )
    if len(found) > 1:
        raise AmbiguousInput(
            f"has {len(found)} columns called {text!r}. Choose one by its number, counted from 1"
        )
    number = width if text == "last" else int(text) if text.isdecimal() else 0
    if not (found or 1 <= number <= width):
        names = f"Its columns are {listed(header, most=100)}" if header else "It has no headings"
        raise AmbiguousInput(
            f"has no column {text!r}. {names}. You can also choose among its "
            f"{counted(width, 'column')} by number, counted from 1"
        )
    return found[0] if found else number - 1
