"""Choosing scales again where only a wide support set them, and the losses bend far inside it."""

import numpy as np

from droc.atoms.functions import ABS, HUBER, INDICATOR, MAX, NORM, POWER
from droc.ir.arrays import Array, any_by
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.sets import RandomBlock
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.standardise.means import about_means_only
from droc.passes.standardise.spreads import distances_to_planes
from droc.passes.standardise.units import UNLIMITED, WIDE


def finer_scales(model: Model) -> dict[int, Array]:
    """New scales for the blocks that need them, by their numbers."""
    symbols, found = model.symbols, {}
    for number, block in enumerate(model.blocks):
        if not (block.scale > WIDE).any() or not _is_bounded_only(symbols, block):
            continue
        distance = distances_to_planes(symbols, block.ids, _kinks(model), 0 * block.scale)
        finer = (distance < 1 / UNLIMITED) & (block.scale > WIDE)
        if finer.any():
            found[number] = block.scale * np.exp2(np.round(np.log2(np.where(finer, distance, 1))))
    return found


def _is_bounded_only(symbols: Symbols, block: RandomBlock) -> bool:
    """Whether nothing but a support says how far the outcomes spread."""
    return all(
        all(own.shape_centre() is not None for own in regime.structures)
        and all(about_means_only(symbols, fact) for fact in regime.moments)
        for regime in block.root.walk()
    )


def _kinks(model: Model) -> Expr:
    """Rows in outcomes alone that are zero where a loss bends or vanishes, or an event begins."""
    symbols, parts = model.symbols, []
    statements = [each.constraint.expr for each in model.requirements]
    statements += [model.objective.expr] if model.objective else []
    for atom in symbols.closure(Expr.concat(statements).symbols()):
        if atom.is_op(MAX):
            parts += [atom.args[0], atom.args[0][:, 1:] - atom.args[0][:, :1]]
        elif atom.is_op(ABS, NORM, POWER, HUBER, INDICATOR):
            parts.append(atom.args[0])
    rows = Expr.concat(parts)
    foreign = (rows.left != 0) | (symbols.depends[rows.right] | OUTCOME != OUTCOME)
    return rows.take((~any_by(rows.row, foreign, rows.size)).nonzero()[0])
