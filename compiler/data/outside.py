"""Hints for a data file that is named outside the model, where it can take no options."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from droc.ir.errors import DataError
from droc.syntax import tree


def asks_for_option(error: DataError) -> bool:
    return bool(re.search(r"`(columns|table|sheet|decimal|missing|dates) =", error.hint or ""))


@contextmanager
def pointing_to_load(parsed: tree.Tree, data: Mapping[str, object], folder: Path) -> Iterator[None]:
    """Where a file in `data` needs an option, show the `load` that can take it."""
    try:
        yield
    except DataError as error:
        for node in _parameters(parsed.statements):
            file = data.get(node.declared.name.id)
            is_at_fault = error.span and node.span.contains(error.span)
            if is_at_fault and isinstance(file, str | os.PathLike) and asks_for_option(error):
                call = f'load("{_from_folder(Path(file), folder).as_posix()}", ...)'
                error.hint = (
                    f"{error.hint}; only `load` takes options, so write "
                    f"`param {node.declared.span.excerpt} = {call}` in the model, "
                    "instead of passing the file"
                )
        raise


def _parameters(statements: tuple[tree.Node, ...]) -> Iterator[tree.Param]:
    for node in statements:
        if isinstance(node, tree.Param):
            yield node
        elif isinstance(node, tree.Random | tree.Regime):
            yield from _parameters(node.body)


def _from_folder(file: Path, folder: Path) -> Path:
    file, folder = file.resolve(), folder.resolve()
    return file.relative_to(folder) if file.is_relative_to(folder) else file
