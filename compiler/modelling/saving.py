"""A `Model` as a model file, with its data beside it."""

import os
import zipfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from droc.backends.formats.atomic import replacing
from droc.ir.errors import DataError, DrocError
from droc.ir.labels import Labelled
from droc.modelling.nodes import NOWHERE, call
from droc.modelling.terms import Section
from droc.modelling.writer import Writer
from droc.syntax import tree
from droc.syntax.printer import printed


def save(model: Section, path: str | os.PathLike[str]) -> None:
    """No file is replaced until all are written."""
    target = Path(path)
    if target.suffix.lower() != ".dro":
        hint = "to write the conic program, use m.compile().export(path)"
        raise DrocError(f"a model file ends in .dro, unlike `{target}`", hint=hint)
    copies: dict[Path, Path] = {}

    def locate(file: str) -> str:
        source = Path(file)
        if source.parent.resolve() == target.parent.resolve():
            return source.name
        copy = target.with_name(f"{target.stem}.{len(copies) + 1}.{source.name}")
        return copies.setdefault(source, copy).name

    writer, archive = Writer(model, locate=locate), target.with_suffix(".data.npz")
    text = printed(_loading(node, archive.name, writer.data) for node in writer.statements)
    with ExitStack() as stack:
        stack.enter_context(replacing(target)).write(text.encode("utf-8"))
        if writer.data:
            _write_arrays(stack.enter_context(replacing(archive)), writer.data)
        for source, copy in copies.items():
            content = _content(source)
            stack.enter_context(replacing(copy)).write(content)


def _loading(node: tree.Node, file: str, tables: Mapping[str, Labelled]) -> tree.Node:
    if not isinstance(node, tree.Param) or node.declared.name.id not in tables:
        return node
    table = tree.Text(NOWHERE, node.declared.name.id)
    return replace(node, default=call("load", [tree.Text(NOWHERE, file)], table=table))


def _write_arrays(file: BinaryIO, arrays: Mapping[str, Labelled]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array.values, allow_pickle=False)


def _content(source: Path) -> bytes:
    try:
        return source.read_bytes()
    except OSError as error:
        raise DataError(f"cannot read `{source}`: {error.strerror}") from None
