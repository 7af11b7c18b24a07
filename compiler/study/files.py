"""The data files of a sweep, each read once."""

from os.path import exists
from pathlib import Path
from typing import Any

from droc.data.files import read_file
from droc.ir.errors import DataError
from droc.ir.labels import Labelled


class Files:
    """Stands in for `read_file`. It travels to workers, which need not see the files."""

    def __init__(self) -> None:
        self._home = Path.cwd()
        self._contents: dict[tuple[Path, str], Labelled | DataError] = {}
        self.chosen_columns: list[list[str]] = []

    def __call__(self, path: Path, **options: Any) -> Labelled:
        key = path, repr(sorted(pair for pair in options.items() if pair[1] is not None))
        if key not in self._contents:
            self._contents[key] = self._read(path, options)
        content = self._contents[key]
        if isinstance(content, DataError):
            raise DataError(content.message, content.span, content.hint, content.notes)
        return content

    def includes(self, path: Path) -> bool:
        known = (self._home / read for read, _ in self._contents)
        return exists(path) and any(exists(read) and read.samefile(path) for read in known)

    def _read(self, path: Path, options: dict[str, Any]) -> Labelled | DataError:
        try:
            content = read_file(path if Path.cwd() == self._home else self._home / path, **options)
        except DataError as error:
            return error
        content.values.flags.writeable = False
        if (columns := options.get("columns")) and columns not in self.chosen_columns:
            self.chosen_columns.append(columns)
        return content
