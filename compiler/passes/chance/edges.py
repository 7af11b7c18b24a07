"""A conic program has no strict inequality, so the user is told where that can matter.

It cannot if mass on the edge of the event can be nudged across it: when no fact holds mass in
place, and no decision makes the row vanish at every outcome.
"""

import numpy as np

from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace
from droc.ir.expr import Expr
from droc.passes.blocks import blocks_of
from droc.passes.chance.facts import may_have_atoms
from droc.passes.context import Context

_NOISE = 1e-10


def warn(ctx: Context, rows: Expr) -> None:
    """These rows should be below zero, but are only held at most zero."""
    if rows.size and _matters(ctx, rows.flat):
        place = f"line {ctx.span.line}: " if ctx.span else ""
        ctx.warn(
            f"{place}the event that must hold has a strict comparison, which is compiled as a weak "
            "one; decisions on the very edge may miss the level, so leave a margin if ties matter"
        )


def _matters(ctx: Context, rows: Expr) -> bool:
    symbols, blocks = ctx.symbols, blocks_of(ctx.model, rows)
    if any(may_have_atoms(symbols, block) for block in blocks):
        return True
    if not is_affine(symbols, rows).all():
        return True
    # A row never vanishes if a slope, or its value where the user's variables are 0, is a constant.
    entry, _, slope = rows.select(rows.right != 0).coefficients()
    lasting = np.zeros(rows.size, dtype=bool)
    lasting[entry[symbols.dependence(slope) == 0]] = True
    at_zero = rows
    for block in blocks:
        at_zero = replace(symbols, at_zero, block.ids, Expr.of(-block.centre / block.scale))
    fixed = at_zero.magnitudes() <= _NOISE * rows.magnitudes()
    return not (lasting | fixed & (at_zero.constant != 0)).all()
