"""A weighted sum of CVaRs of one loss needs one maximum, with a piece for each level.

In: terms w_k CVaR(X, eps_k) in one worst case, with positive weights and falling tails.
Out: a certain part and an integrand, as for one CVaR. A sum of hinges would have 2^K pieces.
Formula: the least sum_k (eps_k - eps_k+1) s_k + E[max(0, max_k c_k X - s_k)], where c_k is the sum
of w_j / eps_j over j <= k. Piece k gets the mass eps_k - eps_k+1, in the order of the losses.
Theorem: the thresholds of CVaRs may be taken in the order of their tails.
Exact when: always.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.forms import multiples
from droc.atoms.risk import CVAR
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.passes.blocks import blocks_of
from droc.passes.context import Context
from droc.passes.rule import identity

_FEWEST = 3  # two hinges multiply out to hardly more


def merge_cvars(ctx: Context, measures: Expr) -> tuple[Expr, Expr, Expr]:
    """The certain parts and the integrands of the sums that it takes, and the other measures."""
    symbols, count = ctx.symbols, measures.size
    certain = integrands = Expr.zeros(count)
    terms = symbols.is_op(measures.right, CVAR).nonzero()[0]
    terms = terms[np.bincount(measures.row[terms])[measures.row[terms]] >= _FEWEST]
    if not len(terms):
        return certain, integrands, measures
    ids, place = np.unique(measures.right[terms], return_inverse=True)
    atoms = [atom.restricted(own) for atom, own in symbols.by_atom(ids)]
    given, tails = (Expr.concat([atom.args[k] for atom in atoms]) for k in (0, 1))
    number, factor, losses = multiples(given)
    number, factor, eps = number[place], factor[place], tails.constant[place]
    keys = np.array([measures.row[terms], number, np.sign(factor)], dtype=np.int64)
    sums, which = np.unique(keys, axis=1, return_inverse=True)
    is_left = np.ones(len(measures.val), dtype=bool)
    for k in (np.bincount(which) >= _FEWEST).nonzero()[0].tolist():
        own, (row, loss, sign) = which == k, sums[:, k].tolist()
        if sign and _has_point_masses(ctx, losses[loss].flat):
            weights = measures.val[terms[own]] * np.abs(factor[own])
            a, b = _one_maximum(ctx, losses[loss].flat * sign, weights, eps[own])
            certain += a.scatter(np.array([row]), count)
            integrands += b.scatter(np.array([row]), count)
            is_left[terms[own]] = False
    return certain, integrands, measures.select(is_left)


def _has_point_masses(ctx: Context, loss: Expr) -> bool:
    """The rules of shapes and densities integrate each hinge on its own."""
    return all(r.has_point_masses for b in blocks_of(ctx.model, loss) for r in b.root.walk())


@identity(
    "a sum of CVaRs as one maximum",
    "the thresholds may be taken in the order of the tails",
    r"\min_s \sum_k (\epsilon_k - \epsilon_{k+1}) s_k + \mathbb{E}[\max_k (c_k X - s_k)_+]",
    "the CVaRs are of one loss, and their weights are positive",
)
def _one_maximum(ctx: Context, loss: Expr, weights: Array, tails: Array) -> tuple[Expr, Expr]:
    levels, place = np.unique(-tails, return_inverse=True)
    slopes = np.bincount(place, weights / tails).cumsum()
    # In the units of the loss, as the threshold of a single CVaR is.
    shifts = ctx.variable(len(levels)) * slopes
    pieces = Expr.concat([Expr.zeros(1), loss * slopes - shifts])
    certain = (shifts * np.diff(levels, append=0)).sum()
    return certain.flat, build.largest(ctx.symbols, pieces.reshape(1, pieces.size))
