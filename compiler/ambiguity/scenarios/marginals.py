"""Under marginal laws or balls, with any dependence, each marginal is at its worst apart.

In: integrands that are a maximum of pieces b_k + sum_j f_kj(z_j), where each group z_j of outcomes
has finite supports or balls of its own.
Out: a split of each b_k into c_kj, and for each group the worst case of max_k f_kj(z_j) + c_kj.
Formula: the least sum_j sup E[max_k f_kj + c_kj] over the splits with sum_j c_kj = b_k.
Theorem: Meilijson and Nadas, Convex majorization with an application to the length of critical
paths.
Exact when: the pieces are sums over the groups, which is checked. Given the piece, the groups may
be coupled at will.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.forms import random_atoms
from droc.algebra.graph import chain_edges, components, footprint
from droc.algebra.pieces import multiply_out
from droc.ambiguity.scenarios.coupling import CouplingTrace
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array, max_by, offsets
from droc.ir.expr import SHIFT, Expr
from droc.ir.sets import FiniteSupport, Regime
from droc.ir.symbols import Symbols
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.geometry.support import Support, box_constraints
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope

_KINDS = "scenarios", "wasserstein"
_SEVERAL = -2


@dataclass(frozen=True, eq=False)
class _Groups:
    support: Support
    number: Array  # by symbol: the group of each outcome and probability, and else -1

    def of_terms(self, symbols: Symbols, right: Array) -> Array:
        """The group of each symbol; -1 for the number 1, or `_SEVERAL`."""
        term, variable = footprint(symbols, Expr.units(right << SHIFT))
        group = self.number[variable]
        found = max_by(term, group, len(right), -1).astype(np.int64)
        found[term[(group != found[term]) | (group < 0)]] = _SEVERAL
        return found


@rule(
    "one worst case for each marginal",
    "Meilijson and Nadas, Convex majorization with an application to the length of critical paths",
    r"\min_{\sum_j c_{kj} = b_k} \sum_j \sup \mathbb{E}[\max_k f_{kj}(z_j) + c_{kj}]",
)
def separate_marginals(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    symbols, structures = ctx.symbols, scope.structures
    if len(structures) < 2 or any(own.kind not in _KINDS for own in structures):
        return Declined()
    groups = _groups(symbols, scope)
    if len({int(groups.number[own.ids[0]]) for own in structures}) < 2:
        return Declined()
    if any(a.is_op(INDICATOR) and a.param.in_fact for a in random_atoms(symbols, integrands)):
        return Declined()  # the cells that such a fact rules out may span several groups
    joint = integrands.select(groups.of_terms(symbols, integrands.right) == _SEVERAL)
    most = limits.PIECES * integrands.size
    opened = multiply_out(symbols, joint, most, lambda i: groups.of_terms(symbols, i) == _SEVERAL)
    if opened is None or (groups.of_terms(symbols, opened[1].right) == _SEVERAL).any():
        return Declined()
    parent, pieces = opened
    if ctx.witness and pieces.left[pieces.right != 0].any():
        return Declined()
    sizes = [float(len(own.points)) for own in scope.every(FiniteSupport)]
    if len(sizes) == len(structures) and np.prod(sizes) * joint.size <= sum(sizes) * len(parent):
        return Declined()  # listing the combinations is no larger
    condition = "no fact joins the marginals, and each piece is a sum over them"
    return exact(condition, _bound, ctx, scope, groups, integrands - joint, parent, pieces)


def _groups(symbols: Symbols, scope: Scope) -> _Groups:
    """Outcomes are joined by structures and by the support. Those with no structure are one."""
    ids, structures = scope.ids, scope.structures
    support = Support.of(symbols, ids, [*scope.support, *scope.implied])
    members = [own.ids for own in structures]
    which = np.arange(len(members)).repeat([len(own) for own in members])
    edges = np.hstack([chain_edges(which, np.concatenate(members)), [ids, support.label(ids)]])
    label = components(len(ids), *ids.searchsorted(edges))
    has_structure = np.isin(label, label[np.isin(ids, np.concatenate(members))])
    number = np.full(symbols.count, -1)
    number[ids] = np.unique(np.where(has_structure, label, -1), return_inverse=True)[1]
    for own in scope.every(FiniteSupport):
        number[own.probabilities] = number[own.ids[0]]
    return _Groups(support, number)


def _bound(
    ctx: Context, scope: Scope, groups: _Groups, apart: Expr, parent: Array, pieces: Expr
) -> Expr:
    symbols, count, size = ctx.symbols, apart.size, int(groups.number.max()) + 1
    of_apart, of_pieces = (groups.of_terms(symbols, own.right) for own in (apart, pieces))
    total, levels = apart.select(of_apart < 0), pieces.select(of_pieces < 0)
    counts = np.bincount(parent)
    # A row with fewer pieces than another repeats its last.
    table = offsets(counts)[:-1, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    if len(parent) == count:
        shares, masses, total = Expr.zeros(size, count), None, total + levels
    else:
        shares = ctx.variable(size, len(parent))
        masses = ctx.at_most_zero(levels - shares.sum(axis=0))
    scopes = [_within(ctx, scope, groups, group) for group in range(size)]
    parts = [pieces.select(of_pieces == group) for group in range(size)]
    for group, (own, part) in enumerate(zip(scopes, parts, strict=True)):
        largest = build.largest(symbols, (part + shares[group]).take(table))
        total += bound_over_family(ctx, largest + apart.select(of_apart == group), own)
    ctx.trace(scope.regime, CouplingTrace(scope.ids, scopes, parts, masses))
    return total


def _within(ctx: Context, scope: Scope, groups: _Groups, group: int) -> Scope:
    """One group as a block of its own, whose copy of the regime keeps its traces apart."""
    support, ids = groups.support, scope.ids[groups.number[scope.ids] == group]
    structures = tuple(own for own in scope.structures if groups.number[own.ids[0]] == group)
    # A finite support reads only constraints that are about it alone.
    parts = [own.ids for own in structures if isinstance(own, FiniteSupport)]
    parts.append(np.setdiff1d(ids, np.concatenate([ids[:0], *parts])))
    box = [c for own in parts for c in box_constraints(ctx.symbols.expr(own), *support.box(own))]
    regime = replace(scope.regime) if ctx.witness else scope.regime
    # The facts about means are dualised already, and no other regime's terms are left.
    block = replace(scope.block, ids=ids, root=Regime(scope.regime.span))
    return Scope(block, regime, ids, (*box, *support.around(ids)[1]), structures)
