"""A program as a NumPy archive, which `load` reads back. docs/formats.md lists the arrays."""

import os
import zipfile
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, Kind
from droc.ir.errors import DataError
from droc.ir.program import Columns, ConicProgram, Guarantee, Rows

VERSION = 1
_INTEGER, _REAL = np.dtype("<i8"), np.dtype("<f8")
_SIZES = {Kind.ZERO: 1, Kind.NONNEGATIVE: 1, Kind.EXPONENTIAL: 3, Kind.POWER: 3}


def save(program: ConicProgram, file: BinaryIO) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in _arrays(program).items():
            member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980
            member.create_system, member.external_attr = 3, 0o644 << 16
            with archive.open(member, "w", force_zip64=True) as stream:
                np.save(stream, array, allow_pickle=False)


def _arrays(program: ConicProgram) -> dict[str, Array]:
    matrix, cones, decisions = sp.csc_array(program.A), program.K, program.decisions
    arrays = {
        "droc_version": _integers(VERSION),
        "c": _reals(program.c),
        "b": _reals(program.b),
        "offset": _reals(program.offset),
        "sense": _integers(program.sense),
        "integer": _integers(program.integer),
        "guarantee": _words(str(program.guarantee)),
        # Under these names scipy.sparse.load_npz finds A.
        "format": np.array(b"csc"),
        "shape": _integers(matrix.shape),
        "data": _reals(matrix.data),
        "indices": _integers(matrix.indices),
        "indptr": _integers(matrix.indptr),
        "cone_kind": _words([str(cone.kind) for cone in cones]),
        "cone_size": _integers([cone.size for cone in cones]),
        "cone_count": _integers([cone.count for cone in cones]),
        "cone_alpha": _reals([cone.alpha for cone in cones]),
        "decision_name": _words([each.name for each in decisions]),
        "decision_adapts": _integers([each.part is not None for each in decisions]),
        "decision_part": _words([each.part or "" for each in decisions]),
        "label_name": _words([each.label for each in program.labels]),
    }
    if program.remarks:
        arrays["remarks"] = _words(list(program.remarks))
    for position, decision in enumerate(decisions):
        arrays[f"decision_{position}"] = _integers(decision.index)
    for position, label in enumerate(program.labels):
        arrays[f"label_{position}"] = _integers(label.index)
        arrays[f"label_{position}_scale"] = _reals(
            np.broadcast_to(label.scale, np.shape(label.index))
        )
    return arrays


def _integers(values: object) -> Array:
    return np.asarray(values, dtype=_INTEGER, order="C")


def _reals(values: object) -> Array:
    return np.asarray(values, dtype=_REAL, order="C")


def _words(values: str | list[str]) -> Array:
    return np.asarray(values, dtype="<U")


def load(path: str | os.PathLike[str]) -> ConicProgram:
    """The program in an archive that `save` wrote, in this version of droc or an earlier one."""
    name = os.fspath(path)
    archive = _Archive(name, _members(name))
    if "droc_version" not in archive.arrays:
        hint = "write one with `droc compile MODEL -o OUT.npz`"
        raise DataError(f"`{name}` is a NumPy archive, but not a program of droc's", hint=hint)
    version = int(archive.integers("droc_version", ()))
    if version > VERSION:
        message = f"`{name}` has format version {version}, and this droc reads up to {VERSION}"
        raise DataError(message, hint="upgrade droc")
    archive.require(version >= 1, "droc_version")
    return _program(archive)


def _members(name: str) -> dict[str, Array]:
    try:
        with open(name, "rb") as file:
            if file.read(2) == b"PK":
                file.seek(0)
                with np.load(file, allow_pickle=False) as archive:
                    return dict(archive) if "droc_version" in archive else {}
    except OSError as error:
        raise DataError(f"cannot read `{name}`: {error.strerror or error}") from None
    except Exception as error:  # zipfile and NumPy raise a dozen kinds on a damaged archive
        raise DataError(f"`{name}` is cut short or damaged, or holds more than arrays") from error
    raise DataError(f"`{name}` is not an .npz archive")


class _Archive:
    """Arrays that are checked as they are taken. -1 in a shape is any length; None is any shape."""

    def __init__(self, name: str, arrays: Mapping[str, Array]) -> None:
        self.name = name
        self.arrays = arrays

    def require(self, holds: bool | np.bool_, key: str) -> None:
        if not holds:
            raise DataError(f"`{self.name}` is damaged: its array `{key}` is missing or invalid")

    def integers(self, key: str, shape: tuple[int, ...] | None) -> Array:
        return self._array(key, "i", shape).astype(np.int64, copy=False)

    def indices(self, key: str, shape: tuple[int, ...] | None, count: int) -> Array:
        array = self.integers(key, shape)
        self.require(((array >= 0) & (array < count)).all(), key)
        return array

    def reals(self, key: str, shape: tuple[int, ...] | None) -> Array:
        array = self._array(key, "f", shape).astype(float, copy=False)
        self.require(np.isfinite(array).all(), key)
        return array

    def words(self, key: str, shape: tuple[int, ...]) -> list[str]:
        return [str(word) for word in self._array(key, "U", shape).ravel()]

    def _array(self, key: str, kind: str, shape: tuple[int, ...] | None) -> Array:
        self.require(isinstance(self.arrays.get(key), np.ndarray), key)
        array = self.arrays[key]
        fits = shape in (None, array.shape) or (shape == (-1,) and array.ndim == 1)
        self.require(array.dtype.kind == kind and array.itemsize > 0 and fits, key)
        return array


def _program(archive: _Archive) -> ConicProgram:
    c, b = archive.reals("c", (-1,)), archive.reals("b", (-1,))
    sense, (guarantee,) = int(archive.integers("sense", ())), archive.words("guarantee", ())
    archive.require(sense in (1, -1), "sense")
    archive.require(guarantee in list(Guarantee), "guarantee")
    return ConicProgram(
        c=c,
        A=_matrix(archive, len(b), len(c)),
        b=b,
        K=_cones(archive, len(b)),
        offset=float(archive.reals("offset", ())),
        sense=sense,
        integer=archive.indices("integer", (-1,), len(c)),
        decisions=_decisions(archive, len(c)),
        labels=_labels(archive, len(b)),
        guarantee=Guarantee(guarantee),
        remarks=tuple(archive.words("remarks", (-1,)) if "remarks" in archive.arrays else ()),
    )


def _matrix(archive: _Archive, height: int, width: int) -> Sparse:
    archive.require(archive.integers("shape", (2,)).tolist() == [height, width], "shape")
    data = archive.reals("data", (-1,))
    row = archive.indices("indices", data.shape, height)
    starts = archive.indices("indptr", (width + 1,), len(data) + 1)
    covers = starts[0] == 0 and starts[-1] == len(data)
    archive.require(covers and (np.diff(starts) >= 0).all(), "indptr")
    matrix = sp.csc_array((data, row, starts), shape=(height, width))
    matrix.sum_duplicates()
    return matrix


def _cones(archive: _Archive, height: int) -> tuple[Cone, ...]:
    kinds = archive.words("cone_kind", (-1,))
    archive.require(set(kinds) <= set(Kind), "cone_kind")
    shape = (len(kinds),)
    sizes, counts = archive.integers("cone_size", shape), archive.integers("cone_count", shape)
    alphas = archive.reals("cone_alpha", shape)
    cones = tuple(map(Cone, map(Kind, kinds), sizes.tolist(), counts.tolist(), alphas.tolist()))
    for cone in cones:
        least = 2 if cone.kind is Kind.ROTATED else 1
        archive.require(least <= cone.size == _SIZES.get(cone.kind, cone.size), "cone_size")
        archive.require(cone.kind is not Kind.POWER or 0 < cone.alpha < 1, "cone_alpha")
    archive.require((counts >= 0).all() and sum(c.rows for c in cones) == height, "cone_count")
    return cones


def _decisions(archive: _Archive, width: int) -> tuple[Columns, ...]:
    names = archive.words("decision_name", (-1,))
    parts = archive.words("decision_part", (len(names),))
    adapts = archive.indices("decision_adapts", (len(names),), 2)
    return tuple(
        Columns(name, archive.indices(f"decision_{at}", None, width), part if adapts[at] else None)
        for at, (name, part) in enumerate(zip(names, parts, strict=True))
    )


def _labels(archive: _Archive, height: int) -> tuple[Rows, ...]:
    labels = []
    for at, name in enumerate(archive.words("label_name", (-1,))):
        index = archive.indices(f"label_{at}", None, height)
        labels.append(Rows(name, index, archive.reals(f"label_{at}_scale", index.shape)))
    return tuple(labels)
