"""The model's names in a form that every reader takes: short, distinct, ASCII, without spaces."""

import re
from collections.abc import Iterable, Iterator
from urllib.parse import quote

import numpy as np

from droc.backends.formats.text import lines, numbered
from droc.ir.arrays import Array, Shape
from droc.ir.program import ConicProgram

_LONGEST_STEM = 80
# Readers of free MPS take these for section headers, in any letter case and wherever a line starts.
_KEYWORDS = re.compile(
    "name|obj(sense?|name)|(max|min)(imi[sz]e)?|rows|columns|rhs|ranges|bounds|sos|sets|endata"
    "|(q|c)section|qc?matrix|quadobj|delayedrows|(model|user)cuts|lazycons|indicators|gencons"
    "|pwl(obj|nam|con)",
    re.IGNORECASE,
)

Entries = tuple[Array, Array]  # names, and the column or row that each stands for


def decision_entries(program: ConicProgram) -> Entries:
    """Every entry of every decision: `order`, `x[3]`, and `y.z[0,1]` for a rule's coefficients."""
    return _entries(
        (".".join(_escaped(word) for word in (each.name, each.part) if word), each.index)
        for each in program.decisions
    )


def label_entries(program: ConicProgram) -> Entries:
    return _entries((_escaped(each.label), each.index) for each in program.labels)


def decision_comments(program: ConicProgram, mark: bytes, first: int) -> Iterator[bytes]:
    """Where each decision is, for a format that numbers its variables from `first`."""
    names, columns = decision_entries(program)
    yield from lines(mark + b" variable ", columns + first, b" is ", names)


def name_all(prefix: bytes, count: int, entries: Entries) -> Array:
    """A name for each of `count` places: its first entry's, or else the prefix and its number."""
    names, places = entries
    generated = numbered(prefix, count)
    result: Array = generated.astype(np.promote_types(generated.dtype, names.dtype))
    places, first = np.unique(places, return_index=True)
    result[places] = names[first]
    return result


def _escaped(word: str) -> str:
    """Percent-encoded as in a URL. `.` and `~` are encoded too, as they mark generated names."""
    return quote(word, safe="", errors="replace").replace(".", "%2E").replace("~", "%7E")


def _entries(arrays: Iterable[tuple[str, Array]]) -> Entries:
    names, places = [np.zeros(0, dtype="S1")], [np.zeros(0, dtype=np.int64)]
    taken: set[str] = set()
    for position, (stem, index) in enumerate(arrays):
        if not 0 < len(stem) <= _LONGEST_STEM or stem in taken or _KEYWORDS.fullmatch(stem):
            stem = f"{stem[:_LONGEST_STEM]}~{position}"
        taken.add(stem)
        names.append(_subscripted(stem.encode(), np.shape(index)))
        places.append(np.ravel(index))
    return np.concatenate(names), np.concatenate(places)


def _subscripted(stem: bytes, shape: Shape) -> Array:
    names: Array = np.array([stem])
    for axis, size in enumerate(shape):
        names = np.strings.add(names[:, None], numbered(b"," if axis else b"[", size)).ravel()
    return np.strings.add(names, b"]") if shape else names
