"""All that a model is read from: its tree, the caller's data and the files that it has loaded."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from droc.data.outside import pointing_to_load
from droc.frontend.reader import read
from droc.ir.errors import DataError
from droc.ir.model import Model
from droc.syntax.tree import Tree


@dataclass(frozen=True, eq=False)
class Inputs:
    tree: Tree
    folder: Path
    data: dict[str, object] = field(default_factory=dict)
    files: dict[tuple[Path, str], Any] = field(default_factory=dict)  # by path and options

    def with_data(self, data: Mapping[Any, object] | None) -> "Inputs":
        """A parameter of a `droc.Model` prints as its name, so it serves as a key too."""
        if data is not None and not isinstance(data, Mapping):
            hint = 'data={"Y": returns}'
            raise DataError("`data` maps the names of parameters to values", hint=hint)
        given = {str(name): value for name, value in (data or {}).items()}
        paths = (value for value in given.values() if isinstance(value, str | os.PathLike))
        named = set(map(os.path.abspath, paths))
        files = {
            key: own for key, own in self.files.items() if os.path.abspath(key[0]) not in named
        }
        return replace(self, data=self.data | given, files=files)

    def model(self) -> Model:
        with pointing_to_load(self.tree, self.data, self.folder):
            return read(self.tree, self.data, self.folder, self._load)

    def _load(self, path: Path, **options: Any) -> Any:
        from droc.data.files import read_file

        key = path, repr(sorted(options.items()))
        if key not in self.files:
            self.files[key] = read_file(path, **options)
        return self.files[key]
