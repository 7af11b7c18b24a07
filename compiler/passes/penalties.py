"""Nature pays for the distance of its distribution, in place of staying within a ball.

In: integrands f, each with terms -k D(P), where D is a divergence or a Wasserstein distance to the
power of its order, and the weight k is not negative.
Out: the dual of the ball of D, with its multiplier at most k and no term for a radius.
Formula: sup_P E[f] - k D(P) = sup {E[f] - k t : D(P) <= t}.
Theorem: Long, Sim and Zhou, Robust satisficing.
Exact when: the worst case over the ball is.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.intervals import signs
from droc.atoms.functions import POWER
from droc.ir.arrays import Array
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.penalties import DISTANCE, DivergenceCost, TransportCost
from droc.ir.sets import RandomBlock
from droc.ir.symbols import Application, Symbols
from droc.passes.analysis.slater import check_means
from droc.passes.blocks import blocks_of, by_block
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.duality.lagrangian import dual_bound
from droc.passes.rule import identity
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class _Penalty:
    block: RandomBlock
    cost: TransportCost | DivergenceCost
    weight: Expr


def is_penalty(symbols: Symbols, ids: Array) -> Array:
    """Whether each symbol is a distance, or a power of a multiple of one."""
    found = symbols.is_op(ids, DISTANCE)
    for k in symbols.is_op(ids, POWER).nonzero()[0].tolist():
        base = symbols.atom_of(ids[k]).restricted(ids[k : k + 1]).args[0]
        found[k] = len(base.val) == 1 and symbols.is_op(single_terms(base)[1], DISTANCE).any()
    return found


def worst_net_of(ctx: Context, integrands: Expr, penalties: Expr) -> Expr:
    """A convex bound on the worst case of each mean plus its terms in `penalties`."""
    if not len(penalties.val):
        return worst_expectation(ctx, integrands)
    plain, penalised = (penalties.counts == 0).nonzero()[0], penalties.counts.nonzero()[0]
    total = worst_expectation(ctx, integrands.take(plain)).scatter(plain, integrands.size)
    bounds = [_penalised(ctx, integrands[k].flat, penalties[k].flat) for k in penalised.tolist()]
    return total + Expr.concat(bounds).scatter(penalised, integrands.size)


@identity(
    "a penalty in place of a ball",
    "Long, Sim and Zhou, Robust satisficing",
    r"\sup_P \mathbb{E}[f] - k D(P) = \sup \{\mathbb{E}[f] - k t : D(P) \le t\}",
    "its weight is not negative",
)
def _penalised(ctx: Context, integrand: Expr, terms: Expr) -> Expr:
    _, ids, weights = (-terms).coefficients()
    penalties = [_read(ctx, ids[k : k + 1], weights[k].flat) for k in range(len(ids))]
    losses, total = dict(by_block(ctx.model, integrand)), Expr.zeros(1)
    for block in dict.fromkeys(penalty.block for penalty in penalties):
        loss = losses.get(block, Expr.zeros(1))
        total += _over_block(ctx, block, loss, [own for own in penalties if own.block is block])
        integrand -= loss
    return total + worst_expectation(ctx, integrand)


def _read(ctx: Context, symbol: Array, weight: Expr) -> _Penalty:
    symbols, power = ctx.symbols, 1.0
    atom = symbols.atom_of(symbol[0]).restricted(symbol)
    if atom.is_op(POWER):
        base, power = atom.args[0], atom.param
        weight = weight * (base.val[0] ** power if base.val[0] > 0 or power % 1 == 0 else np.nan)
        atom = symbols.atom_of(base.right[0])
    _check(ctx, atom, weight, power)
    return _Penalty(blocks_of(ctx.model, atom.args[0])[0], atom.param, weight)


def _check(ctx: Context, distance: Application, weight: Expr, power: float) -> None:
    name, span, notes = blame(distance, ctx.span)
    if power != (wanted := distance.param.power):
        how = "raised to no power" if wanted == 1 else f"raised to the power {wanted:g}, its order"
        hint = None if wanted == 1 else f"write k*{name.strip('`')}^{wanted:g}"
        raise NoRuleError(f"as a penalty, {name} must be {how}", span, hint, notes)
    if signs(ctx.symbols, weight).item() <= 0:
        raise ModelError(
            f"{name} must count against nature, with a weight that is known not to be negative",
            span,
            "subtract it from a loss or add it to a gain; declare a weight as `var k >= 0`",
            notes,
        )


def _over_block(ctx: Context, block: RandomBlock, loss: Expr, penalties: list[_Penalty]) -> Expr:
    check_means(ctx, block, loss)
    root, linear, balls = block.root, Expr.zeros(1), []
    for penalty in penalties:
        if isinstance(cost := penalty.cost, TransportCost):
            balls.append(cost.priced(penalty.weight))
        elif cost.root is not block.root:
            raise NoRuleError("a divergence has no value on another support", ctx.span)
        else:
            root = replace(root, moments=[*root.moments, *cost.facts])
            linear -= penalty.weight * cost.bound
    scope = Scope.of(block if root is block.root else replace(block, root=root))
    structures = sorted([*balls, *scope.structures], key=lambda own: own.rank)
    bound = dual_bound(ctx, loss, replace(scope, structures=tuple(structures)), linear)
    if root in ctx.traces:
        ctx.traces[block.root] = ctx.traces.pop(root)
    return bound
