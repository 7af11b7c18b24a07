"""Supports that facts about moments imply, such as a variance of 0 or a probability of 1.

A spread of zero leaves the dual no minimiser, and a cell that may hold no mass would still be
reached through its closure. Constraints that hold almost surely see only the support, too.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.boxes import read_box, single_terms, without_monotone
from droc.algebra.curvature import curvature
from droc.algebra.graph import footprint
from droc.algebra.intervals import bounds
from droc.algebra.points import holds
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import first_arguments, unwrap
from droc.atoms.functions import ABS, HUBER, INDICATOR, POWER
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by
from droc.ir.atom import CONVEX
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint, nonnegative, zero
from droc.ir.events import Event, Leaf, negated
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Regime
from droc.ir.symbols import OUTCOME, Symbols
from droc.ir.tolerances import LAST_DIGITS
from droc.passes.analysis.covariance import factorised, second_moments
from droc.passes.analysis.members import slacks_under
from droc.passes.standardise.means import about_means_only


def add_implied_supports(symbols: Symbols, ids: Array, regime: Regime) -> None:
    for fact in regime.moments:
        if about_means_only(symbols, fact):
            continue
        if fact.expr.size > 1 and (found := second_moments(symbols, fact)):
            flat = factorised(found[1])[1]
            if len(flat) and not regime.first(FiniteSupport):
                regime.implied.append(replace(zero(found[0].mapped(flat)), span=fact.span))
        elif fact.cone.is_linear:
            inside = unwrap(symbols, fact.expr, E)
            _certain_events(symbols, regime, fact, inside)
            _vanishing_spreads(symbols, regime, fact, inside)
    regime.moments = [fact for fact in regime.moments if fact.cone.count]
    _drop_impossible_scenarios(symbols, regime)
    if regime.mean is not None and regime.support and not np.isnan(regime.mean).all():
        lower, upper, _ = read_box(symbols, ids, regime.support)
        noise = LAST_DIGITS * (np.abs(regime.mean) + symbols.offset[ids])
        at_an_end = (np.abs([lower, upper] - regime.mean) <= noise).any(axis=0) & (lower < upper)
        if at_an_end.any():
            pinned = zero(symbols.expr(ids[at_an_end]) - regime.mean[at_an_end])
            regime.support.append(replace(pinned, span=regime.span))


def drop_settled_facts(symbols: Symbols, regime: Regime) -> None:
    """With fixed probabilities, drop the facts that hold: their round-off could empty the set."""
    finite = regime.every(FiniteSupport)
    if len(finite) != 1 or (law := finite[0]).weights is None:
        return
    kept = []
    for fact in regime.moments:
        row, variable = footprint(symbols, fact.expr)
        foreign = ~np.isin(variable, np.append(law.ids, law.probabilities))
        is_open = any_by(row, foreign, fact.expr.size)
        if not fact.cone.is_linear:
            is_open[:] = is_open.any()
        own = (~is_open).nonzero()[0]
        cone = fact.cone.times(len(own) // fact.cone.width)
        found = slacks_under(symbols, fact.expr.take(own), law) if len(own) else None
        if found is None or not holds(cone, *found).all():
            kept.append(fact)
        elif is_open.any():
            rest = fact.expr.take(is_open.nonzero()[0])
            kept.append(replace(fact, cone=fact.cone.times(rest.size), expr=rest))
    regime.moments = kept


def _drop_impossible_scenarios(symbols: Symbols, regime: Regime) -> None:
    """A scenario whose probability is bounded by 0 is out of the support."""
    for scenarios in regime.every(FiniteSupport):
        scenarios.possible &= read_box(symbols, scenarios.probabilities, regime.moments)[1] > 0


def _vanishing_spreads(symbols: Symbols, regime: Regime, fact: Constraint, inside: Expr) -> None:
    """E[g] <= 0, for a sum g of convex atoms that are never negative."""
    rows = ((inside.constant == 0) & (inside.counts > 0)).nonzero()[0]
    if not len(rows):
        return
    terms = inside.take(rows)
    if fact.cone.kind is Kind.ZERO:
        terms = terms * -np.sign(terms.val[terms.ptr[:-1]])
    each = Expr.units(terms.key)
    good = (
        (terms.val < 0)
        & (symbols.depends[terms.right] == OUTCOME)
        & (symbols.owner[terms.right] >= 0)
    )
    good &= (bounds(symbols, each)[0] >= 0) & (curvature(symbols, each) & CONVEX != 0)
    spent = np.bincount(terms.row, ~good, len(rows)) == 0
    if not spent.any():
        return
    atoms = np.unique(terms.take(spent.nonzero()[0]).right)
    sharp = symbols.where(
        atoms, lambda a: a.is_op(ABS, HUBER) or a.is_op(POWER) and a.param % 2 == 0
    )
    centred = first_arguments(symbols, atoms[sharp])
    flat = is_affine(symbols, centred)
    sharp[sharp] = flat
    found = zero(centred.take(flat.nonzero()[0])), nonnegative(-symbols.expr(atoms[~sharp]))
    regime.support += [replace(support, span=fact.span) for support in found if support.cone.count]
    fact.expr = fact.expr.take(np.delete(np.arange(fact.expr.size), rows[spent]))
    fact.cone = fact.cone.times(fact.expr.size)


def _certain_events(symbols: Symbols, regime: Regime, fact: Constraint, inside: Expr) -> None:
    """P[event] >= 1 or P[event] <= 0, where what is left is convex."""
    rows, ids, factor = single_terms(inside)
    level = -inside.constant[rows] / factor
    is_equality = fact.cone.kind is Kind.ZERO
    always = (level == 1) & ((factor > 0) | is_equality)
    never = (level == 0) & ((factor < 0) | is_equality)
    for k in ((always | never) & symbols.is_op(ids, INDICATOR)).nonzero()[0]:
        atom = symbols.atom_of(ids[k]).restricted(ids[k : k + 1])
        leaves = _conjuncts(atom.param.event if always[k] else negated(atom.param.event))
        if leaves and atom.args[1].is_constant and atom.args[1].constant.item() == 1:
            g = atom.args[0].take(np.array([leaf.index for leaf in leaves]))
            g = without_monotone(symbols, g * np.array([leaf.sign for leaf in leaves]))
            convex = (curvature(symbols, g) & CONVEX).nonzero()[0]
            if len(convex):
                regime.support.append(replace(nonnegative(-g.take(convex)), span=fact.span))


def _conjuncts(event: Event) -> list[Leaf]:
    """The comparisons that the event implies outright."""
    if isinstance(event, Leaf):
        return [event]
    return [leaf for part in event.parts for leaf in _conjuncts(part)] if event.every else []
