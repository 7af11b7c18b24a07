"""The means that a set allows, which are those of its facts without the central ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from droc.algebra.build import fingerprint
from droc.algebra.quadratics import variables_of
from droc.algebra.substitution import first_arguments, substitute
from droc.ambiguity.uncertain_mean.reading import mean_in
from droc.ambiguity.uncertain_mean.structure import UncertainMean
from droc.atoms.risk import E
from droc.ir.arrays import Array, distinct
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.recovery.reading import Reading
from droc.passes.rule import Declined, Verdict, conservative, exact
from droc.passes.scope import Scope
from droc.passes.standardise.means import read_means

_T = TypeVar("_T")
_PRECISE = 1e-9


def is_about_means(symbols: Symbols, fact: Constraint) -> bool:
    atoms = symbols.closure(fact.expr.symbols())
    return not any((symbols.depends[atom.ids] & OUTCOME).any() for atom in atoms)


def as_support(symbols: Symbols, fact: Constraint) -> Constraint:
    """A fact about means, with the outcomes in their place."""
    means = [atom.ids for atom in symbols.closure(fact.expr.symbols()) if atom.is_op(E)]
    ids = distinct(np.concatenate([fact.expr.key[:0], *means]))
    return replace(fact, expr=substitute(symbols, fact.expr, ids, first_arguments(symbols, ids)))


def apart(
    ctx: Context, scope: Scope, losses: Expr, condition: str, apply: Callable[[], _T]
) -> Verdict[_T]:
    """The verdict of a rule that lets the mean and the deviation vary independently."""
    (own,) = scope.every(UncertainMean)
    facts = scope.regime.moments
    ties = [*scope.support, *(fact for fact in facts if not is_about_means(ctx.symbols, fact))]
    if not ties:
        return exact(condition, apply)
    if not own.bounds_spread_of(ctx.symbols, losses):
        return Declined()
    name = f"`{ties[0].span.excerpt}`" if ties[0].span else "a fact"
    return conservative(f"the mean is uncertain, so {name} is applied to the mean alone", apply)


def largest_means(ctx: Context, scope: Scope, affine: Expr) -> Expr:
    return worst_mean(ctx, affine.flat, scope.without(*scope.structures))


def extreme_mean(ctx: Context, scope: Scope, direction: Expr) -> Array | None:
    """A mean at which an affine function without decisions is largest; None if it has no bound."""

    def solved() -> Array | None:
        side = ctx.fork(witness=True)
        found = side.solve(largest_means(side, scope, unit) + 1, tolerance=_PRECISE)
        is_optimal = found.status is Status.OPTIMAL
        return mean_in(Reading(side, found.dual), scope, 1.0) if is_optimal else None

    unit = direction / (direction.magnitudes().max() or 1.0)
    return ctx.cached(("extreme mean", scope.regime, fingerprint(unit)), solved)


def are_bounded(ctx: Context, scope: Scope, losses: Expr) -> bool:
    """Whether the facts bound the mean of each outcome in the losses."""
    ids = variables_of(ctx.symbols, losses)

    def tested() -> bool:
        box, at = read_means(ctx.symbols, scope.ids, scope.regime), scope.ids.searchsorted(ids)
        if np.isfinite([box.lower[at], box.upper[at]]).all():
            return True
        # These directions span the space with non-negative weights.
        side, outcomes = ctx.fork(), ctx.symbols.expr(ids)
        bounds = largest_means(side, scope, Expr.concat([outcomes, -outcomes.sum()]))
        return side.solve(bounds.sum().flat + 1).found

    return ctx.cached(("bounded means", scope.regime, ids.tobytes()), tested)
