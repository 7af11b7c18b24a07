"""Risk measures become new decisions and one expectation.

In: a batch of one measure of losses X.
Out: a certain part a and an integrand b, such that the measure is the least a + E[b] over the new
decisions. Under `sup` the two orders agree, since the set of distributions is convex.
Theorem: Postek, den Hertog and Melenberg, Table 2; Wiesemann, Kuhn and Sim, Example 6.
Exact when: always.
"""

from collections.abc import Callable

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import variables_of
from droc.algebra.utilities import applied, has_bounded_slope, offset_from_identity
from droc.ir.derivation import POSTEK, WIESEMANN, Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import Application
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation

Form = Callable[[Context, Expr, Application], tuple[Expr, Expr]]


def _cvar(ctx: Context, loss: Expr, atom: Application) -> tuple[Expr, Expr]:
    t = ctx.variable(loss.size)
    return t, build.maximum(ctx.symbols, loss - t, 0.0) / atom.args[1].constant[:, 0]


def _evar(ctx: Context, loss: Expr, atom: Application) -> tuple[Expr, Expr]:
    t, u = ctx.variable(loss.size), ctx.variable(loss.size)
    tilted = build.elementwise(ctx.symbols, "exp_over", loss - t, u)
    return t - u * (np.log(atom.args[1].constant[:, 0]) + 1), tilted


def _variance(ctx: Context, loss: Expr, _: Application) -> tuple[Expr, Expr]:
    return Expr.zeros(loss.size), build.square(ctx.symbols, loss - ctx.variable(loss.size))


def _std(ctx: Context, loss: Expr, _: Application) -> tuple[Expr, Expr]:
    t, y = ctx.variable(loss.size), ctx.nonnegative_variable(loss.size)
    return y / 4, build.elementwise(ctx.symbols, "quad_over_lin", loss - t, y)


def _mad_median(ctx: Context, loss: Expr, _: Application) -> tuple[Expr, Expr]:
    return Expr.zeros(loss.size), build.absolute(ctx.symbols, loss - ctx.variable(loss.size))


def _oce(ctx: Context, loss: Expr, atom: Application) -> tuple[Expr, Expr]:
    offset = offset_from_identity(ctx.symbols, atom.param)
    if offset is not None:
        # The best t is then infinite, and `sup` no longer commutes with the minimum.
        _require_finite_disutility(ctx, loss, atom)
        return Expr.of(np.full(loss.size, offset)), loss
    t = ctx.variable(loss.size)
    return t, applied(ctx.symbols, atom.param, loss - t)


def _require_finite_disutility(ctx: Context, loss: Expr, atom: Application) -> None:
    """The limit in t is the mean only where E[U(X - t)] is finite, which heavy tails may undo."""
    symbols = ctx.symbols
    outcomes = variables_of(symbols, loss)
    is_bounded = np.isfinite([symbols.lower[outcomes], symbols.upper[outcomes]]).all()
    if not is_bounded and not has_bounded_slope(symbols, atom.param):
        disutility = applied(symbols, atom.param, loss - ctx.variable(loss.size))
        ctx.at_most_zero(worst_expectation(ctx, disutility) - ctx.variable(loss.size))


def _rule(name: str, formula: str, theorem: str = f"{POSTEK}, Table 2") -> Theorem:
    return Theorem(f"{name} as a minimum over scalars", theorem, formula)


MEASURES: dict[str, tuple[Form, Theorem]] = {
    "CVaR": (_cvar, _rule("CVaR", r"\min_t t + \mathbb{E}[(X - t)_+] / \epsilon")),
    "EVaR": (
        _evar,
        _rule("EVaR", r"\min_{t, u} t - u \log \epsilon + \mathbb{E}[u e^{(X - t)/u} - u]"),
    ),
    "variance": (_variance, _rule("variance", r"\min_t \mathbb{E}[(X - t)^2]")),
    "std": (_std, _rule("std", r"\min_{t, y} y/4 + \mathbb{E}[(X - t)^2] / y")),
    "mad_median": (_mad_median, _rule("mad_median", r"\min_t \mathbb{E}|X - t|")),
    "OCE": (_oce, _rule("OCE", r"\min_t t + \mathbb{E}[U(X - t)]", f"{WIESEMANN}, Example 6")),
}


def as_expectation(ctx: Context, atom: Application) -> tuple[Expr, Expr]:
    form, rule = MEASURES[atom.op]
    ctx.record(rule, "its weight is positive")
    saved, ctx.symbols.origin = ctx.symbols.origin, atom.origin
    result = form(ctx, atom.args[0].flat, atom)
    ctx.symbols.origin = saved
    return result
