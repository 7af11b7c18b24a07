"""Setting apart the facts about deviations from a mean that no fact fixes."""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import variables_of
from droc.algebra.substitution import substitute
from droc.ambiguity.uncertain_mean.structure import UncertainMean
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, zero
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import DISTRIBUTION, OUTCOME, Symbols
from droc.passes.chance.facts import firm_terms
from droc.passes.standardise.blocks import standardise
from droc.passes.standardise.means import fixed_means, read_means


def set_apart(symbols: Symbols, variables: dict[str, Array], raw: Array, root: Regime) -> None:
    """Move the central facts of a set of moments to a structure, if their mean is uncertain.

    Any other set stays as it is. Standardising then refuses a moment about an uncertain mean.
    """
    if root.regimes or root.structures or root.unknowns:
        return
    central = [fact for fact in root.moments if _is_central(symbols, raw, fact)]
    others = [fact for fact in root.moments if fact not in central]
    rows = Expr.concat([fact.expr for fact in central])
    if not (others or root.support) or not _has_open_mean(symbols, raw, root, rows):
        return
    span, has_spread = central[0].span or root.span, np.isin(raw, variables_of(symbols, rows))
    no_mean = replace(zero(build.expectation(symbols, symbols.expr(raw))), span=span)
    inner = Regime(root.span, moments=[*central, no_mean])
    deviations = standardise(symbols, variables, raw, inner, root.span, None)
    # A spread of zero confines the outcomes, and so may a lower bound on it within a support.
    has_lower_bound = any(len(firm_terms(symbols, fact)) for fact in inner.moments)
    has_gaps = inner.support or inner.implied or has_lower_bound and root.support
    root.moments = others
    root.structures.append(
        UncertainMean(raw, deviations, deviations.scale, has_spread, not has_gaps, span)
    )


def _is_central(symbols: Symbols, raw: Array, fact: Constraint) -> bool:
    """Whether adding a constant to the outcomes changes nothing."""
    shift = symbols.variable(len(raw), depends=DISTRIBUTION)
    shifted = substitute(symbols, fact.expr, raw, symbols.expr(raw) + shift)
    return not np.isin(shift.right, variables_of(symbols, shifted)).any()


def _has_open_mean(symbols: Symbols, raw: Array, root: Regime, rows: Expr) -> bool:
    ids, values = fixed_means(symbols, rows, read_means(symbols, raw, root))
    atoms = symbols.closure(substitute(symbols, rows, ids, Expr.of(values)).symbols())
    return any((symbols.depends[atom.ids] == OUTCOME | DISTRIBUTION).any() for atom in atoms)
