"""Means along a ray that are again expressions in the ray's far end.

In: integrands f of affine terms, quadratics and atoms that are homogeneous about the mode m.
Out: the mean of f(m + lam (z - m)) over lam, as a function of the far end z, which ranges over the
support. With m_k = E[lam^k]:
Formula: a term of degree k about the mode becomes f(m) + m_k (f(z) - f(m)); and the square of an
affine e becomes m_2 (e(z) - (1 - m_1/m_2) e(m))^2 + (1 - m_1^2/m_2) e(m)^2.
Theorem: Van Parys, Goulart and Morari, Theorem 1; Hanasusanto, Roitch, Kuhn and Wiesemann,
Theorem 5.
Exact when: always.
"""

from dataclasses import replace
from math import prod

import numpy as np

from droc.algebra import build, substitution
from droc.algebra.functions import function, has_values
from droc.algebra.graph import footprint
from droc.algebra.points import at_points, values_at
from droc.algebra.quadratics import is_affine
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array, any_by, distinct, max_by
from droc.ir.cones import Cone, Kind, unpack_triangle
from droc.ir.constraints import nonnegative
from droc.ir.derivation import VAN_PARYS, Theorem
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Application, Symbols
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.scope import Scope

RULE = Theorem(
    "average along rays from the mode",
    f"{VAN_PARYS}, Theorem 1",
    r"\mathbb{E}_\lambda\, f(m + \lambda (z - m)) \le t \quad \forall z",
)

# As a share of the coefficients, in standardised units.
AT_MODE_ERROR = 1e-11


def moment(radial: Unimodality, degree: float) -> float:
    """E[lam^degree]"""
    return prod((radial.alpha + j) / (radial.alpha + j + degree) for j in range(radial.gamma))


def ray_average(ctx: Context, integrands: Expr, scope: Scope) -> tuple[Expr, Scope]:
    """The means as functions of the far end, and the scope of far ends."""
    radial = scope.radial
    assert radial is not None
    if len(radial.ids) < len(scope.ids) or scope.scenarios or scope.balls:
        raise NoRuleError(
            f"`{radial.span.excerpt}` must be about all the random variables of its block here, "
            "with no scenarios and no Wasserstein ball",
            radial.span,
        )
    averaged, rest = split_average(ctx.symbols, integrands, radial)
    if len(rest.val):
        name, span, notes = blame(ctx.symbols.atom_of(rest.right[0]), ctx.span)
        hint = "centre it on the mode, or use a quadratic"
        raise NoRuleError(f"no rule averages {name} along rays from the mode", span, hint, notes)
    ctx.record(RULE, "each term is quadratic, or homogeneous about the mode")
    return averaged, far_ends(ctx, scope)


def split_average(symbols: Symbols, integrands: Expr, radial: Unimodality) -> tuple[Expr, Expr]:
    """The mean of the terms that have one of this kind; and the other terms, as they were."""
    ids = distinct(integrands.right)
    ids = ids[ids != 0]
    degree = _degrees(symbols, ids, radial)[ids]
    even = ids[degree > 0]
    known, means = [even], [_homogeneous_mean(symbols, even, degree[degree > 0], radial)]
    for atom, own in symbols.by_atom(ids[degree == 0]):
        if atom.op == "indicator":
            known.append(own[_is_cone(symbols, atom.restricted(own), radial)])
            means.append(symbols.expr(known[-1]))
        elif len(own := own[_is_quadratic(symbols, atom.restricted(own))]):
            known.append(own)
            means.append(_quadratic_mean(symbols, atom, own, radial))
    done = np.concatenate(known)
    order = done.argsort()
    plain = np.isin(integrands.right, np.append(done, 0))
    values = Expr.concat(means).take(order)
    averaged = substitution.replace(symbols, integrands.select(plain), done[order], values)
    return averaged, integrands.select(~plain)


def far_ends(ctx: Context, scope: Scope) -> Scope:
    """A ray lies in a convex support just when both its ends do."""
    assert scope.radial is not None
    if holds_mode(ctx.symbols, scope):
        return scope.without(scope.radial)
    first = ctx.symbols.expr(scope.radial.ids[:1])
    nowhere = nonnegative(Expr.concat([first - 1, -first]))
    return replace(scope.without(scope.radial), support=(nowhere,))


def holds_mode(symbols: Symbols, scope: Scope) -> bool:
    """Every ray comes arbitrarily near the mode, so a support without it holds no ray."""
    radial = scope.radial
    assert radial is not None
    for fact in scope.support:
        row, variable = footprint(symbols, fact.expr)
        others = any_by(row, ~np.isin(variable, radial.ids), fact.expr.size)
        if others.any() and not fact.cone.is_linear:
            continue
        if not _holds(symbols, fact.cone, fact.expr.take((~others).nonzero()[0]), radial):
            return False
    return True


def at_mode(symbols: Symbols, expr: Expr, radial: Unimodality) -> Expr:
    """The values at the mode, without what round-off leaves of a cancellation."""
    values = at_points(symbols, expr, radial.ids, radial.mode[None]).reshape(*expr.shape)
    return _without_noise(values, expr)


def _without_noise(values: Expr, source: Expr) -> Expr:
    noise = AT_MODE_ERROR * source.magnitudes().ravel()
    return values.select(np.abs(values.val) > noise[values.row])


def _holds(symbols: Symbols, cone: Cone, rows: Expr, radial: Unimodality) -> bool:
    try:
        slack = values_at(symbols, rows, radial.ids, radial.mode[None])[0]
    except ModelError:  # the mode is outside a function's domain
        return False
    noise = 100 * AT_MODE_ERROR * np.maximum(rows.magnitudes(), np.abs(rows.constant))
    if cone.kind is Kind.PSD:
        matrices = unpack_triangle(slack.reshape(-1, cone.width), cone.size)
        return bool(np.linalg.eigvalsh(matrices).min() >= -noise.max())
    return bool(((-np.abs(slack) if cone.kind is Kind.ZERO else slack) >= -noise).all())


def _degrees(symbols: Symbols, ids: Array, radial: Unimodality) -> Array:
    """For each symbol f, the degree to which f - f(mode) is homogeneous; 0 if it is not."""
    degree = np.zeros(symbols.count)
    degree[radial.ids] = 1
    for atom in symbols.closure(ids, lambda some: symbols.depends[some] > DECISION):
        own = _own_degree(atom)
        if own <= 0:
            continue
        sides = Expr.side_by_side(*atom.args)
        entry, inner = sides.row // sides.shape[1], degree[sides.right]
        entry, inner = entry[sides.right != 0], inner[sides.right != 0]
        top = max_by(entry, inner, len(atom.ids))
        alike = ((top > 0) & (top == -max_by(entry, -inner, len(top), -np.inf))).nonzero()[0]
        sides = sides[alike]
        if atom.op == "max":
            sides -= sides[:, :1]
        if len(alike):
            vanishes = at_mode(symbols, sides, radial).counts.reshape(sides.shape).sum(axis=1) == 0
            degree[atom.ids[alike]] = own * top[alike] * vanishes
    return degree


def _own_degree(atom: Application) -> float:
    if atom.op in ("product", "outer"):
        return 2.0
    return (function(atom.op, atom.param).degree or 0.0) if has_values(atom.op) else 0.0


def _homogeneous_mean(symbols: Symbols, ids: Array, degree: Array, radial: Unimodality) -> Expr:
    known, inverse = np.unique(degree, return_inverse=True)
    factor = np.array([moment(radial, k) for k in known.tolist()])[inverse]
    terms = symbols.expr(ids)
    means: Expr = terms * factor + at_mode(symbols, terms, radial) * (1 - factor)
    return means


def _is_cone(symbols: Symbols, atom: Application, radial: Unimodality) -> Array:
    """Whether an indicator is constant along each ray: all its planes pass through the mode."""
    sides, payoff = atom.args
    through = is_affine(symbols, sides) & (at_mode(symbols, sides, radial).counts == 0).reshape(
        sides.shape
    )
    return np.asarray(through.all(axis=1) & (symbols.dependence(payoff) == 0))


def _is_quadratic(symbols: Symbols, atom: Application) -> Array:
    """Also quad_form(x, S(z)), which is affine in the outcomes."""
    affine = is_affine(symbols, Expr.side_by_side(*atom.args)).all(axis=1)
    if atom.op in ("product", "outer") or (atom.op, atom.param) == ("power", 2.0):
        return np.asarray(affine)
    fixed = {"quad_over_lin": 1, "quad_form": 0}.get(atom.op)
    return np.asarray(affine & (fixed is not None and atom.args[fixed].is_certain))


def _quadratic_mean(symbols: Symbols, whole: Application, own: Array, radial: Unimodality) -> Expr:
    first, second = moment(radial, 1), moment(radial, 2)
    atom = whole if whole.op == "outer" else whole.restricted(own)
    centres = [at_mode(symbols, arg, radial) for arg in atom.args]
    if atom.op == "quad_form":
        matrix = atom.args[1] * first + centres[1] * (1 - first)
        return build.rebuild(symbols, atom, (atom.args[0], matrix))
    moved = tuple(
        arg if atom.op == "quad_over_lin" and k else arg - centre * (1 - first / second)
        for k, (arg, centre) in enumerate(zip(atom.args, centres, strict=True))
    )
    if atom.op == "outer":
        saved, symbols.origin = symbols.origin, atom.origin
        far, near = (build.outer(symbols, v, atom.param) for v in (moved[0], centres[0]))
        symbols.origin = saved
        far, near = far.take(own - atom.ids[0]), near.take(own - atom.ids[0])
    else:
        far, near = (build.rebuild(symbols, atom, args) for args in (moved, tuple(centres)))
    return far * second + near * (1 - first**2 / second)
