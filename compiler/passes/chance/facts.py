"""The properties of an ambiguity set on which the exact rules rest.

Most need the set to be closed under *pooling*, a mean-preserving contraction that moves a part of
the mass to that part's mean. By Jensen's inequality a convex support and upper bounds on convex
moments allow it. So do exact second moments if a vanishing mass far away can make up for the
variance that pooling removes.
"""

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.curvature import curvature
from droc.algebra.quadratics import affine_rows, is_quadratic, variables_of
from droc.algebra.substitution import first_arguments, unwrap
from droc.atoms.functions import HUBER, INDICATOR, POWER
from droc.atoms.risk import E
from droc.ir.arrays import Array, distinct
from droc.ir.atom import AFFINE, CONCAVE
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock, Regime, Structure
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.cones.convexity import valid_outer_terms
from droc.passes.context import Context
from droc.passes.scope import Scope


def operands(symbols: Symbols, regime: Regime) -> Expr:
    """Everything whose mean a fact is about."""
    facts = Expr.concat([fact.expr for fact in regime.moments])
    means = [atom.ids for atom in symbols.closure(facts.symbols()) if atom.is_op(E)]
    return first_arguments(symbols, distinct(np.concatenate([facts.key[:0], *means])))


def has_confidence_sets(symbols: Symbols, regime: Regime) -> bool:
    return any(a.is_op(INDICATOR) for a in symbols.closure(operands(symbols, regime).symbols()))


def may_have_atoms(symbols: Symbols, block: RandomBlock) -> bool:
    """Whether some fact can hold mass in place."""
    return any(
        regime.support
        or any(own.may_fix_mass for own in regime.structures)
        or has_confidence_sets(symbols, regime)
        for regime in block.root.walk()
    )


def beyond_moments(symbols: Symbols, scope: Scope, *kinds: type[Structure]) -> str | None:
    """None if the facts are a support, expectations and structures of these kinds; else why not."""
    if not scope.only(*kinds):
        others = (own.name for own in scope.structures if not isinstance(own, kinds))
        return f"the set has {next(others, 'regimes')}"
    return "the set has confidence sets" if has_confidence_sets(symbols, scope.regime) else None


def against_pooling(
    ctx: Context, scope: Scope, *kinds: type[Structure], both_ways: bool = False
) -> str | None:
    """Why pooling may leave the set; None if it never does. The caller answers for `kinds`.

    With `both_ways`, mass that is sent far out must go in both directions.
    """
    symbols = ctx.symbols
    if reason := beyond_moments(symbols, scope, *kinds):
        return reason
    for fact in scope.regime.moments:
        firm = firm_terms(symbols, fact)
        if len(firm) and not (
            is_quadratic(symbols, firm).all() and _may_escape(ctx, scope, both_ways)
        ):
            name = f"`{fact.span.excerpt}`" if fact.span else "a fact"
            return f"{name} bounds a spread from below, while other facts bound the tails"
    return None


def firm_terms(symbols: Symbols, fact: Constraint) -> Array:
    """The atoms of the outcomes whose means may move the wrong way when mass is pooled."""
    inside = unwrap(symbols, fact.expr, E)
    bent = (symbols.owner[inside.right] >= 0) & (symbols.depends[inside.right] == OUTCOME)
    if fact.cone.kind is Kind.PSD:
        bent &= ~valid_outer_terms(symbols, Constraint(fact.cone, inside))
    terms = inside.select(bent)
    wanted = CONCAVE if fact.cone.kind is Kind.NONNEGATIVE else AFFINE
    firm = terms.right[(curvature(symbols, terms).ravel() & wanted != wanted)[terms.row]]
    # A mean inside a function of means may have to stay as it is.
    wrapped = inside.right[symbols.depends[inside.right] > OUTCOME]
    inner = [atom.args[0].right for atom in symbols.closure(distinct(wrapped)) if atom.is_op(E)]
    found = distinct(np.concatenate([firm, *inner]))
    return found[symbols.owner[found] >= 0]


def _may_escape(ctx: Context, scope: Scope, both_ways: bool) -> bool:
    """Whether a vanishing mass can add any variance, and change nothing else."""
    symbols = ctx.symbols
    ids = distinct(operands(symbols, scope.regime).right)
    ids = ids[symbols.owner[ids] >= 0]
    quadratic = is_quadratic(symbols, ids)
    if not all(a.op.is_sublinear or a.is_op(HUBER) for a in symbols.closure(ids[~quadratic])):
        return False
    squares, support = ids[quadratic], scope.cells(ctx).support
    variables = variables_of(symbols, symbols.expr(squares))
    if support.is_constrained(variables).any():
        return False
    endless = np.isinf(support.box(variables))
    if endless.all():
        return True
    if both_ways or not endless.any(axis=0).all() or not symbols.is_op(squares, POWER).all():
        return False
    return len(single_terms(first_arguments(symbols, squares))[0]) == len(squares)


def is_quadratic_set(symbols: Symbols, scope: Scope) -> bool:
    """Whether the facts are about first and second moments only."""
    moments = operands(symbols, scope.regime).right
    return scope.only() and not scope.support and bool(is_quadratic(symbols, moments).all())


def apex(ctx: Context, scope: Scope) -> Array | str:
    """A point about which the support and all moments are cones; or else why there is none."""
    symbols, support = ctx.symbols, scope.cells(ctx).support
    atoms = symbols.closure(operands(symbols, scope.regime).symbols())
    if not all(atom.op.is_sublinear for atom in atoms):
        return "a fact bounds a spread other than abs, pos or a norm"
    if any(len(firm_terms(symbols, fact)) for fact in scope.regime.moments):
        return "a fact bounds a spread from below"
    finite = np.isfinite([support.lower, support.upper])
    if support.constraints or (finite.all(axis=0) & (support.lower < support.upper)).any():
        return "the support is no cone, which makes it NP-hard"
    bounded = finite.any(axis=0)
    point = np.where(bounded, np.where(finite[0], support.lower, support.upper), 0.0)
    args = Expr.concat([arg for atom in atoms for arg in atom.args])
    args = args.select(symbols.owner[args.right] < 0)
    values = np.zeros(symbols.count)
    values[0], values[scope.ids] = 1, point
    noise = 1e-10 * args.magnitudes()
    if (np.abs(args.evaluate(values)) > noise).any():
        slopes = affine_rows(args, scope.ids)[:, :-1][:, ~bounded]
        point[~bounded] = np.linalg.lstsq(slopes, -args.evaluate(values))[0]
        values[scope.ids] = point
    if (np.abs(args.evaluate(values)) > noise).any():
        return "the spreads and the support are not cones about one point"
    return point
