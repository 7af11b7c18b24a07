"""A row that is concave in the outcomes is non-positive on a convex cell.

In: rows whose atoms are all concave in the outcomes, with their cells.
Out: the dualiser's constraints. Each atom is lifted, and is a variable with a cone of its own.
Theorem: Wiesemann, Kuhn and Sim, Theorems 1 and 5 and Observation 2.
Exact when: the cell is not empty.
"""

import numpy as np

from droc.atoms.functions import OUTER
from droc.ir.arrays import Array, distinct, run_starts
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.derivation import WIESEMANN
from droc.ir.expr import Expr
from droc.ir.semi_infinite import ConicLeaves, SemiInfinite
from droc.ir.symbols import OUTCOME
from droc.passes.cones.lowering import Lowering, Owned
from droc.passes.context import Context
from droc.passes.duality.conic_set import ConicSet, Pairs
from droc.passes.duality.dualiser import dualise
from droc.passes.elimination.folding import Folded, about_centres, unfolded
from droc.passes.elimination.job import Job
from droc.passes.rule import (
    Match,
    identity,
)


def apply(job: Job, batch: SemiInfinite) -> None:
    ctx, cells = job.ctx, job.cells
    conditioned, listed = cells.listed(batch.cell)
    used = distinct(listed)
    conditions = nonnegative(-Expr.concat([c.g for c in cells.members(used.tolist())]))
    conditions.span = ctx.span
    found = about_centres.match(ctx, job, batch.rows, [*cells.support.constraints, conditions])
    folded = found.apply() if isinstance(found, Match) else unfolded(job, batch.rows)
    _dualise(ctx, job, batch, folded, conditions, (conditioned, used.searchsorted(listed)))


@identity(
    "conic duality over the support",
    f"{WIESEMANN}, Theorems 1 and 5",
    r"\sup \{d^\top w : G w + h \in K\} = \min \{h^\top y : d + G^\top y = 0, \ y \in K^*\}",
    "each piece is concave in the random variables, and each cell convex",
)
def _dualise(
    ctx: Context, job: Job, batch: SemiInfinite, folded: Folded, conditions: Constraint, cuts: Pairs
) -> None:
    """`cuts` pairs each row with the rows of `conditions` that make up its cell."""
    symbols = ctx.symbols
    lowering = Lowering(symbols)
    lowering.defined = folded.distances
    lowering.add(job.cells.support.constraints)
    lowering.on_demand = True
    tags = symbols.allocate(conditions.expr.size, OUTCOME)
    lowering.add([conditions], tags)
    lowering.define(distinct(folded.rows.right), ctx.span)
    region = ConicSet([*map(Owned.always, folded.box), *lowering.affine])

    row, symbol = seeds_of(job, folded.rows)
    seeds = np.append(row, cuts[0]), np.append(symbol, tags[cuts[1]])
    dual = dualise(ctx, folded.rows, region, region.reach(batch.rows.size, seeds))
    mass = ctx.at_most_zero(dual.bound)
    leaves = ConicLeaves(batch.node, batch.cell, mass, dual.vanishing, dual.row, dual.symbol)
    job.lineage.leaves.append(leaves)


def seeds_of(job: Job, rows: Expr) -> Pairs:
    """Each row with each of its right symbols; the first entry of an `outer` stands for all."""
    row, right = rows.row, rows.right
    first = run_starts(row, right) & (right != 0)
    row, right = row[first], right[first]
    is_outer = job.symbols.is_op(right, OUTER)
    if is_outer.any():
        owners, inverse = np.unique(job.symbols.owner[right[is_outer]], return_inverse=True)
        heads: Array = np.array([job.symbols.atoms[owner].ids[0] for owner in owners.tolist()])
        right[is_outer] = heads[inverse]
    return row, right
