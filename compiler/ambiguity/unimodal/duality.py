"""Under a fact about the mode, the extreme distributions are rays from it.

In: integrands f, a convex support, and outcomes that are m + lam x with lam ~ Beta(alpha, gamma).
Out: the mean of f along the ray is at most the bound, for every far end in the support. Groups of
outcomes that nothing joins have far ends of their own, and `table.py` picks the rule for each.
Theorem: Van Parys, Goulart and Morari, Theorems 1 to 3.
Exact when: no term and no constraint joins an outcome with a mode to one without.
"""

from dataclasses import dataclass

import numpy as np

from droc.ambiguity.unimodal.averages import RULE, holds_mode, split_average
from droc.ambiguity.unimodal.hull import within_hull
from droc.ambiguity.unimodal.margins import rewarded
from droc.ambiguity.unimodal.parts import Bound, FarEnds, Part, at_far_ends, terms_of
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.unimodal.table import DROP, bound_part
from droc.ir.arrays import Array, distinct
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals, Rays
from droc.passes.context import Context
from droc.passes.elimination.coefficients import lift_factors
from droc.passes.geometry.cells import Cells
from droc.passes.rule import Declined, Rule, Verdict, exact
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class RaysTrace:
    """Each way back places some columns of the far ends, over those of the ways before it."""

    radial: Unimodality
    mode: Array  # NaN for an outcome that has none
    ways: list[tuple[Array, FarEnds]]

    def recover(self, duals: Duals, mass: float) -> Rays:
        """Any joint law of the groups' far ends will do: this one pairs their quantiles."""
        radial, found = self.radial, [far_ends(duals) for _, far_ends in self.ways]
        ends = [_quantiles(atoms) for atoms in found]
        cuts = np.unique(np.concatenate([[0.0, 1.0], *ends]))
        points = np.tile(self.mode, (len(cuts) - 1, 1))
        for (columns, _), atoms, upto in zip(self.ways, found, ends, strict=True):
            order = atoms.weights.argsort()
            points[:, columns] = atoms.points[order[upto.searchsorted(cuts[1:])]][:, columns]
        escapes = any(atoms.escapes for atoms in found)
        return Rays(np.diff(cuts), points, self.mode, radial.alpha, radial.gamma, escapes)


def _along_rays(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    radial = scope.first(Unimodality)
    if radial is None or not scope.only(Unimodality):
        return Declined()
    scope = within_hull(ctx, scope)

    def apply() -> Expr:
        return bound(ctx, rewarded(ctx, integrands, scope), scope)

    return exact("the support is convex, so a ray lies in it if both its ends do", apply)


RULES = (Rule(RULE, _along_rays),)


def bound(ctx: Context, integrands: Expr, scope: Scope) -> Expr:
    radial, cells, count = scope.first(Unimodality), scope.cells(ctx), integrands.size
    assert radial is not None
    covers_all = len(radial.ids) == len(scope.ids)
    if not holds_mode(ctx.symbols, scope) or not covers_all and cells.support_is_empty():
        return ctx.variable(count)  # the support holds no ray, so any level is a bound
    easy, levels = np.zeros(0, dtype=np.int64), Expr.zeros(count)
    if covers_all and not ctx.witness:
        averaged, rest = split_average(ctx.symbols, integrands, radial)
        if len(easy := (rest.counts == 0).nonzero()[0]):
            levels = at_far_ends(ctx, cells, averaged.take(easy)).level.scatter(easy, count)
    hard = np.delete(np.arange(count), easy)
    found = [_bound_row(ctx, integrands.part(k, k + 1), scope, cells) for k in hard.tolist()]
    return levels + Expr.concat(found).scatter(hard, count)


def _bound_row(ctx: Context, row: Expr, scope: Scope, cells: Cells) -> Expr:
    radial = scope.first(Unimodality)
    assert radial is not None
    terms = terms_of(ctx, cells, row)
    terms = terms_of(ctx, cells, lift_factors(terms.job, terms.batch).rows)
    group, (term, variable) = terms.groups[0], terms.variables
    shapeless = cells.support.label(np.setdiff1d(scope.ids, radial.ids))
    foreign = np.isin(group, group[term[np.isin(cells.support.label(variable), shapeless)]])
    joined = np.isin(cells.support.label(radial.ids), cells.support.label(variable[foreign[term]]))
    if joined.any():
        reason = (
            f"a term or the support joins the outcomes of `{radial.span.excerpt}` to others, so "
            "their shape is not used"
        )
        ctx.record(DROP, reason, exact=False)
    rest = split_average(ctx.symbols, terms.total(~foreign), radial)[1]
    hard = distinct(group[np.isin(terms.symbol, rest.right)])
    plain = split_average(ctx.symbols, terms.total(~foreign & ~np.isin(group, hard)), radial)[0]
    plain += terms.total(foreign) + terms.batch.rows.select(terms.batch.rows.right == 0)

    idle = plain.is_certain and not (ctx.witness and len(shapeless))
    whole = Bound(plain, None) if idle else at_far_ends(ctx, cells, plain)
    total, ways = whole.level, [] if idle else [(scope.ids, whole.far_ends)]
    for number in hard.tolist():
        variables = cells.support.around(distinct(variable[group[term] == number]))[0]
        own = terms.total(group == number)
        found = bound_part(Part(ctx, cells, radial, variables, own, own, own).under(radial))
        total += found.level
        ways.append((variables, found.far_ends))
    known = [(scope.ids.searchsorted(ids), way) for ids, way in ways if way]
    if len(known) == len(ways) and not joined.any():
        mode = np.full(len(scope.ids), np.nan)
        mode[scope.ids.searchsorted(radial.ids)] = radial.mode
        ctx.trace(scope.regime, RaysTrace(radial, mode, known))
    return total


def _quantiles(atoms: Atoms) -> Array:
    """The light atoms come first, where a sum keeps their weights to full precision."""
    sums = np.sort(atoms.weights).cumsum()
    result: Array = sums / sums[-1]
    return result
