"""Arrays to lines of ASCII text, a block of lines at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import TypeAlias

import numpy as np

from droc.ir.arrays import Array
from droc.ir.program import ConicProgram

_LINES_PER_BLOCK = 1 << 16
_FEW_NUMBERS = 20_000


@dataclass(frozen=True, eq=False)
class Lookup:
    """`words[index]`, looked up only as each block is written."""

    words: Array
    index: Array

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, block: slice) -> Array:
        words: Array = self.words[self.index[block]]
        return words


Field: TypeAlias = bytes | Array | Lookup


def lines(*fields: Field, end: bytes = b"\n") -> Iterator[bytes]:
    """One line for each entry of the arrays: the fields side by side, `bytes` repeated on each."""
    count = next(len(field) for field in fields if not isinstance(field, bytes))
    for start in range(0, count, _LINES_PER_BLOCK):
        block = slice(start, start + _LINES_PER_BLOCK)
        parts = [f if isinstance(f, bytes) else _padded(f[block]) for f in (*fields, end)]
        table = np.empty(
            min(_LINES_PER_BLOCK, count - start),
            [("", f"S{len(part)}" if isinstance(part, bytes) else part.dtype) for part in parts],
        )
        for column, part in zip(table.dtype.names or (), parts, strict=True):
            table[column] = part
        yield table.tobytes().translate(None, b"\0")


def numbered(prefix: bytes, count: int) -> Array:
    """The words prefix0, prefix1, ..."""
    digits: Array = np.strings.lstrip(_digits(np.arange(count), b" "))
    words: Array = np.strings.add(prefix, digits)
    return words


def number(value: float) -> bytes:
    """The shortest decimal that reads back as the same double."""
    return repr(float(value) + 0.0).encode()


def heading(program: ConicProgram, mark: bytes) -> bytes:
    return b"%s Written by droc. Guarantee: %s.\n" % (mark, program.guarantee.encode())


def _padded(values: Array) -> Array:
    """Words of one width, filled up with zero bytes."""
    if values.dtype.kind == "S":
        return values
    if values.dtype.kind in "iu":
        return _digits(values, b"\0")
    distinct, position = np.unique(values + 0.0, return_inverse=True)
    words: Array = np.array(_decimals(distinct), dtype="S24")[position]
    return words


def _decimals(values: Array) -> list[bytes]:
    """The shortest decimals. SciPy's are spelled otherwise, and come several times faster."""
    if len(values) < _FEW_NUMBERS:
        return list(map(number, values.tolist()))
    from scipy.io import mmwrite

    text = BytesIO()
    mmwrite(text, values[:, None])
    return text.getvalue().lower().split()[-len(values) :]


def _digits(values: Array, fill: bytes) -> Array:
    """Non-negative integers, aligned on the right."""
    width = len(str(values.max(initial=0)))
    digits = np.empty((len(values), width), dtype=np.uint8)
    for place in reversed(range(width)):
        higher = values // 10
        is_shown = (values > 0) | (place == width - 1)
        digits[:, place] = np.where(is_shown, values - 10 * higher + ord("0"), ord(fill))
        values = higher
    return digits.view(f"S{width}").ravel()
