"""Semi-infinite constraints become convex ones, by a table of rules applied until none is left."""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.semi_infinite import Lineage, SemiInfinite
from droc.passes.context import Context
from droc.passes.elimination import (
    coefficients,
    conic,
    curved,
    indicators,
    kinks,
    majorant,
    maxima,
    piecewise_quadratic,
    splitting,
    unions,
)
from droc.passes.elimination.job import EASY, INDICATOR, MAXIMUM, UNION, Job, Terms
from droc.passes.geometry.cells import Cells
from droc.passes.rule import RowRule, match_by_row

# Each row goes to the first rule that accepts it. A row that needs none ends in conic duality.
RULES: list[RowRule[Terms, list[SemiInfinite]]] = [
    (lambda terms: terms.rows_with(maxima.over_samples(terms)), maxima.expand_samples),
    (lambda terms: terms.rows_with(coefficients.is_form(terms)), coefficients.lift_forms),
    (splitting.applies, splitting.split),
    (maxima.affordable, maxima.expand),
    (indicators.may_separate, indicators.cut),
    (lambda terms: terms.rows_with(terms.role == MAXIMUM), majorant.bound_maxima),
    (unions.too_many, unions.ignore),
    (lambda terms: terms.rows_with(terms.role == UNION), unions.restrict),
    (lambda terms: terms.rows_with(terms.role == INDICATOR), indicators.cut),
    (lambda terms: terms.rows_with(kinks.kinked(terms)), kinks.cut),
    (lambda terms: terms.rows_with(piecewise_quadratic.wanted(terms)), piecewise_quadratic.rewrite),
    (lambda terms: np.ones(terms.count, dtype=bool), curved.settle),
]


def require_everywhere(
    ctx: Context, rows: Expr, cells: Cells, cell: Array | None = None
) -> Lineage:
    """Require each row to be at most zero at every outcome of the support, or of its cell."""
    count = rows.size
    ctx.show("for-all constraint", rows)
    budget = np.full(count, maxima.budget_for(count))
    cell = np.zeros(count, dtype=np.int64) if cell is None else cell
    return _eliminate(
        ctx, cells, SemiInfinite(unions.marked(rows.flat, cells), cell, np.arange(count), budget)
    )


def _eliminate(ctx: Context, cells: Cells, batch: SemiInfinite) -> Lineage:
    job = Job(ctx, cells, Lineage(batch.rows.size))
    pending, concave = [batch], []
    while pending:
        batch = coefficients.lift_factors(job, SemiInfinite.concat(pending))
        terms = Terms(job, batch)
        waiting = terms.rows_with(terms.role != EASY) | terms.in_nonconvex_cell
        if not waiting.all():
            concave.append(batch.where(~waiting))
        made = match_by_row(ctx, RULES, terms, waiting)
        pending = [part for parts in made for part in parts if part.rows.size]
    if concave:
        conic.apply(job, SemiInfinite.concat(concave))
    for other_cells, other in job.aside:
        _eliminate(ctx, other_cells, other)
    return job.lineage
