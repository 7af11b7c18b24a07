"""A quadratic is non-positive on a cell.

In: rows quadratic in the outcomes w, on a cell of half-spaces and quadratics q_k(w) >= 0.
Out: one matrix inequality for each row. Products of two half-spaces, and of a half-space with an
ellipsoid, join the q_k; what is not quadratic goes through the dualiser.
Formula: -row - sum_k y_k q_k is a non-negative quadratic, with y >= 0.
Theorem: Wiesemann, Kuhn and Sim, Proposition 5.
Exact when: the row is concave; or the cell has one quadratic, or the shell between two of its
levels; or an ellipsoid and one half-space (Sturm and Zhang); or at most four faces (Diananda).
"""

from dataclasses import replace

import numpy as np

from droc import limits
from droc.algebra.quadratics import is_quadratic, pack, quadratic_triangles
from droc.ir.arrays import Array, positions
from droc.ir.cones import Cone, Kind, unpack_triangle
from droc.ir.constraints import Constraint, nonnegative, second_order
from droc.ir.derivation import WIESEMANN
from droc.ir.expr import Expr
from droc.ir.semi_infinite import MatrixLeaves, SemiInfinite
from droc.ir.tolerances import ROUND_OFF
from droc.passes.cones.convexity import is_semidefinite
from droc.passes.cones.lowering import Lowering
from droc.passes.context import Context
from droc.passes.duality.conic_set import ConicSet
from droc.passes.duality.dualiser import dualise
from droc.passes.elimination.conic import seeds_of
from droc.passes.elimination.job import CURVED, QUADRATIC, Job, Terms
from droc.passes.geometry.regions import Region, as_form, implies, is_bounded
from droc.passes.rule import (
    Declined,
    Verdict,
    conservative,
    exact,
    rule,
)

# Past this many half-spaces, only opposite ones are multiplied.
MOST_MULTIPLIED = 24


@rule(
    "S-lemma",
    f"{WIESEMANN}, Proposition 5",
    r"q \le 0 \text{ where all } q_k \ge 0 \impliedby -Q - \sum_k y_k Q_k \succeq 0, \ y \ge 0",
)
def s_lemma(ctx: Context, terms: Terms, region: Region) -> Verdict[list[SemiInfinite]]:
    if (terms.role == CURVED).any():
        return Declined()
    region = _without_implied(region)
    size = terms.count * len(region.variables) ** 2 / 2
    limits.enforce(size, limits.TERMS, "terms in a dual", ctx.span)
    flat = is_quadratic(ctx.symbols, terms.batch.rows.right)
    if checked := _why_exact(terms.job, terms, region, only_quadratics=bool(flat.all())):
        return exact(checked, _require, terms.job, terms.batch, region, flat)
    reason = "a quadratic that may be convex meets several constraints at once, which is NP-hard"
    return conservative(reason, _require, terms.job, terms.batch, region, flat)


def _require(job: Job, batch: SemiInfinite, region: Region, flat: Array) -> list[SemiInfinite]:
    """`flat` marks the terms of degree at most two."""
    ctx, symbols, rows = job.ctx, job.symbols, batch.rows
    variables, count = region.variables, rows.size
    if region.others or not flat.all():
        rows = rows.select(flat) + _dualise_the_rest(job, rows.select(~flat), region)
    forms = _forms(region)
    order = len(variables) + 1
    total = quadratic_triangles(symbols, rows, variables)
    total += _combination(ctx.nonnegative_variable(count, len(forms)), forms)
    for plane in region.planes:
        total += _combination(ctx.variable(count, order), plane[:, None] * np.eye(order)[:, None])
    if len(region.forms) == 1 and len(region.halfspaces) <= MOST_MULTIPLIED:
        total += _ellipsoid_products(job, region, count)
    matrices = (
        Constraint(Cone(Kind.PSD, order, count), -total.flat) if order > 1 else nonnegative(-total)
    )
    leaves = MatrixLeaves(batch.node, int(batch.cell[0]), ctx.add(matrices), variables, forms)
    job.lineage.leaves.append(leaves)
    return []


def _without_implied(region: Region) -> Region:
    """Drop what one of the quadratics implies, such as the sets around a confidence set."""
    kept, sides = np.ones(len(region.forms), dtype=bool), region.halfspaces
    for k, form in enumerate(region.forms):
        if kept[k]:
            kept &= [j == k or not implies(form, other) for j, other in enumerate(region.forms)]
            sides = sides[np.array([not implies(form, as_form(s)) for s in sides], dtype=bool)]
    return replace(region, forms=region.forms[kept], halfspaces=sides)


def _why_exact(job: Job, terms: Terms, region: Region, only_quadratics: bool) -> str | None:
    sides, forms = len(region.halfspaces), region.forms
    convex = all(is_semidefinite(-form[:-1, :-1]) for form in forms)
    if only_quadratics and not region.others:
        if not len(forms) and (sides <= 3 or sides == 4 and is_bounded(region)):
            return "the cell is a polyhedron with few faces" if sides else "no constraint applies"
        if len(forms) == 1 and not sides:
            return "the cell has one quadratic constraint"
        if len(forms) == 1 and sides == 1 and _as_second_order(forms[0]) is not None:
            return "the cell is an ellipsoid cut by one half-space"
        if len(forms) == 2 and not sides and np.abs((forms[0] + forms[1])[:-1]).max() < ROUND_OFF:
            return "the cell lies between two levels of one quadratic"
    doubtful = terms.total(terms.role == QUADRATIC)
    if convex and not doubtful.left.any():
        packed = quadratic_triangles(job.symbols, doubtful, region.variables).constant
        if is_semidefinite(-unpack_triangle(packed, len(region.variables) + 1)[:, :-1, :-1]):
            return "the quadratic is concave and the cell convex"
    return None


def _dualise_the_rest(job: Job, rows: Expr, region: Region) -> Expr:
    lowering = Lowering(job.symbols)
    lowering.add(region.others)
    lowering.on_demand = True
    lowering.define(np.unique(rows.right), job.ctx.span)
    others = ConicSet(lowering.affine)
    active = others.reach(rows.size, seeds_of(job, rows), everything=True)
    return dualise(
        job.ctx, rows, others, active, lambda i: positions(region.variables, i) >= 0
    ).bound


def _forms(region: Region) -> Array:
    sides = region.halfspaces
    first, second = np.triu_indices(len(sides), 1)
    if len(sides) > MOST_MULTIPLIED:
        opposite = np.abs(sides[first, :-1] + sides[second, :-1]).max(axis=1) < ROUND_OFF
        first, second = first[opposite], second[opposite]
    products = sides[first, :, None] * sides[second, None, :]
    products = (products + products.transpose(0, 2, 1)) / 2
    found = np.concatenate([region.forms, products, *([as_form(side)] for side in sides)])
    result: Array = found / np.abs(found).max(axis=(1, 2), keepdims=True, initial=0)
    return result


def _ellipsoid_products(job: Job, region: Region, count: int) -> Expr:
    total, cone = Expr.zeros(), _as_second_order(region.forms[0])
    if cone is None:
        return total
    for side in region.halfspaces:
        weights = job.ctx.variable(count, len(cone))
        job.ctx.add(second_order(weights[:, 0], weights[:, 1:]))
        total += _combination(weights, side[:, None] * cone[:, None])
    return total


def _as_second_order(form: Array) -> Array | None:
    """Rows R such that R (w, 1) is in the second-order cone just where a concave form is >= 0."""
    curve, slope = -form[:-1, :-1], form[:-1, -1]
    centre = np.linalg.lstsq(curve, slope)[0]
    peak = form[-1, -1] + slope @ centre
    if (
        peak <= 0
        or not is_semidefinite(curve)
        or not np.allclose(curve @ centre, slope, atol=1e-10)
    ):
        return None
    values, vectors = np.linalg.eigh(curve)
    used = values > ROUND_OFF * values.max()
    root = (vectors[:, used] * np.sqrt(values[used])).T
    return np.vstack(
        [np.append(0 * centre, np.sqrt(peak)), np.column_stack([root, -root @ centre])]
    )


def _combination(weights: Expr, matrices: Array) -> Expr:
    """For each row of variables, the weighted sum of the matrices in a PSD cone's layout."""
    packed, count = pack(matrices), weights.shape[0]
    which, place = packed.nonzero()
    row = (np.arange(count)[:, None] * packed.shape[1] + place).ravel()
    key = weights.key.reshape(weights.shape)[:, which].ravel()
    return Expr.from_terms((count, packed.shape[1]), row, key, np.tile(packed[which, place], count))
