"""Rows that are not concave in the outcomes, or whose cell is not convex.

In: the rows that no other rule of the elimination takes.
Out: the rows on a larger, convex cell; or at each vertex of a polytope; or else what
`conjugates.py` or `s_lemma.py` makes of them.
Theorem: a convex function is largest at a vertex, and so is a multilinear one on a box.
Exact when: the cell is not enlarged, and the chosen rule is exact.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.curvature import curvature
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_quadratic
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array
from droc.ir.atom import CONVEX
from droc.ir.derivation import HANASUSANTO, WIESEMANN
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.semi_infinite import SemiInfinite, VertexLeaves
from droc.ir.symbols import DECISION
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.elimination import conjugates, s_lemma
from droc.passes.elimination.job import CURVED, EASY, Job, Terms
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.regions import Region, quadratic_form, vertices
from droc.passes.rule import (
    Declined,
    Verdict,
    conservative,
    exact,
    first_match,
    rule,
)

_MOST_VARIABLES = 40


def settle(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    """Rows with the same cell and variables are one batch."""
    term, variable = terms.variables
    row, variable = np.unique([terms.row[term], variable], axis=1)
    starts = row.searchsorted(np.arange(terms.count + 1)).tolist()
    job, convex = terms.job, terms.convexity
    curved = terms.rows_with(terms.role == CURVED)
    alike: dict[object, list[int]] = {}
    for k, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        key = terms.batch.cell[k], convex[k], curved[k], variable[start:stop].tobytes()
        alike.setdefault(key, []).append(k)
    found = []
    for rows in alike.values():
        own = terms if len(rows) == terms.count else Terms(job, terms.batch.take(np.array(rows)))
        found += _settle(ctx, own, variable[starts[rows[0]] : starts[rows[0] + 1]])
    return found


def _settle(ctx: Context, terms: Terms, variables: Array) -> list[SemiInfinite]:
    cells = terms.job.cells
    cell = cells.cells[terms.batch.cell[0]]
    found = _relax_cell.match(ctx, terms, cell)
    if isinstance(found, Declined):
        rules = _at_vertices, conjugates.rewrite, s_lemma.s_lemma
        found = first_match(ctx, rules, terms, cells.region(cell, variables))
    if isinstance(found, Declined):
        term = next(term for term, e in conjugates.arguments(terms).items() if e is None)
        raise _refusal(terms.job, terms.symbol[term], terms)
    return found.apply()


@rule(
    "require it at each vertex",
    "a convex function is largest at a vertex of a polytope",
    r"f \le 0 \text{ on } \operatorname{conv} V \iff f(v) \le 0 \quad \forall v \in V",
)
def _at_vertices(ctx: Context, terms: Terms, region: Region) -> Verdict[list[SemiInfinite]]:
    batch, variables = terms.batch, region.variables
    if not region.is_polyhedron or len(variables) > _MOST_VARIABLES:
        return Declined()
    is_convex = terms.convexity[0] >= (1 if region.is_box else 2)
    if not is_convex or (points := vertices(region)) is None or not len(points):
        return Declined()

    def require() -> list[SemiInfinite]:
        mass = ctx.at_most_zero(at_points(ctx.symbols, batch.rows, variables, points))
        leaves = VertexLeaves(batch.node, int(batch.cell[0]), mass, variables, points)
        terms.job.lineage.leaves.append(leaves)
        return []

    return exact("the row is convex along every edge, and the cell is a polytope", require)


@rule("relax a non-convex cell", f"{WIESEMANN}, Theorem 1")
def _relax_cell(ctx: Context, terms: Terms, cell: Cell) -> Verdict[list[SemiInfinite]]:
    """Drop those of a cell's non-convex conditions that the S-lemma is not to take."""
    cells, symbols = terms.job.cells, ctx.symbols
    holes, dropped = [i for i in cell if not cells.conditions[i].is_convex], {}
    if not holes:
        return Declined()
    region = cells.region(cell - set(holes), cells.variables(cell))
    is_atom = symbols.owner[terms.symbol] >= 0
    squares = (is_atom & is_quadratic(symbols, terms.symbol) | (terms.role != EASY)).any()
    bare = not len(region.halfspaces) and not region.others
    for number in holes:
        condition = cells.conditions[number]
        quadratic = quadratic_form(symbols, condition.g, region.variables) is not None
        if quadratic and (squares or bare):
            continue
        is_large = len(region.halfspaces) > s_lemma.MOST_MULTIPLIED
        if not condition.in_fact and (is_large or ctx.has_fallback):
            raise NoRuleError(
                "bounding the probability of leaving a curved region is NP-hard with these facts",
                ctx.span,
                "make the event a polytope, or make it an ellipsoid and bound the second moments",
                [f"{HANASUSANTO}, Theorem 1"],
            )
        if condition.in_fact or not quadratic:
            dropped[number] = "confidence set" if condition.in_fact else "event"
    if not dropped:
        return Declined()
    what = " or ".join(sorted(set(dropped.values())))
    relaxed = np.full(terms.count, cells.number(cell.difference(dropped)))
    reason = f"the outside of a curved {what} is not convex, so its mass may move inside"
    return conservative(reason, lambda: [replace(terms.batch, cell=relaxed)])


def _refusal(job: Job, symbol: int, terms: Terms) -> DrocError:
    symbols, atom = job.symbols, job.symbols.atom_of(symbol)
    name, span, notes = blame(atom, job.ctx.span)
    if atom.is_op(INDICATOR):
        return NoRuleError(
            f"the event in {name} moves with the decisions, so its probability is not convex",
            span,
            "state it alone as a chance constraint, P[event] >= level, or use CVaR",
            notes,
        )
    own = terms.expressions((terms.symbol == symbol).nonzero()[0])
    if symbols.depends[symbol] & DECISION and not (curvature(symbols, own) & CONVEX).all():
        return ModelError(
            f"the model is not convex in its decisions: {name} bends the wrong way here",
            span,
            "a loss must be convex in the decisions for every outcome",
            notes,
        )
    return NoRuleError(
        f"no rule takes the worst case of {name} over a continuous support",
        span,
        "use a piecewise affine or quadratic loss, a small box as the support, or scenarios",
        [
            *notes,
            "conic duality needs it concave in the random variables, so a fact may bound the "
            "mean of a convex expression only from above",
            "the S-lemma needs it quadratic",
            "testing corners needs it convex, on a small polytope, with facts about means only",
            "maximising a convex function over a convex set is NP-hard in general",
        ],
    )
