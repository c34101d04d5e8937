"""The arguments that commands share, and flags made from the options' declarations."""

import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from otdist.api.request import GROUPS, OPTIONS, Function, default_of
from otdist.pipeline.build_distance import CostFile
from otdist.util.errors import InputError
from otdist.util.options import Keywords

Source = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="A file, a folder, a zip archive, a glob, several files, an s3:// address, "
        "sample:digits or sample:squares.",
    ),
]
StoreAddress = Annotated[
    str, typer.Argument(metavar="STORE", help="A store: a folder or an s3:// address.")
]


def one_or_many(source: list[str]) -> str | list[str]:
    """Several arguments, as from a shell's wildcard, are a list of paths."""
    # A shell gives --against the first file of an unquoted glob, and INPUT all the others.
    after = sys.argv[sys.argv.index("--against") + 2 :] if "--against" in sys.argv else []
    if len(source) > 1 and after and after[0] in source:
        raise InputError(
            "--against takes one file, folder or glob, and several follow it. Put a glob in "
            "quotes, as in --against 'images/*.png', and INPUT before the flags."
        )
    return source[0] if len(source) == 1 else source


def names_a_store(output: str) -> bool:
    """For a command that can also write a file."""
    return Path(output).suffix.lower() in ("", ".zarr")


def with_flags(names: Iterable[str]) -> Callable[[Function], Function]:
    """Show Typer a command's `**flags` as the options of these names, unless it has its own."""

    def add_flags(command: Function) -> Function:
        *own, _ = inspect.signature(command).parameters.values()
        wanted = set(names) - {each.name for each in own}
        panels = {name: panel for panel, group in GROUPS.items() for name in group}
        flags = [
            _flag(name, panels[name]) for name in OPTIONS if name in wanted and OPTIONS[name].flag
        ]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in own] + flags
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return add_flags


def _flag(name: str, panel: str) -> inspect.Parameter:
    option = OPTIONS[name]
    # Named outright, a switch that is off by default gets no --no-NAME.
    names = ["--" + name.replace("_", "-")] if option.default is False else []
    flag = typer.Option(*names, help=option.help, metavar=option.metavar, rich_help_panel=panel)
    annotation = Annotated[option.flag, flag]  # type: ignore[name-defined]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default_of(name), annotation=annotation
    )


def keywords_of(flags: Keywords) -> Keywords:
    """The flags' text as the functions take it."""
    keywords: Keywords = {}
    for name, text in flags.items():
        parse = OPTIONS[name].parse
        keywords[name] = text if text is None or parse is None else parse(text)
    if "." in keywords.get("cost", ""):
        keywords["cost"] = CostFile(keywords["cost"])
    return keywords
