"""Writing a file whole or not at all."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from droc.ir.errors import DrocError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` if the block ends without an exception.

    A link is followed, and a file that is replaced keeps its permissions. A pipe or a device
    cannot be replaced, so it is written to directly.
    """
    target = Path(path)
    failure = f"cannot write `{target}`"
    try:
        if "\0" in str(target):
            raise DrocError(f"{failure}: that is not a file name")
        if target.is_dir():
            raise DrocError(f"{failure}: it is a folder")
        if not target.parent.is_dir():
            raise DrocError(f"{failure}: there is no folder `{target.parent}`")
        if target.exists() and not os.access(target, os.W_OK):
            raise DrocError(f"{failure}: it is read-only")
        is_stream = target.exists() and not target.is_file()
        with target.open("wb") if is_stream else _draft(Path(os.path.realpath(target))) as file:
            yield file
    except OSError as error:
        raise DrocError(f"{failure}: {error.strerror or error}") from error


@contextmanager
def _draft(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".droc-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
