"""Under unimodality, the extreme distributions are the rays from the mode.

In: integrands f, a convex support, and outcomes that are m + lam x with lam ~ Beta(alpha, gamma).
Out: the transform of f is at most the bound, at every endpoint in the support. Groups of outcomes
that no term and no constraint joins are bounded separately, and `table.py` picks the rule for each.
Theorem: Van Parys, Goulart and Morari, Theorems 1 to 3.
Exact when: no term and no constraint joins an outcome with a mode to one without.
"""

from dataclasses import dataclass

import numpy as np

from droc.ambiguity.unimodal.averages import RULE, holds_mode, split_average
from droc.ambiguity.unimodal.hull import within_hull
from droc.ambiguity.unimodal.margins import rewarded
from droc.ambiguity.unimodal.parts import Bound, Endpoints, Part, at_endpoints, terms_of
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.unimodal.table import bound_part, drop_shape
from droc.ir.arrays import Array, distinct
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals, Rays
from droc.passes.context import Context
from droc.passes.elimination.coefficients import lift_factors
from droc.passes.rule import Declined, Rule, Verdict, exact
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class RaysTrace:
    """Each group recovers some columns of the endpoints, overwriting those of earlier groups."""

    radial: Unimodality
    mode: Array  # NaN for an outcome that has none
    groups: list[tuple[Array, Endpoints]]

    def recover(self, duals: Duals, mass: float) -> Rays:
        """Any joint law of the groups' endpoints will do: this one pairs their quantiles."""
        radial, found = self.radial, [endpoints(duals) for _, endpoints in self.groups]
        ends = [_quantiles(atoms) for atoms in found]
        cuts = np.unique(np.concatenate([[0.0, 1.0], *ends]))
        points = np.tile(self.mode, (len(cuts) - 1, 1))
        for (columns, _), atoms, upto in zip(self.groups, found, ends, strict=True):
            order = atoms.weights.argsort()
            points[:, columns] = atoms.points[order[upto.searchsorted(cuts[1:])]][:, columns]
        escapes = any(atoms.escapes for atoms in found)
        return Rays(np.diff(cuts), points, self.mode, radial.alpha, radial.gamma, escapes)


def _along_rays(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    radial = scope.first(Unimodality)
    if radial is None or not scope.only(Unimodality):
        return Declined()
    scope = within_hull(ctx, scope)
    condition = "the support is convex, so a ray lies in it if both its ends do"
    return exact(condition, lambda: _bound(ctx, rewarded(ctx, integrands, scope), scope, radial))


RULES = (Rule(RULE, _along_rays),)


def _bound(ctx: Context, integrands: Expr, scope: Scope, radial: Unimodality) -> Expr:
    cells, count = scope.cells(ctx), integrands.size
    covers_all = len(radial.ids) == len(scope.ids)
    if not holds_mode(ctx.symbols, scope, radial) or not covers_all and cells.support_is_empty():
        return ctx.variable(count)  # the support holds no ray, so any level is a bound
    easy, levels = np.zeros(0, dtype=np.int64), Expr.zeros(count)
    if covers_all and not ctx.witness:
        averaged, rest = split_average(ctx.symbols, integrands, radial)
        if len(easy := (rest.counts == 0).nonzero()[0]):
            levels = at_endpoints(ctx, cells, averaged.take(easy)).level.scatter(easy, count)
    hard = np.delete(np.arange(count), easy)
    found = [_bound_row(ctx, integrands.part(k, k + 1), scope, radial) for k in hard.tolist()]
    return levels + Expr.concat(found).scatter(hard, count)


def _bound_row(ctx: Context, row: Expr, scope: Scope, radial: Unimodality) -> Expr:
    cells = scope.cells(ctx)
    terms = terms_of(ctx, cells, row)
    terms = terms_of(ctx, cells, lift_factors(terms.job, terms.batch).rows)
    group, (term, variable) = terms.groups[0], terms.variables
    shapeless = cells.support.label(np.setdiff1d(scope.ids, radial.ids))
    foreign = np.isin(group, group[term[np.isin(cells.support.label(variable), shapeless)]])
    joined = np.isin(cells.support.label(radial.ids), cells.support.label(variable[foreign[term]]))
    rest = split_average(ctx.symbols, terms.total(~foreign), radial)[1]
    hard = distinct(group[np.isin(terms.symbol, rest.right)])
    plain = split_average(ctx.symbols, terms.total(~foreign & ~np.isin(group, hard)), radial)[0]
    plain += terms.total(foreign) + terms.batch.rows.select(terms.batch.rows.right == 0)

    idle = plain.is_certain and not (ctx.witness and len(shapeless))
    if joined.any():
        reason = (
            f"a term or the support joins the outcomes of `{radial.span.excerpt}` to others, so "
            "their shape is not used"
        )
        whole = drop_shape(ctx, cells, plain, reason)
    else:
        whole = Bound(plain, None) if idle else at_endpoints(ctx, cells, plain)
    total, groups = whole.level, [] if idle else [(scope.ids, whole.endpoints)]
    for number in hard.tolist():
        variables = cells.support.around(distinct(variable[group[term] == number]))[0]
        own = terms.total(group == number)
        found = bound_part(ctx, Part(ctx, cells, radial, variables, own, own, own).under(radial))
        total += found.level
        groups.append((variables, found.endpoints))
    known = [(scope.ids.searchsorted(ids), recover) for ids, recover in groups if recover]
    if len(known) == len(groups):
        mode = np.full(len(scope.ids), np.nan)
        mode[scope.ids.searchsorted(radial.ids)] = radial.mode
        ctx.trace(scope.regime, RaysTrace(radial, mode, known))
    return total


def _quantiles(atoms: Atoms) -> Array:
    """The light atoms come first, where a sum keeps their weights to full precision."""
    sums = np.sort(atoms.weights).cumsum()
    return np.asarray(sums / sums[-1])
