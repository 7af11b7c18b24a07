"""Distributions that evidently belong to an ambiguity set, which spare it a test for emptiness."""

import numpy as np

from droc.algebra.points import holds, holds_at, values_and_noise
from droc.algebra.substitution import first_arguments
from droc.atoms.risk import E
from droc.ir.arrays import Array, positions
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, RandomBlock, Regime
from droc.ir.symbols import DISTRIBUTION, Symbols
from droc.passes import registry
from droc.passes.analysis.covariance import mean_and_covariance
from droc.passes.context import Context
from droc.passes.rule import Match, first_match
from droc.passes.scope import Scope


def has_evident_member(ctx: Context, block: RandomBlock) -> bool:
    symbols, root, scope = ctx.symbols, block.root, Scope.of(block)
    if root.regimes or root.unknowns or root.auxiliaries:
        return False
    if isinstance(first_match(ctx, registry.rules("member", root.structures), scope), Match):
        return True
    if scope.only() and not root.support and mean_and_covariance(symbols, root, block.ids):
        return True
    if (law := _candidate(block)) is None:
        return False
    used = law.points if law.possible.all() else law.points[law.possible]
    try:
        if not all(holds_at(symbols, fact, block.ids, used).all() for fact in root.support):
            return False
    except DrocError:  # a fact has no value there
        return False
    found = slacks_under(symbols, Expr.concat([fact.expr for fact in root.moments]), law)
    if found is None:
        return False
    ends = np.cumsum([fact.expr.size for fact in root.moments], dtype=np.int64)
    slacks, noises = (np.split(part, ends, axis=1) for part in found)
    return all(
        holds(fact.cone, slack, noise).all()
        for fact, slack, noise in zip(root.moments, slacks, noises, strict=False)
    )


def slacks_under(symbols: Symbols, facts: Expr, law: FiniteSupport) -> tuple[Array, Array] | None:
    """The facts' values under a fixed law and their round-off, each as one row; None if unknown."""
    assert law.weights is not None
    atoms = symbols.closure(facts.symbols(), lambda ids: symbols.depends[ids] == DISTRIBUTION)
    means = np.sort(np.concatenate([law.ids[:0], *(a.ids for a in atoms if a.is_op(E))]))
    operands = first_arguments(symbols, means)
    inside = symbols.closure(operands.symbols())
    if any(symbols.varies_with(arg) & DISTRIBUTION for atom in inside for arg in atom.args):
        return None
    if any(not atom.is_op(E) and not atom.op.has_values for atom in atoms):
        return None
    try:
        values, errors = values_and_noise(symbols, operands, law.ids, law.points)
        point = np.append(law.weights @ values, law.weights[: len(law.probabilities)])
        ids = np.append(means, law.probabilities)
        slack, noise = values_and_noise(symbols, facts, ids, point[None])
    except DrocError:  # a fact has no value there
        return None
    at = positions(means, facts.right)
    inherited = np.abs(facts.val) * np.append(law.weights @ errors, 0)[at]
    return slack, noise + np.bincount(facts.row, inherited, facts.size)


def is_centred(regime: Regime) -> bool:
    """Whether each structure is a shape about the origin, so that all the mass may lie there."""
    centres = (own.shape_centre() for own in regime.structures)
    return all(centre is not None and not centre.any() for centre in centres)


def _candidate(block: RandomBlock) -> FiniteSupport | None:
    """All mass at the centre, or else what the only structure offers."""
    ids, structures = block.ids, block.root.structures
    if is_centred(block.root):
        return FiniteSupport.weighted(ids, np.zeros((1, len(ids))), np.ones(1), block.span)
    law = structures[0].member() if len(structures) == 1 else None
    return law if law and np.array_equal(law.ids, ids) else None
