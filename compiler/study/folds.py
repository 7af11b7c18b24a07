"""Cutting rows into parts to solve on and parts to evaluate on."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from droc.ir.arrays import Array
from droc.ir.errors import DataError, DrocError


@dataclass(frozen=True, eq=False)
class Fold:
    """Positions of rows."""

    training: Array
    held_out: Array


@dataclass(frozen=True)
class Scheme:
    """Cross-validation if `folds` is given, and a backtest if `window` is."""

    folds: int | None = None
    shuffle: int | None = None
    window: int | None = None
    step: int | None = None

    def __post_init__(self) -> None:
        if (self.folds is None) == (self.window is None):
            raise DrocError("give either `folds`, to cross-validate, or `window`, for a backtest")
        if self.window is None and self.step is not None:
            raise DrocError("`step` moves the `window` of a backtest, and does not go with `folds`")
        if self.folds is None and self.shuffle is not None:
            raise DrocError("a backtest keeps the rows in order, so it takes no `shuffle`")
        for name, least in (("folds", 2), ("shuffle", 0), ("window", 1), ("step", 1)):
            value = getattr(self, name)
            is_whole = isinstance(value, Integral) and not isinstance(value, bool)
            if value is not None and not (is_whole and value >= least):
                raise DrocError(f"`{name}` must be a whole number, {least} or more, not {value!r}")

    @property
    def is_backtest(self) -> bool:
        return self.window is not None

    def cut(self, count: int, name: str) -> list[Fold]:
        """The folds of the `count` rows of the parameter `name`."""
        rows = np.arange(count)
        if self.window is not None:
            return _windows(rows, self.window, self.step or 1, name)
        assert self.folds
        if count < self.folds:
            raise DataError(f"{self.folds} folds need as many rows, but `{name}` has only {count}")
        if self.shuffle is not None:
            rows = np.random.default_rng(self.shuffle).permutation(count)
        blocks = np.array_split(rows, self.folds)
        return [Fold(rows[~np.isin(rows, block)], block) for block in blocks]


def _windows(rows: Array, window: int, step: int, name: str) -> list[Fold]:
    if window + step > len(rows):
        raise DataError(
            f"a window of {window} rows and a step of {step} need {window + step} rows, "
            f"but `{name}` has only {len(rows)}"
        )
    ends = range(window, len(rows) - step + 1, step)
    return [Fold(rows[end - window : end], rows[end : end + step]) for end in ends]
