"""Chance constraints, grouped so that one rule fits all the members of a batch."""

from dataclasses import dataclass, replace

import numpy as np

from droc import limits
from droc.algebra.curvature import curvature
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine
from droc.ir.arrays import Array, any_by, offsets
from droc.ir.atom import CONCAVE
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Symbols
from droc.passes.blocks import block_numbers
from droc.passes.context import Context
from droc.passes.rule import (
    Rule,
)
from droc.passes.scope import Scope

# Which of a constraint's comparisons are strict.
WEAK, MIXED, STRICT = range(3)


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows whose `owner` is k must all be at most zero with probability 1 - `tails[k]`."""

    g: Expr
    owner: Array  # in order
    tails: Array
    edges: Array

    @staticmethod
    def weak(g: Expr, tails: Array) -> "Rows":
        """One constraint for each row."""
        return Rows(g, np.arange(g.size), tails, np.full(g.size, WEAK))

    def where(self, mask: Array) -> "Rows":
        return replace(self, g=self.g.take(mask.nonzero()[0]), owner=self.owner[mask])


@dataclass(frozen=True, eq=False)
class Batch:
    """Each row of the matrix `g` is one constraint, with its tail strictly between 0 and 1."""

    g: Expr
    tails: Array
    edge: int
    scope: Scope

    @property
    def is_joint(self) -> bool:
        return self.g.shape[1] > 1


# Applying one returns True if it has dealt with strict comparisons itself.
ChanceRule = Rule[[Batch], bool | None]


def opened(symbols: Symbols, rows: Rows) -> Rows:
    """A maximum is at most zero just when all its pieces are."""
    found = multiply_out(symbols, rows.g, limits.PIECES + 16 * rows.g.size, lambda ids: ids > 0)
    return rows if found is None else replace(rows, g=found[1], owner=rows.owner[found[0]])


def batches(ctx: Context, rows: Rows) -> list[Batch]:
    """One batch for each block, number of rows and kind of row."""
    if not rows.g.size:
        return []
    symbols, g = ctx.symbols, rows.g
    present, owner, counts = np.unique(rows.owner, return_inverse=True, return_counts=True)
    tails, block = rows.tails[present], np.zeros(len(present), dtype=np.int64)
    if len(ctx.model.blocks) > 1:
        entry, number = block_numbers(ctx.model, g)
        block[owner[entry]] = number
    kinds = is_bilinear(symbols, g), curvature(symbols, g) & CONCAVE != 0, is_separate(symbols, g)
    edges, unlike = rows.edges[present], (any_by(owner, ~kind, len(present)) for kind in kinds)
    traits = [block, counts, edges, tails < 0.5, *unlike]
    group = np.unique(np.column_stack(traits), axis=0, return_inverse=True)[1].ravel()
    starts, found = offsets(counts), []
    for k in range(group.max() + 1):
        members = (group == k).nonzero()[0]
        index = starts[members, None] + np.arange(counts[members[0]])
        scope = Scope.of(ctx.model.blocks[block[members[0]]])
        found.append(Batch(g.take(index), tails[members], int(edges[members[0]]), scope))
    return found


def decision_free(symbols: Symbols, g: Expr) -> Array:
    """Which terms have no decision in them."""
    result: Array = (g.left == 0) & (symbols.depends[g.right] & DECISION == 0)
    return result


def is_separate(symbols: Symbols, g: Expr) -> Array:
    """Whether each entry is a function of the outcomes plus one of the decisions."""
    mixed = (g.right != 0) & ~decision_free(symbols, g)
    return ~any_by(g.row, mixed, g.size).reshape(g.shape)


def is_bilinear(symbols: Symbols, g: Expr) -> Array:
    """Whether each entry is affine in the outcomes, with slopes affine in the decisions."""
    bent = any_by(g.row, (g.right != 0) & (symbols.owner[g.left] >= 0), g.size)
    result: Array = is_affine(symbols, g) & ~bent.reshape(g.shape)
    return result
