"""The conic form of each convex atom's epigraph and each concave atom's hypograph.

A form gets the atom, a vector of targets and a maker of fresh variables. It returns constraints,
each with the entry of the atom that each of its cones belongs to.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.algebra.functions import has_two_branches
from droc.algebra.intervals import signs
from droc.algebra.pieces import pieces_of
from droc.ir.arrays import Array
from droc.ir.constraints import (
    Constraint,
    exponential,
    nonnegative,
    power,
    rotated,
    second_order,
)
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols
from droc.passes.cones.convexity import nonlinear

Fresh = Callable[..., Expr]
Form = Callable[[Application, Expr, Fresh], list[Constraint]]


def conic_form(
    symbols: Symbols, atom: Application, target: Expr, fresh: Fresh
) -> list[tuple[Constraint, Array]]:
    entries = np.arange(len(atom.ids))
    if atom.op in ("max", "abs"):
        counts, pieces = pieces_of(symbols, atom)
        entry = entries.repeat(counts)
        return [(nonnegative(target.take(entry) - pieces), entry)]
    if has_two_branches(atom.op, atom.param):
        atom = replace(atom, args=(_made_positive(symbols, atom),))
    parts = _FORMS[atom.op](atom, target, fresh)
    return [(part, entries.repeat(part.cone.count // len(entries))) for part in parts]


def _made_positive(symbols: Symbols, atom: Application) -> Expr:
    """The base of an even power, negated where bounds that came after it show it to be negative."""
    (base,) = atom.args
    is_negative = signs(symbols, base) < 0
    if (is_negative.ravel()[base.row] & nonlinear(symbols, base.left + base.right)).any():
        raise ModelError(
            "the base of this negative power is negative, and not affine",
            atom.origin.span,
            "negate the base, which leaves an even power as it is",
        )
    return base * np.where(is_negative, -1, 1)


def _beside(target: Expr, matrix: Expr) -> Expr:
    return target.reshape(target.size, 1).broadcast(matrix.shape).flat


def _norm(atom: Application, t: Expr, fresh: Fresh) -> list[Constraint]:
    (x,) = atom.args
    if atom.param == 2:
        return [second_order(t, x)]
    shares = fresh(*x.shape)
    cones = power(shares.flat, _beside(t, x), x.flat, 1 / atom.param)
    return [cones, nonnegative(t - shares.sum(axis=1))]


def _power(atom: Application, t: Expr, fresh: Fresh) -> list[Constraint]:
    x, p = atom.args[0].flat, atom.param
    if p == 2:
        return [_squares_below(x, t, Expr.of(np.ones(t.size)))]
    if p < 0:
        return [power(t, x, 1.0, 1 / (1 - p))]
    if p < 1:
        return _below(t, fresh, lambda root: power(x, 1.0, root, p))
    return [power(t, 1.0, x, 1 / p), *([] if p % 2 == 0 else [nonnegative(x)])]


def _squares_below(x: Expr, t: Expr, y: Expr) -> Constraint:
    """x'x <= t y. Two constants become one radius, which keeps a tiny or a huge one well scaled."""
    if t.is_constant and y.is_constant and min(t.constant.min(), y.constant.min()) >= 0:
        return second_order(np.sqrt(t.constant * y.constant), x)
    return rotated(t, y / 2, x)


def _below(t: Expr, fresh: Fresh, cone: Callable[[Expr], Constraint]) -> list[Constraint]:
    # The cone bounds its last entry in size, but a target may be very negative.
    root = fresh(t.size)
    return [cone(root), nonnegative(root - t)]


def _huber(atom: Application, t: Expr, fresh: Fresh) -> list[Constraint]:
    x, delta = atom.args[0].flat, atom.args[1].constant[:, 0]
    inner, excess = fresh(t.size), fresh(t.size)
    sides = Expr.side_by_side(excess - x + inner, excess + x - inner)
    return [rotated(t - excess * delta, 1.0, inner), nonnegative(sides)]


def _logsumexp(atom: Application, t: Expr, fresh: Fresh) -> list[Constraint]:
    (x,) = atom.args
    shares = fresh(*x.shape)
    cones = exponential(x.flat - _beside(t, x), 1.0, shares.flat)
    return [cones, nonnegative(1 - shares.sum(axis=1))]


def _geo_mean(atom: Application, t: Expr, fresh: Fresh) -> list[Constraint]:
    (x,) = atom.args
    count, length = x.shape
    level, weights = [x[:, i] for i in range(length)], [1] * length
    cones = []
    while len(level) > 1:
        (a, b), (u, v), mean = level[:2], weights[:2], fresh(count)
        cones.append(power(a, b, mean, u / (u + v)))
        level, weights = [*level[2:], mean], [*weights[2:], u + v]
    return [*cones, nonnegative(level[0] - t), *([nonnegative(x)] if length == 1 else [])]


def _pair(atom: Application) -> tuple[Expr, Expr]:
    return atom.args[0].flat, atom.args[1].flat


_FORMS: dict[str, Form] = {
    "norm": _norm,
    "power": _power,
    "huber": _huber,
    "logsumexp": _logsumexp,
    "geo_mean": _geo_mean,
    "exp": lambda atom, t, _: [exponential(atom.args[0], 1.0, t)],
    "log": lambda atom, t, _: [exponential(t, 1.0, atom.args[0])],
    "rel_entr": lambda atom, t, _: [exponential(-t, *_pair(atom))],
    "exp_over": lambda atom, t, _: [exponential(*_pair(atom), t)],
    "quad_over_lin": lambda atom, t, _: [_squares_below(atom.args[0], t, atom.args[1].flat)],
    "power_over": lambda atom, t, _: [power(t, *_pair(atom)[::-1], 1 / atom.param)],
    "weighted_mean": lambda atom, t, fresh: _below(
        t, fresh, lambda root: power(*_pair(atom), root, atom.param)
    ),
}
