"""Data files, read again only when they change."""

from copy import deepcopy
from pathlib import Path
from typing import Any

from droc.data.files import read_file
from droc.ir.errors import DrocError


class DataFiles:
    """A loader for one document. It keeps refusals too, since those can take as long."""

    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], Any] = {}
        self._used: set[tuple[object, ...]] = set()

    def __call__(self, path: Path, **options: Any) -> Any:
        try:
            status = path.stat()
        except (OSError, ValueError):
            return read_file(path, **options)
        key = path, status.st_mtime_ns, status.st_ctime_ns, status.st_size, repr(options)
        self._used.add(key)
        if key not in self._kept:
            try:
                self._kept[key] = read_file(path, **options)
            except DrocError as error:
                self._kept[key] = deepcopy(error)  # without the frames, which hold the file
        if isinstance(found := self._kept[key], DrocError):
            raise deepcopy(found)  # the caller gives it a place
        return found

    def forget_unused(self) -> None:
        """Keep only what was asked for since the last call."""
        self._kept = {key: found for key, found in self._kept.items() if key in self._used}
        self._used = set()
