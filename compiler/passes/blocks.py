"""Which `random` block a symbol belongs to."""

import numpy as np

from droc.algebra.graph import footprint
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.sets import RandomBlock


def block_numbers(model: Model, expr: Expr) -> tuple[Array, Array]:
    """Pairs of an entry and the block of a random variable in it."""
    entry, variable = footprint(model.symbols, expr)
    starts = np.array([block.ids[0] for block in model.blocks])
    return entry, starts.searchsorted(variable, side="right") - 1


def blocks_of(model: Model, expr: Expr) -> list[RandomBlock]:
    if expr.is_certain:
        return []
    if len(model.blocks) == 1:
        return model.blocks
    return [model.blocks[k] for k in np.unique(block_numbers(model, expr)[1]).tolist()]


def by_block(model: Model, expr: Expr) -> list[tuple[RandomBlock, Expr]]:
    """The random terms of each block, where no term joins two."""
    random = expr.select(expr.right != 0)
    if len(model.blocks) == 1 or not len(random.val):
        return [(block, random) for block in blocks_of(model, random)]
    entry, number = block_numbers(model, Expr.units(random.key))
    owner = np.zeros(len(random.val), dtype=np.int64)
    owner[entry] = number
    return [(model.blocks[k], random.select(owner == k)) for k in np.unique(owner).tolist()]
