"""The ways in which people and spreadsheets save one table: each takes rows, and gives bytes."""


def _text(rows, separator=",", end="\n", number=str, cell="{}"):
    def spelled(value):
        return cell.format(number(value) if isinstance(value, float) else value)

    return "".join(separator.join(map(spelled, row)) + end for row in rows)


def _german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def _blank(rows):
    return [""] * len(rows[0])


_TEXTS = {
    "plain": _text,
    "semicolons": lambda rows: _text(rows, ";"),
    "decimal commas": lambda rows: _text(rows, ";", number=lambda x: str(x).replace(".", ",")),
    "thousands points": lambda rows: _text(rows, ";", number=_german),
    "tabs": lambda rows: _text(rows, "\t"),
    "tabs and decimal commas": lambda rows: _text(rows, "\t", number=_german),
    "quotes": lambda rows: _text(rows, cell='"{}"'),
    "quoted decimal commas": lambda rows: _text(rows, cell='"{}"', number=_german),
    "spaces after commas": lambda rows: _text(rows, ", "),
    "exponents": lambda rows: _text(rows, number="{:.9E}".format),
    "CRLF": lambda rows: _text(rows, end="\r\n"),
    "CR": lambda rows: _text(rows, end="\r"),
    "no last line end": lambda rows: _text(rows).rstrip(),
    "a separator at each end of line": lambda rows: _text(rows, end=",\n"),
    "empty rows": lambda rows: "\n" + _text(rows, end="\n\n") + "  \n",
    "rows of separators": lambda rows: _text([*rows[:2], _blank(rows), *rows[2:], _blank(rows)]),
    "a title": lambda rows: "Scans of 3 May, second batch\n\n" + _text(rows, ";"),
    "a padded title": lambda rows: _text([["Scans", *_blank(rows)[1:]], _blank(rows), *rows]),
    "comments": lambda rows: "# Exported: 2024-05-03\n# By: us, them\n" + _text(rows),
    "Excel's hint": lambda rows: "sep=;\n" + _text(rows, ";"),
}
SAVED = {name: lambda rows, text=text: text(rows).encode() for name, text in _TEXTS.items()} | {
    encoding: lambda rows, encoding=encoding: _text(rows, "\t", "\r\n").encode(encoding)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
}
