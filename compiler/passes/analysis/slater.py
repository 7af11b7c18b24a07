"""Slater's condition: whether one distribution of the set gives every cell and regime some mass.

The dual sees the closure of each cell, and its recession directions. A distribution with mass in
the relative interior can come as near to those as it likes. Without one, the bound may be loose.

In: an ambiguity set, and the events of some losses.
Out: cells and regimes that are shown to have no mass are dropped. One in doubt stays, and the
result is conservative.
Formula: the dual of the loss 0, with a reward for the mass of each cell and regime, and for the
slack of each inequality; `facial_reduction.py` finds the rewards that no distribution earns. If the
facts alone can hold strictly, any point can have mass, and the losses need no test.
Theorem: Shapiro, On duality theory of conic linear problems, section 3.
Exact when: nothing stays in doubt.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.algebra import build
from droc.algebra.intervals import signs
from droc.algebra.points import values_at
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import unwrap
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import E
from droc.ir.arrays import Array
from droc.ir.cones import Kind, unpack_triangle
from droc.ir.constraints import Constraint, nonnegative, zero
from droc.ir.errors import DrocError, LimitError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, RandomBlock, Regime, Structure
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.analysis.covariance import mean_and_covariance
from droc.passes.analysis.facial_reduction import vanishing
from droc.passes.analysis.members import is_centred
from droc.passes.analysis.null_sets import drop_null_set, drop_regime
from droc.passes.analysis.rewards import Rewards
from droc.passes.blocks import blocks_of
from droc.passes.chance.facts import firm_terms
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.geometry.cases import Case
from droc.passes.rule import Verdict, conservative, rule
from droc.passes.scope import Scope

_MOST_REDUCTIONS = 6
_INSIDE = 1e-6  # the slack, as a share of its terms, from which a point is evidently inside


@dataclass(frozen=True)
class Mass:
    """Where the facts of a set allow mass."""

    everywhere: bool  # any point of the support can have mass
    in_doubt: bool  # a cell or a regime that is kept may have none
    is_proven: bool = True  # what has no mass was shown to have none, by a linear program


@rule(
    "keep a cell that may have no mass",
    "Slater's condition",
    r"\exists \mathbb{P} : \mathbb{P}[\operatorname{ri} C] > 0 \quad \forall C",
)
def keep_in_doubt(ctx: Context, block: RandomBlock, consequence: str) -> Verdict[None]:
    doubt = f"the facts about {block.names} can only just be met"
    if own := _untested(block):
        doubt = f"nothing tells where {own.name} lets {block.names} have mass"
    return conservative(f"{doubt}, so {consequence}", lambda: None)


def check_means(ctx: Context, block: RandomBlock, losses: Expr) -> None:
    """Call before taking the worst case of the losses' means."""
    symbols = ctx.symbols
    has_events = bool(len(_events(symbols, losses)))
    if not has_events and not any(_has_parts(symbols, regime) for regime in block.root.walk()):
        return
    mass = _mass(ctx, block)
    in_doubt = mass.in_doubt
    if not mass.everywhere and not in_doubt:
        if not all(_allows_merging(symbols, regime) for regime in block.root.walk()):
            in_doubt = has_events or any(_states_events(symbols, r) for r in block.root.walk())
        elif has_events:
            is_testable = mass.is_proven and all(own.has_point_masses for own in _structures(block))
            in_doubt = not is_testable or _reduce(ctx, block, losses).in_doubt
    if in_doubt:
        keep_in_doubt(ctx, block, "the bound may count a region or a regime that has no mass")


def check_outcomes(ctx: Context, rows: Expr) -> None:
    """Call before requiring the rows on the whole support."""
    for block in blocks_of(ctx.model, rows):
        if (mass := _mass(ctx, block)).in_doubt or not mass.everywhere:
            where = "part of the support, on all of which this is required,"
            keep_in_doubt(ctx, block, f"{where} may have no mass")


def _mass(ctx: Context, block: RandomBlock) -> Mass:
    if _untested(block):
        return Mass(False, True)

    def test() -> Mass:
        if _needs_no_test(ctx.symbols, block):
            return Mass(True, False)
        mass = _reduce(ctx, block, None)
        if mass.everywhere and _may_be_at_least_spread(ctx, block):
            return Mass(False, False, is_proven=False)
        return mass

    return ctx.cached(("mass", block), test)


def _may_be_at_least_spread(ctx: Context, block: RandomBlock) -> bool:
    """Whether an equality may hold a kinked term at its least mean, so that one side has no mass.

    Rays are not cut at kinks, so for them the equality is tested as an upper bound.
    """

    def relaxed(regime: Regime) -> Regime:
        moments = regime.moments
        if not regime.has_point_masses:
            moments = [part for fact in moments for part in _as_upper_bounds(ctx.symbols, fact)]
        return replace(regime, moments=moments, regimes=[relaxed(r) for r in regime.regimes])

    wider = replace(block, root=relaxed(block.root))
    if all(
        a.moments == b.moments for a, b in zip(wider.root.walk(), block.root.walk(), strict=True)
    ):
        return False
    try:
        return bool(_unrewarded(ctx, wider, None, only_linear=False)[1])
    except (NoRuleError, LimitError):
        return True


def _as_upper_bounds(symbols: Symbols, fact: Constraint) -> list[Constraint]:
    """The fact, with each equality on the mean of a kinked convex term as an upper bound."""
    if fact.cone.kind is not Kind.ZERO:
        return [fact]
    inside = unwrap(symbols, fact.expr, E)
    kinks = inside.select(
        symbols.where(inside.right, lambda a: a.op.is_sublinear or a.op.is_maximum)
    )
    sign = -np.sign(np.bincount(kinks.row, kinks.val, kinks.size))
    if not sign.any():
        return [fact]
    parts = (
        zero(fact.expr.take((sign == 0).nonzero()[0])),
        nonnegative((fact.expr * sign).take(sign.nonzero()[0])),
    )
    return [replace(part, span=fact.span) for part in parts if part.cone.count]


def _structures(block: RandomBlock) -> list[Structure]:
    return [own for regime in block.root.walk() for own in regime.structures]


def _untested(block: RandomBlock) -> Structure | None:
    """A structure that may leave any cell without mass, unseen by the test."""
    others = (own for own in _structures(block) if not own.has_point_masses)
    return next((own for own in others if not own.fills_support()), None)


def _reduce(ctx: Context, block: RandomBlock, losses: Expr | None) -> Mass:
    """Drop what is shown to have no mass, until nothing more is. No losses: test the facts."""
    everywhere = all(own.fills_support() for own in _structures(block))
    for _ in range(_MOST_REDUCTIONS):
        try:
            proven, suspects = _unrewarded(ctx, block, losses, only_linear=False)
            empty = [case for case in suspects if isinstance(case, Case) and case.is_empty]
            if suspects - {None} and not proven and not empty:
                proven = _unrewarded(ctx, block, losses, only_linear=True)[0] - {None}
        except (NoRuleError, LimitError):
            break
        for case in empty:
            drop_null_set(ctx, case.drop)
        dropped = [subject for subject in proven - set(empty) if _drop(ctx, block, subject)]
        if not dropped and not empty:
            return Mass(everywhere and not suspects, bool(suspects - {None}), suspects <= proven)
        everywhere &= not any(isinstance(subject, Case) for subject in dropped)
    return Mass(False, True)


def _unrewarded(
    ctx: Context, block: RandomBlock, losses: Expr | None, only_linear: bool
) -> tuple[set[Hashable], set[Hashable]]:
    """The subjects that are shown to have no mass; and these with those in doubt."""
    side = ctx.fork(witness=True)
    side.attached[Rewards] = rewards = Rewards(losses is None, only_linear)
    rows = Expr.zeros(1) if losses is None else _same_events(side, losses)
    bound = worst_mean(side, rows, Scope.of(block)).sum().flat
    found = vanishing(side, bound, Expr.concat(rewards.multipliers))
    proven = {rewards.subjects[k] for k in found.proven.nonzero()[0]}
    return proven, proven | {rewards.subjects[k] for k in found.doubtful.nonzero()[0]}


def _drop(ctx: Context, block: RandomBlock, subject: Hashable) -> bool:
    if isinstance(subject, tuple):
        drop_null_set(ctx, partial(drop_regime, ctx, *subject))
        return True
    if isinstance(subject, Case) and all(_owns_cells(block, r) for r in block.root.walk()):
        drop_null_set(ctx, subject.drop)
        return True
    return False


def _owns_cells(block: RandomBlock, regime: Regime) -> bool:
    """False where one cell stands for several: for far ends, scenarios or two regimes."""
    shared = regime is not block.root and not regime.moments
    return all(own.owns_cells(shared) for own in regime.structures)


def _same_events(side: Context, losses: Expr) -> Expr:
    """Rows that are zero, but are cut into the same cells as the losses."""
    symbols = side.symbols
    entry, ids, coefficients = losses.coefficients()
    is_event = np.isin(ids, _events(symbols, losses))
    sign = signs(symbols, coefficients)[is_event]
    up, either = side.nonnegative_variable(1), side.variable(1)
    side.add(zero(Expr.concat([up, either])))
    terms = (up * sign + either * (sign == 0)) * symbols.expr(ids[is_event])
    rows = terms.scatter(entry[is_event], losses.size)
    rows += (either * symbols.expr(np.setdiff1d(_events(symbols, losses), ids))).sum()
    return Expr.concat(
        list({build.fingerprint(r): r for r in rows.split([1] * rows.size)}.values())
    )


def _events(symbols: Symbols, expr: Expr) -> Array:
    """The indicators anywhere in the expression that hold no decision."""
    if not any(atom.is_op(INDICATOR) for atom in symbols.atoms):
        return np.zeros(0, dtype=np.int64)
    found = [atom.ids for atom in symbols.closure(expr.symbols()) if atom.is_op(INDICATOR)]
    ids = np.concatenate([np.zeros(0, dtype=np.int64), *found])
    result: Array = ids[symbols.depends[ids] == OUTCOME]
    return result


def _has_parts(symbols: Symbols, regime: Regime) -> bool:
    """Whether the facts themselves make cells, or regimes of unknown weight."""
    if any(r.weight is not None and not r.weight.is_constant for r in regime.regimes):
        return True
    return _states_events(symbols, regime)


def _states_events(symbols: Symbols, regime: Regime) -> bool:
    return bool(len(_events(symbols, Expr.concat([fact.expr for fact in regime.moments]))))


def _allows_merging(symbols: Symbols, regime: Regime) -> bool:
    """Whether mass on a cell's boundary may be merged with mass inside it, at their mean."""
    firm = (firm_terms(symbols, fact) for fact in regime.moments)
    return all(symbols.is_op(ids, INDICATOR).all() for ids in firm)


def _needs_no_test(symbols: Symbols, block: RandomBlock) -> bool:
    """True for a set with no cells, and where the facts evidently hold strictly."""
    root, structures = block.root, _structures(block)
    is_finite = sum(len(own.ids) for own in root.every(FiniteSupport)) == len(block.ids)
    if is_finite or _is_all_densities(root):
        return True
    if not any(regime.moments for regime in root.walk()):
        return all(own.fills_support() for own in structures)
    if root.regimes or any(own.shape_centre() is None for own in structures):
        return False
    if not root.support and mean_and_covariance(symbols, root, block.ids):
        return True
    if not is_centred(root):
        return False
    return all(_is_strict_at_centre(symbols, block, c) for c in root.support) and all(
        _is_strict_at_centre(symbols, block, c, is_mean=True) for c in root.moments
    )


def _is_all_densities(regime: Regime) -> bool:
    if any(own.has_density for own in regime.structures):
        return True
    return bool(regime.regimes) and all(map(_is_all_densities, regime.regimes))


def _is_strict_at_centre(
    symbols: Symbols, block: RandomBlock, fact: Constraint, is_mean: bool = False
) -> bool:
    """Whether the fact still holds when a little mass leaves the centre, keeping the mean."""
    slack = unwrap(symbols, fact.expr, E)
    if (symbols.depends[slack.right] > OUTCOME).any() or len(_events(symbols, slack)):
        return False
    try:
        values = values_at(symbols, slack, block.ids, np.zeros((1, len(block.ids))))[0]
    except DrocError:  # the fact has no value there
        return False
    least, is_flat = _INSIDE * slack.magnitudes(), is_affine(symbols, slack)
    if fact.cone.kind is Kind.PSD:
        matrices = unpack_triangle(values.reshape(-1, fact.cone.width), fact.cone.size)
        return bool(np.linalg.eigvalsh(matrices).min() > least.max())
    if fact.cone.kind is Kind.ZERO:
        return bool((is_flat & (np.abs(values) <= least)).all())
    holds = (values > least) | is_mean & is_flat & (values >= -least)
    return fact.cone.is_linear and bool(holds.all())
