"""The choice of rule for rows that are not concave, or whose cell is not convex."""

from dataclasses import replace

import numpy as np

from droc.algebra.curvature import curvature
from droc.algebra.functions import CONVEX
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_quadratic
from droc.ir.arrays import Array
from droc.ir.derivation import HANASUSANTO, WIESEMANN, Theorem
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.semi_infinite import SemiInfinite, VertexLeaves
from droc.ir.symbols import DECISION
from droc.passes.cones.convexity import blame
from droc.passes.elimination import conjugates, s_lemma
from droc.passes.elimination.job import CURVED, EASY, QUADRATIC, Job, Terms
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.regions import Region, quadratic_form, vertices

CORNERS = Theorem(
    "test the corners",
    "a convex function is largest at a vertex of a polytope",
    r"f \le 0 \text{ on } \operatorname{conv} V \iff f(v) \le 0 \quad \forall v \in V",
)
FILL = Theorem("fill the hole in a cell", f"{WIESEMANN}, Theorem 1")

_MOST_CORNERED = 40


def settle(job: Job, terms: Terms) -> list[SemiInfinite]:
    """Rows with the same cell and variables are one batch."""
    term, variable = terms.variables
    row, variable = np.unique([terms.row[term], variable], axis=1)
    starts = row.searchsorted(np.arange(terms.count + 1)).tolist()
    convex = _convex_rows(terms)
    curved = terms.rows_with(terms.role == CURVED)
    alike: dict[object, list[int]] = {}
    for k, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        key = terms.batch.cell[k], convex[k], curved[k], variable[start:stop].tobytes()
        alike.setdefault(key, []).append(k)
    found = []
    for rows in alike.values():
        own = terms if len(rows) == terms.count else Terms(job, terms.batch.take(np.array(rows)))
        found += _settle(job, own, variable[starts[rows[0]] : starts[rows[0] + 1]], convex[rows[0]])
    return found


def _convex_rows(terms: Terms) -> Array:
    """2 for a convex row, 1 if only products of two different outcomes are in the way, else 0."""
    symbols, rows = terms.job.symbols, terms.batch.rows
    bilinear = symbols.is_op(terms.symbol, "product") & (terms.role == QUADRATIC)
    bilinear &= terms.width == 2
    convex = [curvature(symbols, r) & CONVEX != 0 for r in (rows, terms.total(~bilinear))]
    result: Array = convex[0].astype(int) + convex[1]
    return result


def _settle(job: Job, terms: Terms, variables: Array, convex: int) -> list[SemiInfinite]:
    batch, cells = terms.batch, job.cells
    cell = cells.cells[batch.cell[0]]
    if (filled := _filled(job, terms, cell)) != cell:
        return [replace(batch, cell=np.full(terms.count, cells.number(filled)))]
    region = cells.region(cell, variables)
    if convex and region.is_polyhedron and (convex == 2 or region.is_box):
        corners = vertices(region) if len(region.variables) <= _MOST_CORNERED else None
        if corners is not None and len(corners):
            _at_corners(job, batch, region, corners)
            return []
    if (terms.role == CURVED).any():
        rewritten = conjugates.rewrite(job, terms)
        if isinstance(rewritten, int):
            raise _refusal(job, rewritten, terms)
        return [rewritten]
    s_lemma.apply(job, terms, region)
    return []


def _at_corners(job: Job, batch: SemiInfinite, region: Region, corners: Array) -> None:
    job.ctx.record(CORNERS, "the row is convex along every edge, and the cell is a polytope")
    mass = job.ctx.at_most_zero(at_points(job.symbols, batch.rows, region.variables, corners))
    leaves = VertexLeaves(batch.node, int(batch.cell[0]), mass, region.variables, corners)
    job.lineage.leaves.append(leaves)


def _filled(job: Job, terms: Terms, cell: Cell) -> Cell:
    """The cell without those of its non-convex conditions that the S-lemma is not to take."""
    cells, symbols = job.cells, job.symbols
    holes = [i for i in cell if not cells.conditions[i].is_convex]
    if not holes:
        return cell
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
        if not condition.in_fact and (is_large or job.ctx.has_fallback):
            raise NoRuleError(
                "bounding the probability of leaving a curved region is NP-hard with these facts",
                job.ctx.span,
                "make the event a polytope, or make it an ellipsoid and bound the second moments",
                [f"{HANASUSANTO}, Theorem 1"],
            )
        if quadratic and not condition.in_fact:
            continue
        what = "confidence set" if condition.in_fact else "event"
        reason = f"the outside of a curved {what} is not convex, so its mass may move inside"
        job.ctx.record(FILL, reason, exact=False)
        cell -= {number}
    return cell


def _refusal(job: Job, symbol: int, terms: Terms) -> DrocError:
    symbols, atom = job.symbols, job.symbols.atom_of(symbol)
    name, span, notes = blame(atom, job.ctx.span)
    if atom.op == "indicator":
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
