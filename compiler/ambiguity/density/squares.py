"""Squares that hold both decisions and outcomes become affine in a lifted matrix.

In: integrands with terms w(z) (f(z)'c(x))^2 / y, for an affine vector c; also quad_form(x, S(z)),
and even powers of f0(z) + c(x) f1(z) for a scalar c.
Out: the same with w f'Uf for each, and U >= c c'/y by a Schur complement. For a higher power U is
a semidefinite Hankel matrix, whose entries stand for the powers of c.
Formula: E[w f'Uf] - E[w (f'c)^2]/y = <U - c c'/y, E[w f f']>, which is not negative.
Theorem: the Schur complement; for a Hankel matrix, Jensen's inequality.
Exact when: E[w f f'] is semidefinite under every density, which is checked.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import comb

import numpy as np

from droc.algebra import build
from droc.ambiguity.density import limits
from droc.ambiguity.density.space import Space
from droc.ambiguity.density.spectra import sign_of
from droc.atoms.functions import EUCLIDEAN_NORM, POWER, PRODUCT, QUAD_FORM, QUAD_OVER_LIN, SQUARE
from droc.ir.arrays import distinct
from droc.ir.cones import triangle_index
from droc.ir.constraints import semidefinite
from droc.ir.errors import NoRuleError
from droc.ir.expr import SHIFT, Expr
from droc.ir.symbols import DECISION, Application, Symbols
from droc.limits import enforce
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule

_ONE = Expr.of(np.ones(1))


@rule(
    "lift a square of decisions and outcomes",
    "the Schur complement",
    r"U \succeq c(x) c(x)^\top \implies f(z)^\top U f(z) \ge (f(z)^\top c(x))^2",
)
def lift(ctx: Context, integrands: Expr, space: Space) -> Verdict[Expr]:
    """Gives integrands in which no right symbol depends on a decision; refuses other atoms."""
    if not (mixed := ctx.symbols.depends[integrands.right] & DECISION != 0).any():
        return Declined()

    def apply() -> Expr:
        rows = [
            Expr.concat([_lifted(ctx, *term, space) for term in _weighted(ctx.symbols, row)]).sum()
            for row in integrands.select(mixed).split([1] * integrands.size)
        ]
        return integrands.select(~mixed) + Expr.concat(rows)

    return exact("the square's weight has a semidefinite matrix", apply)


def _weighted(symbols: Symbols, row: Expr) -> Iterator[tuple[Application, Expr]]:
    """Each atom with decisions in it, and the function of the outcomes that multiplies it."""
    weights: dict[int, Expr] = {}
    for symbol, value in zip(row.right.tolist(), row.val.tolist(), strict=True):
        weight = _ONE * value
        while (atom := _entry(symbols, symbol)).is_op(PRODUCT):
            plain, inner = sorted(atom.args, key=lambda arg: symbols.varies_with(arg) & DECISION)
            weight, symbol = build.multiply(symbols, weight, plain.flat), int(inner.right[0])
        weights[symbol] = weight + weights.get(symbol, 0.0)
    return ((_entry(symbols, symbol), weight) for symbol, weight in weights.items())


def _entry(symbols: Symbols, symbol: int) -> Application:
    return symbols.atom_of(symbol).restricted(np.array([symbol]))


def _lifted(ctx: Context, atom: Application, weight: Expr, space: Space) -> Expr:
    symbols, first, last = ctx.symbols, atom.args[0].flat, atom.args[-1].flat
    if atom.is_op(SQUARE) and symbols.is_op(first.right, EUCLIDEAN_NORM).tolist() == [True]:
        vector = _entry(symbols, first.right[0]).args[0] * first.val[0]
        atom = replace(atom, op=QUAD_OVER_LIN, args=(vector, _ONE))
        return _lifted(ctx, atom, weight, space)
    if (symbols.depends[first.right] & DECISION).any():
        raise _refusal(ctx, atom)
    if atom.is_op(QUAD_FORM) and first.is_certain:
        form = build.multiply(symbols, last, weight).reshape(first.size, first.size)
        _require_convex(ctx, atom, (form + form.T) / 2, space)
        return (form * _above_outer(ctx, first, _ONE)).sum()
    if atom.is_op(QUAD_OVER_LIN) and last.is_certain:
        half, divisor = 1, last
    elif atom.is_op(POWER) and atom.param > 0 and atom.param % 2 == 0:
        half, divisor = int(atom.param) // 2, _ONE
    else:
        raise _refusal(ctx, atom)
    parts = [
        _power(ctx, atom, entry, half, divisor, weight, space)
        for entry in first.split([1] * first.size)
    ]
    return Expr.concat(parts).sum()


def _power(
    ctx: Context,
    atom: Application,
    base: Expr,
    half: int,
    divisor: Expr,
    weight: Expr,
    space: Space,
) -> Expr:
    """weight * base^(2 half) / divisor"""
    symbols = ctx.symbols
    fixed, functions, decided = _factored(base)
    # In units of the part with no decisions, the lifted matrix has entries near 1.
    unit = float(np.abs(fixed.val).max()) if len(fixed.val) else 1.0
    functions, decided = Expr.concat([fixed / unit, functions]), decided / unit
    if half > 1:
        if decided.size > 1:
            raise _refusal(ctx, atom)
        enforce(2 * half, limits.LOSS_DEGREE, "the degree of a polynomial", ctx.span)
        functions, lifted = _binomial(symbols, functions, half), _hankel(ctx, decided, half)
    elif divisor.is_constant:
        lifted = _bordered(_above_outer(ctx, decided, _ONE), decided, _ONE) / divisor.constant
    else:
        used = np.arange(0 if len(fixed.val) else 1, functions.size)
        functions = functions.take(used)
        lifted = _above_outer(ctx, Expr.concat([_ONE, decided]).take(used) * unit, divisor)
        unit = 1.0
    size = functions.size
    pairs = build.multiply(symbols, functions.reshape(size, 1), functions.reshape(1, size))
    form = build.multiply(symbols, pairs, weight)
    if not (weight.is_constant and weight.constant.item() >= 0):
        _require_convex(ctx, atom, form[1:, 1:] if divisor.is_constant else form, space)
    return (form * lifted).sum() * unit ** (2 * half)


def _factored(base: Expr) -> tuple[Expr, Expr, Expr]:
    """f0, f and c with base = f0(z) + f(z)'c(x), in the shorter of the two evident ways."""
    moving = np.isin(base.right, base.right[base.left != 0])
    if len(distinct(base.right[moving])) <= len(distinct(base.left[base.left != 0])):
        _, right, decided = base.select(moving).coefficients()
        return base.select(~moving), Expr.units(right << SHIFT), decided
    _, left, functions = base.select(base.left != 0).left_coefficients()
    return base.select(base.left == 0), functions, Expr.units(left)


def _above_outer(ctx: Context, vector: Expr, divisor: Expr) -> Expr:
    """A new symmetric matrix that is at least `vector vector' / divisor`."""
    size = vector.size
    matrix = ctx.variable(size * (size + 1) // 2).take(triangle_index(size))
    ctx.add(semidefinite(_bordered(matrix, vector, divisor)))
    return matrix


def _bordered(matrix: Expr, vector: Expr, corner: Expr) -> Expr:
    size = vector.size + 1
    rows = [corner, vector, Expr.side_by_side(vector, matrix)] if vector.size else [corner]
    return Expr.concat(rows).reshape(size, size)


def _hankel(ctx: Context, scalar: Expr, half: int) -> Expr:
    powers = Expr.concat([_ONE, scalar, ctx.variable(2 * half - 1)])
    matrix = powers.take(np.add.outer(np.arange(half + 1), np.arange(half + 1)))
    ctx.add(semidefinite(matrix))
    return matrix


def _binomial(symbols: Symbols, functions: Expr, power: int) -> Expr:
    """The coefficient of each power of c in (f0 + c f1)^power."""

    def raised(f: Expr, exponent: int) -> Expr:
        return build.elementwise(symbols, POWER, f, param=float(exponent)) if exponent else _ONE

    pairs = ((raised(functions[:1], power - k), raised(functions[1:], k)) for k in range(power + 1))
    return Expr.concat([build.multiply(symbols, *p) * comb(power, k) for k, p in enumerate(pairs)])


def _require_convex(ctx: Context, atom: Application, form: Expr, space: Space) -> None:
    order = form.shape[0] * space.order
    blocks = space.dense(form, ctx.span).transpose(0, 2, 1, 3).reshape(order, order)
    if order and sign_of(blocks) <= 0:
        name, span, notes = blame(atom, ctx.span)
        raise NoRuleError(
            f"the mean of {name}, with its weight here, is not known to be convex in the decisions "
            "under every density",
            span,
            "minimise it or bound it above, with a weight that is nowhere negative",
            notes,
        )


def _has_moving_kink(symbols: Symbols, atom: Application) -> bool:
    """Whether a kink or an event with decisions in it lies in the atom."""
    return any(
        part.op.is_piecewise and (symbols.depends[part.ids] & DECISION).any()
        for part in symbols.closure(atom.ids, lambda ids: symbols.depends[ids] > DECISION)
    )


def _refusal(ctx: Context, atom: Application) -> NoRuleError:
    name, span, notes = blame(atom, ctx.span)
    if _has_moving_kink(ctx.symbols, atom):
        return NoRuleError(
            f"{name} has a region that moves with the decisions or with a threshold, so its "
            "integral against a density is no polynomial in them: no rule covers a chance "
            "constraint, VaR, CVaR or such a piecewise loss under `sos_density`",
            span,
            "fix the threshold, as in E[pos(z - 5)] or P[z >= 5]; use a polynomial loss or "
            "variance; or state a support in place of the density, which gives a safe bound",
            notes,
        )
    return NoRuleError(
        f"{name} joins decisions and outcomes in a way that no rule covers under `sos_density`",
        span,
        "write polynomials in the outcomes times convex functions of the decisions, or squares of "
        "what is affine in the decisions",
        notes,
    )
