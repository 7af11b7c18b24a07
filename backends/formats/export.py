"""A program to a file, in the format that the file's name asks for."""

import gzip
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from droc.backends.bridges import cone_name, first_obstacle
from droc.backends.formats import cbf, mps, npz, sdpa
from droc.backends.formats.atomic import replacing
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram

_GZIP_LEVEL = 4
_LONGEST_CONE_AS_MATRIX = 5000


@dataclass(frozen=True)
class _TextFormat:
    name: str
    write: Callable[[ConicProgram], Iterator[bytes]]
    kinds: frozenset[Kind]
    holds_integers: bool = True


_TEXT_FORMATS = {
    ".cbf": _TextFormat("CBF", cbf.write, frozenset(Kind)),
    ".mps": _TextFormat("MPS", mps.write, mps.KINDS),
    ".dat-s": _TextFormat("SDPA", sdpa.write, sdpa.KINDS, holds_integers=False),
}


def export(program: ConicProgram, path: str | os.PathLike[str]) -> None:
    """Write the program whole, or leave `path` as it was."""
    suffix, compressed = format_of(path)
    _require_finite(program)
    if suffix == ".npz":
        with replacing(path) as file:
            npz.save(program, file)
        return
    chosen = _TEXT_FORMATS[suffix]
    if refusal := _refusal(program, chosen):
        others = [end for end, other in _TEXT_FORMATS.items() if not _refusal(program, other)]
        refusal.hint = f"export to {', '.join(others)} or .npz instead"
        raise refusal
    with replacing(path) as file:
        if compressed:
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
                packed.writelines(chosen.write(program))
        else:
            file.writelines(chosen.write(program))


def format_of(path: str | os.PathLike[str]) -> tuple[str, bool]:
    """The format's suffix, and whether `.gz` follows it."""
    name = Path(path).name.lower()
    if name.endswith(".npz"):
        return ".npz", False
    for suffix in _TEXT_FORMATS:
        if name.removesuffix(".gz").endswith(suffix):
            return suffix, name.endswith(".gz")
    raise BackendError(
        f"cannot tell a format from the name `{os.fspath(path)}`",
        hint="end it in .cbf, .mps or .dat-s (each may add .gz), or in .npz",
    )


def _require_finite(program: ConicProgram) -> None:
    parts = (program.c, program.A.data, program.b, program.offset)
    if not all(np.isfinite(part).all() for part in parts):
        raise BackendError("cannot export a program that holds NaN or infinity")


def _refusal(program: ConicProgram, chosen: _TextFormat) -> BackendError | None:
    if Kind.SECOND_ORDER not in chosen.kinds:
        for at, cone in enumerate(program.K):
            if cone.width > _LONGEST_CONE_AS_MATRIX and cone.kind is not Kind.PSD:
                limit = f"the limit is {_LONGEST_CONE_AS_MATRIX:,} entries"
                what = f"{cone_name(cone)} of length {cone.size:,} ({limit})"
                return _cannot_hold(program, at, f"{chosen.name} cannot hold {what}")
    if (run := first_obstacle(program, chosen.kinds)) is not None:
        return _cannot_hold(program, run, f"{chosen.name} cannot hold {cone_name(program.K[run])}")
    if len(program.integer) and not chosen.holds_integers:
        whole = [d.name for d in program.decisions if np.isin(d.index, program.integer).any()]
        example = f" such as `{whole[0]}`" if whole else ""
        return BackendError(f"{chosen.name} cannot hold integer decisions{example}")
    return None


def _cannot_hold(program: ConicProgram, at: int, message: str) -> BackendError:
    span = program.origins[at] if program.origins else None
    return BackendError(message + (f", which line {span.line} needs" if span else ""), span)
