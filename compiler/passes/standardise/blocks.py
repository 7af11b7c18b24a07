"""Restating a block's facts in centred and scaled outcomes, with the fixed means put in."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.algebra.curvature import curvature
from droc.algebra.quadratics import is_affine, variables_of
from droc.algebra.substitution import substitute
from droc.atoms.risk import E
from droc.ir.arrays import Array
from droc.ir.atom import CONCAVE
from droc.ir.constraints import Constraint
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, RandomBlock, Regime, Standardisation
from droc.ir.source import Span
from droc.ir.symbols import DISTRIBUTION, OUTCOME, Application, Symbols
from droc.ir.tolerances import LAST_DIGITS
from droc.passes.cones.convexity import blame, check_constraint
from droc.passes.standardise.implied_supports import add_implied_supports, drop_settled_facts
from droc.passes.standardise.means import about_means_only, fixed_means, read_means, recentred
from droc.passes.standardise.ranges import drop_implied_bounds, set_ranges
from droc.passes.standardise.rounded_facts import (
    reconcile_means,
    with_semidefinite_covariance,
    without_negative_spreads,
)
from droc.passes.standardise.units import centre_and_scale
from droc.passes.standardise.unknowns import UnknownUnits


def standardise(
    symbols: Symbols,
    variables: dict[str, Array],
    raw: Array,
    root: Regime,
    span: Span,
    scale: Array | None,
) -> RandomBlock:
    """The facts are rewritten in place, from the outcomes `raw` to new ones."""
    reconcile_means(symbols, raw, root, [])
    unknowns = UnknownUnits(symbols, root)
    centre, guessed = centre_and_scale(symbols, raw, unknowns.typical(root))
    scale = guessed if scale is None else scale
    block = RandomBlock(variables, symbols.allocate(len(raw), OUTCOME), centre, scale, root, span)
    symbols.offset[block.ids] = np.abs(centre) / scale
    takes_any_support = all(regime.takes_any_support for regime in root.walk())
    for regime in root.walk():
        _restate(symbols, raw, block, regime)
        _replace_by_moments(symbols, regime)
        drop_settled_facts(symbols, regime)
        _check(symbols, regime)
        if takes_any_support:
            add_implied_supports(symbols, block.ids, regime)
    unknowns.apply()
    set_ranges(symbols, block.ids, root)
    _check_supports(symbols, root, [])
    for regime in root.walk() if takes_any_support else []:
        drop_implied_bounds(symbols, block.ids, regime)
    return block


def in_users_units(symbols: Symbols, block: RandomBlock) -> Expr:
    return symbols.expr(block.ids) * block.scale + block.centre


def _restate(symbols: Symbols, raw: Array, block: RandomBlock, regime: Regime) -> None:
    outcomes = in_users_units(symbols, block)
    change = Standardisation(raw, block, lambda expr: substitute(symbols, expr, raw, outcomes))
    means = read_means(symbols, raw, regime)
    plain = [fact for fact in regime.moments if about_means_only(symbols, fact)]
    others = [fact for fact in regime.moments if fact not in plain]
    _rewrite(regime.support + plain, lambda e: _cleaned(change.expr(e), e))
    regime.structures = [own.standardised(change) for own in regime.structures]
    equations = means.equations * np.append(block.scale, 1)
    equations[:, -1] += means.equations[:, :-1] @ block.centre
    lower, upper = ((end - block.centre) / block.scale for end in (means.lower, means.upper))
    standard = replace(means, ids=block.ids, lower=lower, upper=upper, equations=equations)
    regime.mean = standard.fixed
    finite = np.concatenate([raw[:0], *(own.ids for own in block.root.every(FiniteSupport))])
    uncentred = np.intersect1d(finite, block.ids[block.centre == 0])

    def about_the_mean(facts: Expr) -> Expr:
        ids, values = fixed_means(symbols, facts, means)
        old, new = np.append(raw, ids), Expr.concat([outcomes, Expr.of(values)])
        facts = substitute(symbols, facts, old, new)
        return _cleaned(recentred(symbols, facts, standard, uncentred), facts)

    written = [fact.expr for fact in others]
    _rewrite(others, about_the_mean)
    for fact, before in zip(others, written, strict=True):
        fact.expr = without_negative_spreads(symbols, fact, before.constant)
        fact.expr = with_semidefinite_covariance(symbols, fact, before.constant, means.fixed)


def _replace_by_moments(symbols: Symbols, regime: Regime) -> None:
    for own in list(regime.structures):
        if (facts := own.as_moments(symbols, regime)) is not None:
            regime.moments += [replace(fact, span=own.span) for fact in facts]
            regime.structures.remove(own)


def _rewrite(facts: list[Constraint], change: Callable[[Expr], Expr]) -> None:
    """All the facts as one batch, so that they keep sharing their atoms."""
    if facts:
        changed = change(Expr.concat([fact.expr for fact in facts]))
        for fact, expr in zip(
            facts, changed.split([fact.expr.size for fact in facts]), strict=True
        ):
            fact.expr = expr


def _cleaned(after: Expr, before: Expr) -> Expr:
    """Drop constants that are all that round-off left of a cancellation."""
    noise = LAST_DIGITS * np.abs(before.constant)
    return after.select((after.key != 0) | (np.abs(after.val) > noise[after.row]))


def _check(symbols: Symbols, regime: Regime) -> None:
    def undecided(ids: Array) -> Array:
        return symbols.where(ids, lambda atom: _holds_functionals(symbols, atom))

    for fact in regime.moments:
        for atom in symbols.closure(fact.expr.symbols(), undecided):
            name, span, notes = blame(atom, fact.span)
            if atom.op.is_functional and not atom.is_op(E):
                hint = "compare std with a constant; other facts bound means and probabilities"
                raise NoRuleError(f"{name} cannot stand in a fact in this form", span, hint, notes)
            if (symbols.depends[atom.ids] == OUTCOME | DISTRIBUTION).any():
                raise ModelError(
                    f"{name} is about a mean or an unknown that no fact fixes, so the set is "
                    "not convex",
                    span,
                    "fix the mean with E[z] == mu, or bound the moment about a constant: "
                    "E[(z - m)^2] <= v",
                    notes,
                )
        check_constraint(symbols, fact)


def _holds_functionals(symbols: Symbols, atom: Application) -> bool:
    """False for a plain mean, and for an atom of outcomes alone."""
    if atom.op.is_functional and not atom.is_op(E):
        return True
    return any(symbols.varies_with(arg) & DISTRIBUTION for arg in atom.args)


def _check_supports(symbols: Symbols, regime: Regime, finite: list[int]) -> None:
    """A support must be convex, but on scenarios, where it only rules some out."""
    finite = [*finite, *(i for own in regime.every(FiniteSupport) for i in own.ids.tolist())]
    for fact in regime.support:
        if (
            is_affine(symbols, fact.expr).all()
            or np.isin(variables_of(symbols, fact.expr), finite).all()
        ):
            continue
        check_constraint(symbols, fact)
        if fact.cone.is_linear and not (curvature(symbols, fact.expr) & CONCAVE).all():
            raise ModelError("this support is not convex by the composition rules", fact.span)
    for inner in regime.regimes:
        _check_supports(symbols, inner, finite)
