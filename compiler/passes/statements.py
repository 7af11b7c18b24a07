"""Each constraint and the objective, in the worst case."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from droc.algebra import build, utilities
from droc.algebra.boxes import single_terms
from droc.algebra.substitution import first_arguments, unwrap
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import CE, SHARPE, STD, SUP, VAR, E
from droc.ir.arrays import Array, any_by, distinct
from droc.ir.atom import Atom
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.derivation import POSTEK
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.events import Event, negated
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective, Requirement
from droc.ir.symbols import DECISION, DISTRIBUTION, Application, Symbols
from droc.passes.analysis.slater import check_outcomes
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.robust import require_matrix_surely, require_surely
from droc.passes.rule import Declined, Match, Verdict, exact, first_match, identity, rule
from droc.passes.worst_case import worst

_CERTAINTY = (
    "certainty equivalent as expected disutility",
    f"{POSTEK}, Table 2",
    r"\mathrm{CE}(X) \le c \iff \mathbb{E}[U(X)] \le U(c)",
)


def require(ctx: Context, requirement: Requirement) -> Constraint | None:
    """Returns the constraint whose duals are the requirement's, if there is one."""
    symbols, given = ctx.symbols, requirement.constraint
    expr = -peeled(symbols, -given.expr) if given.cone.kind is Kind.NONNEGATIVE else given.expr
    labelled = requirement.label is not None
    ctx.using = requirement.using
    if requirement.using and not takes_chances(symbols, -expr):
        raise ModelError("`using` applies only to a chance constraint or a bound on VaR", ctx.span)
    if expr.is_certain:
        return ctx.add(replace(given, expr=expr, pinned=labelled))
    if given.cone.kind is Kind.PSD:
        if symbols.varies_with(expr) & DISTRIBUTION:
            raise NoRuleError("no rule covers a functional in a matrix inequality", ctx.span)
        check_outcomes(ctx, expr)
        require_matrix_surely(ctx, given)
        return None
    rows = both_sides(ctx, expr) if given.cone.kind is Kind.ZERO else -expr
    # The dual of a Sharpe bound's restatement is not the rate of change in that bound.
    has_dual = not symbols.is_op(rows.right, SHARPE).any()
    rows = _without_ratios(ctx, rows)
    found = chances(symbols, rows)
    if found:
        from droc.passes.chance import table

        table.require_all(ctx, [(event, g, tail) for event, g, tail, _ in found])
    rows = rows.take(np.delete(np.arange(rows.size), [row for *_, row in found])) if found else rows
    if not labelled and not rows.is_certain and not symbols.varies_with(rows) & DISTRIBUTION:
        check_outcomes(ctx, rows)
        require_surely(ctx, rows)
        return None
    made = ctx.at_most_zero(worst(ctx, rows))
    made.pinned = True if labelled else made.pinned
    return made if has_dual and rows.size == expr.size else None


def objective_of(
    ctx: Context, objective: Objective
) -> tuple[Expr, Callable[[float], float] | None]:
    """What to minimise; and if that is not `sense` times the objective, the map to it."""
    symbols, ctx.using = ctx.symbols, objective.using
    if objective.using and not takes_chances(symbols, objective.expr):
        raise ModelError("`using` applies to an objective only if it holds a VaR", ctx.span)
    row = peeled(symbols, objective.expr.flat * objective.sense)
    _, ids, factor = single_terms(row)
    if not (symbols.is_op(ids, CE) & (factor > 0)).any():
        return worst(ctx, row), None
    atom = symbols.atom_of(ids[0]).restricted(ids)
    weight, shift = float(factor[0]), row.constant.item()
    return expected_disutility(ctx, atom), partial(_equivalent, symbols, atom, weight, shift)


def maximises_sharpe(model: Model) -> bool:
    """Whether the objective is a constant plus a multiple of one worst-case Sharpe ratio."""
    symbols, goal = model.symbols, model.objective
    if goal is None or not any(atom.op is SHARPE for atom in symbols.atoms):
        return False
    row = peeled(symbols, goal.expr.flat * goal.sense)
    return any(factor < 0 for *_, factor in _lone(symbols, row, SHARPE))


def _equivalent(
    symbols: Symbols, ce: Application, weight: float, shift: float, value: float
) -> float:
    return weight * utilities.inverse(symbols, ce.param, value) + shift


def peeled(symbols: Symbols, rows: Expr) -> Expr:
    """Drop the `sup` from each row <= 0 that has nothing else uncertain: it is implied."""
    is_sup = symbols.is_op(rows.left, SUP)
    if not is_sup.any():
        return rows
    row = rows.row
    alone = is_sup & (rows.val > 0) & (np.bincount(row, is_sup)[row] == 1)
    alone &= ~any_by(row, rows.right != 0, rows.size)[row]
    return rows.select(~alone) + unwrap(symbols, rows.select(alone), SUP)


def chances(symbols: Symbols, rows: Expr) -> list[tuple[Event, Expr, float, int]]:
    """For each row that bounds the probability of an event with decisions in it: the event that
    must hold, its vector g, the probability with which it may fail, and the row."""
    row, ids, factor = single_terms(rows)
    is_mean = symbols.is_op(ids, E) & (symbols.depends[ids] & DECISION != 0)
    if not is_mean.any():
        return []
    means = distinct(ids[is_mean])
    operands = first_arguments(symbols, means).take(means.searchsorted(ids[is_mean]))
    at, inner, weight = single_terms(operands)
    row, weight = row[is_mean][at], factor[is_mean][at] * weight
    levels = (-rows.constant.ravel()[row] / weight).tolist()
    found = []
    for k in (symbols.is_op(inner, INDICATOR) & (symbols.depends[inner] & DECISION != 0)).nonzero()[
        0
    ]:
        atom = symbols.atom_of(inner[k])
        event, g = atom.param.event, atom.args[0][int(atom.ids.searchsorted(inner[k]))]
        event, tail = (negated(event), levels[k]) if weight[k] > 0 else (event, 1 - levels[k])
        found.append((event, g, tail, int(row[k])))
    return found


def takes_chances(symbols: Symbols, rows: Expr) -> bool:
    """Whether the rows hold a probability or a VaR."""
    return any(atom.is_op(INDICATOR, VAR) for atom in symbols.closure(rows.symbols()))


def _lone(symbols: Symbols, rows: Expr, *ops: Atom) -> list[tuple[int, Application, float]]:
    """The rows that are a constant plus a multiple of one of these atoms."""
    row, ids, factor = single_terms(rows)
    return [
        (int(row[k]), symbols.atom_of(ids[k]).restricted(ids[k : k + 1]), float(factor[k]))
        for k in symbols.is_op(ids, *ops).nonzero()[0]
    ]


def _without_ratios(ctx: Context, rows: Expr) -> Expr:
    """Restate bounds on CE and on the Sharpe ratio, which are convex only as sets."""
    changed: dict[int, Expr] = {}
    for row, atom, factor in _lone(ctx.symbols, rows, CE, SHARPE):
        limit = -rows[row].constant.reshape(1) / factor
        found = first_match(ctx, (certainty_bound, sharpe_bound), atom, factor, limit)
        if isinstance(found, Match):
            changed[row] = found.apply()
    if not changed:
        return rows
    return Expr.concat([changed.get(k, row) for k, row in enumerate(rows.split([1] * rows.size))])


@rule(*_CERTAINTY)
def certainty_bound(ctx: Context, atom: Application, factor: float, limit: Array) -> Verdict[Expr]:
    def apply() -> Expr:
        symbols, utility = ctx.symbols, atom.param
        mean = build.expectation(symbols, utilities.applied(symbols, utility, atom.args[0]))
        # In the units of the loss again, so that a dual value is too.
        rate = utilities.slope(symbols, utility, float(limit[0])) or 1.0
        return (mean - utilities.values(symbols, utility, limit)) * (factor / rate)

    accepted = atom.is_op(CE) and factor > 0
    return exact("U is convex and non-decreasing", apply) if accepted else Declined()


@rule(
    "Sharpe ratio as a bound on the spread",
    f"{POSTEK}, Table 2",
    r"\mathrm{sharpe}(R) \ge s \iff s \, \mathrm{std}(R) - \mathbb{E}[R] \le 0",
)
def sharpe_bound(ctx: Context, atom: Application, factor: float, limit: Array) -> Verdict[Expr]:
    def apply() -> Expr:
        spread = build.functional(ctx.symbols, STD, atom.args[0])
        return spread * limit - build.expectation(ctx.symbols, atom.args[0].flat)

    accepted = atom.is_op(SHARPE) and factor < 0 and limit[0] > 0
    return exact("the bound is a positive constant", apply) if accepted else Declined()


@identity(*_CERTAINTY, "U is non-decreasing, and the objective is its inverse")
def expected_disutility(ctx: Context, ce: Application) -> Expr:
    return worst_expectation(ctx, utilities.applied(ctx.symbols, ce.param, ce.args[0]))


@identity(
    "an uncertain equality is two inequalities",
    "",
    r"f = 0 \iff f \le 0, \ -f \le 0",
    "each side gets its own multipliers",
)
def both_sides(_: Context, expr: Expr) -> Expr:
    return Expr.concat([expr, -expr])
