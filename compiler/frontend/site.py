"""How a kind of ambiguity set declares a word of the language, and what its reader is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from droc.algebra.boxes import single_terms
from droc.frontend.evaluator import Evaluator
from droc.frontend.values import Value, finite, numeric, shown
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.sets import Regime, Structure
from droc.ir.source import Span
from droc.syntax import tree


@dataclass(frozen=True)
class Fact:
    """`read(site, ...)` takes the word's arguments by the names of its own parameters.

    `forms` are those of "statement" (`word(...)`), "ball" (`word(...) <= radius`), "in" and "~"
    (`z ~ word(...)`), "value" (inside an expression, for which `read` returns the value), and
    "penalty" (in a worst case, for which it returns that value or a `TransportCost`).
    """

    read: Callable[..., Any]
    forms: tuple[str, ...]
    usage: str = ""  # shown when it is misplaced
    is_signed: bool = False  # its radius may be negative
    takes_syntax: bool = False  # `read(site)` evaluates `site.call` itself


@dataclass(frozen=True, eq=False)
class Site:
    """The fact being read: where it stands, and in which regime of which outcomes."""

    evaluator: Evaluator
    ids: Array
    regime: Regime
    visible: Callable[[], list[Structure]]  # here and further out, with the laws still ahead
    require: Callable[[Constraint], None]  # adds a support or a fact about moments
    span: Span
    call: tree.Call
    target: Array  # the outcomes before `in` or `~`
    radius: float | None = None  # of a ball

    @property
    def word(self) -> str:
        return self.call.function.id

    def add(self, structure: Structure) -> None:
        self.regime.structures.append(structure)

    def outcomes(self, z: Value) -> Array:
        return outcomes(z, self.ids)


def outcomes(z: Value, block: Array) -> Array:
    """The symbols of random variables of a block, or of a choice of their entries."""
    given = Expr.of(numeric(z))
    entry, ids, factor = single_terms(given)
    plain = len(entry) == given.size == len(given.val) and (factor == 1).all()
    if not plain or not np.isin(ids, block).all() or len(np.unique(ids)) < max(len(ids), 1):
        raise ModelError("this fact is about a random variable of its block, not an expression")
    return ids


def probabilities(weights: Value | None, count: int, what: str = "the weights") -> Array:
    if weights is None:
        return np.full(count, 1 / count)
    given = finite(weights, what)
    given = np.full(count, given.item()) if not given.shape else given
    if given.size != count or max(given.shape) != count:
        raise ModelError(f"{what} have shape {shown(given.shape)}, but there are {count} scenarios")
    if (given < 0).any():
        raise ModelError(f"{what} must not be negative, but one is {given.min():g}")
    if abs(given.sum() - 1) > 1e-6:
        raise ModelError(
            f"{what} must sum to 1, but sum to {given.sum():.9g}", hint="divide them by their sum"
        )
    result: Array = given.ravel() / given.sum()
    return result


def samples(Y: Value, size: int) -> Array:
    data = finite(Y, "the samples")
    if size == 1 and data.ndim <= 1:
        data = data.reshape(-1, 1)
    if data.ndim < 2 or not len(data) or data[0].size != size:
        raise ModelError(
            f"the samples have shape {shown(data.shape)}, but must have one row of {size} "
            "numbers for each sample",
            hint="transpose them with .T" if data.shape[:1] == (size,) and data.ndim == 2 else None,
        )
    return data.reshape(len(data), size)


def point(value: Value, size: int, name: str) -> Array:
    given = finite(value, f"`{name}`")
    if given.size not in (1, size):
        raise ModelError(
            f"`{name}` has shape {shown(given.shape)}, for a random variable of size {size}"
        )
    return np.broadcast_to(given.ravel(), size).copy()
