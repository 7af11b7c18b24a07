"""For-all constraints become convex ones: the table of rules, and the loop that applies it."""

from collections.abc import Callable

import numpy as np

from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.forall import ForAll, Lineage
from droc.passes.builder import Builder
from droc.passes.elimination import (
    coefficients,
    conic,
    curved,
    indicators,
    kinks,
    majorant,
    maxima,
    patches,
    splitting,
    unions,
)
from droc.passes.elimination.cells import Cells
from droc.passes.elimination.job import EASY, INDICATOR, MAXIMUM, UNION, Job, Terms

# Each row goes to the first rule that wants it. A row that needs none ends in conic duality.
RULES: list[tuple[Callable[[Terms], Array], Callable[[Job, Terms], list[ForAll]]]] = [
    (lambda terms: terms.rows_with(maxima.over_samples(terms)), maxima.expand_samples),
    (lambda terms: terms.rows_with(coefficients.is_form(terms)), coefficients.lift_forms),
    (splitting.applies, splitting.split),
    (maxima.affordable, maxima.expand),
    (indicators.may_separate, indicators.cut),
    (lambda terms: terms.rows_with(terms.role == MAXIMUM), majorant.bound_maxima),
    (lambda terms: terms.rows_with(terms.role == UNION), unions.restrict),
    (lambda terms: terms.rows_with(terms.role == INDICATOR), indicators.cut),
    (lambda terms: terms.rows_with(kinks.kinked(terms)), kinks.cut),
    (lambda terms: terms.rows_with(patches.wanted(terms)), patches.rewrite),
    (lambda terms: np.ones(terms.count, dtype=bool), curved.settle),
]


def require_everywhere(
    builder: Builder, rows: Expr, cells: Cells, cell: Array | None = None
) -> Lineage:
    """Require each row to be at most zero at every outcome of the support, or of its cell."""
    count = rows.size
    builder.show("for-all constraint", rows)
    budget = np.full(count, maxima.budget_for(count))
    cell = np.zeros(count, dtype=np.int64) if cell is None else cell
    return _eliminate(
        builder, cells, ForAll(unions.marked(rows.flat, cells), cell, np.arange(count), budget)
    )


def _eliminate(builder: Builder, cells: Cells, batch: ForAll) -> Lineage:
    job = Job(builder, cells, Lineage(batch.rows.size))
    pending, concave = [batch], []
    while pending:
        batch = coefficients.lift_factors(job, ForAll.concat(pending))
        terms = Terms(job, batch)
        waiting = terms.rows_with(terms.role != EASY) | terms.in_nonconvex_cell
        if not waiting.all():
            concave.append(batch.where(~waiting))
        pending = []
        for wants, rewrite in RULES:
            if not waiting.any():
                break
            chosen = waiting & wants(terms)
            if chosen.any():
                made = rewrite(job, terms if chosen.all() else Terms(job, batch.where(chosen)))
                pending += [part for part in made if part.rows.size]
                waiting &= ~chosen
    if concave:
        conic.apply(job, ForAll.concat(concave))
    for other_cells, other in job.aside:
        _eliminate(builder, other_cells, other)
    return job.lineage
