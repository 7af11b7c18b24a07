"""Transforms that have a closed form in the endpoint.

In: integrands f of affine terms, quadratics and atoms that are homogeneous about the mode m.
Out: the mean of f(m + lam (z - m)) over lam, as a function of the endpoint z, which ranges over
the support. With m_k = E[lam^k]:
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
from droc.algebra.graph import footprint
from droc.algebra.points import at_points, values_at
from droc.algebra.quadratics import is_affine, is_quadratic_atom
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal.structure import Unimodality
from droc.atoms.functions import INDICATOR, MAX, OUTER, QUAD_FORM
from droc.ir.arrays import Array, any_by, distinct, max_by
from droc.ir.cones import Cone, Kind, unpack_triangle
from droc.ir.constraints import nonnegative
from droc.ir.derivation import VAN_PARYS, Theorem
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Application, Symbols
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.rule import Match, Rule, exact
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


def _ray_average(ctx: Context, integrands: Expr, scope: Scope) -> Match[tuple[Expr, Scope]]:
    """Gives the transforms, and the scope of the endpoint."""
    (radial,) = scope.every(Unimodality)
    if len(radial.ids) < len(scope.ids) or not scope.only(Unimodality, Symmetry):
        raise NoRuleError(
            f"`{radial.span.excerpt}` must be about all the random variables of its block here, "
            "with no other structure but symmetry",
            radial.span,
        )
    averaged, rest = split_average(ctx.symbols, integrands, radial)
    if len(rest.val):
        name, span, notes = blame(ctx.symbols.atom_of(rest.right[0]), ctx.span)
        hint = "centre it on the mode, or use a quadratic"
        raise NoRuleError(f"no rule averages {name} along rays from the mode", span, hint, notes)
    inner = scope.without(radial)
    if not holds_mode(ctx.symbols, scope, radial):
        first = ctx.symbols.expr(radial.ids[:1])
        inner = replace(inner, support=(nonnegative(Expr.concat([first - 1, -first])),))  # empty
    return exact("each term is quadratic, or homogeneous about the mode", lambda: (averaged, inner))


ray_average = Rule(RULE, _ray_average)


def split_average(symbols: Symbols, integrands: Expr, radial: Unimodality) -> tuple[Expr, Expr]:
    """The transform of the terms that have a closed one; and the other terms, as they were."""
    ids = distinct(integrands.right)
    ids = ids[ids != 0]
    degree = _degrees(symbols, ids, radial)[ids]
    even = ids[degree > 0]
    known, means = [even], [_homogeneous_mean(symbols, even, degree[degree > 0], radial)]
    for atom, own in symbols.by_atom(ids[degree == 0]):
        if atom.is_op(INDICATOR):
            known.append(own[_is_cone(symbols, atom.restricted(own), radial)])
            means.append(symbols.expr(known[-1]))
        elif len(own := own[is_quadratic_atom(symbols, atom.restricted(own))]):
            known.append(own)
            means.append(_quadratic_mean(symbols, atom, own, radial))
    done = np.concatenate(known)
    order = done.argsort()
    plain = np.isin(integrands.right, np.append(done, 0))
    values = Expr.concat(means).take(order)
    averaged = substitution.replace(symbols, integrands.select(plain), done[order], values)
    return averaged, integrands.select(~plain)


def holds_mode(symbols: Symbols, scope: Scope, radial: Unimodality) -> bool:
    """Every ray comes arbitrarily near the mode, so a support without it holds no ray."""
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
    noise = AT_MODE_ERROR * expr.magnitudes().ravel()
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
        own = 2.0 if atom.op.is_product else atom.op.degree or 0.0
        if own <= 0:
            continue
        sides = Expr.side_by_side(*atom.args)
        entry, inner = sides.row // sides.shape[1], degree[sides.right]
        entry, inner = entry[sides.right != 0], inner[sides.right != 0]
        top = max_by(entry, inner, len(atom.ids))
        alike = ((top > 0) & (top == -max_by(entry, -inner, len(top), -np.inf))).nonzero()[0]
        sides = sides[alike]
        if atom.is_op(MAX):
            sides -= sides[:, :1]
        if len(alike):
            vanishes = at_mode(symbols, sides, radial).counts.reshape(sides.shape).sum(axis=1) == 0
            degree[atom.ids[alike]] = own * top[alike] * vanishes
    return degree


def _homogeneous_mean(symbols: Symbols, ids: Array, degree: Array, radial: Unimodality) -> Expr:
    known, inverse = np.unique(degree, return_inverse=True)
    factor = np.array([moment(radial, k) for k in known.tolist()])[inverse]
    terms = symbols.expr(ids)
    means: Expr = terms * factor + at_mode(symbols, terms, radial) * (1 - factor)
    return means


def _is_cone(symbols: Symbols, atom: Application, radial: Unimodality) -> Array:
    """Whether an indicator is constant along each ray: all its planes pass through the mode."""
    sides, payoff = atom.args
    vanishes = (at_mode(symbols, sides, radial).counts == 0).reshape(sides.shape)
    through = is_affine(symbols, sides) & vanishes
    return np.asarray(through.all(axis=1) & (symbols.dependence(payoff) == 0))


def _quadratic_mean(symbols: Symbols, whole: Application, own: Array, radial: Unimodality) -> Expr:
    first, second = moment(radial, 1), moment(radial, 2)
    atom = whole if whole.is_op(OUTER) else whole.restricted(own)
    centres = [at_mode(symbols, arg, radial) for arg in atom.args]
    if atom.is_op(QUAD_FORM):
        matrix = atom.args[1] * first + centres[1] * (1 - first)
        return build.rebuild(symbols, atom, (atom.args[0], matrix))
    moved = tuple(
        arg if atom.op.is_sum_of_squares and k else arg - centre * (1 - first / second)
        for k, (arg, centre) in enumerate(zip(atom.args, centres, strict=True))
    )
    if atom.is_op(OUTER):
        saved, symbols.origin = symbols.origin, atom.origin
        far, near = (build.outer(symbols, v, atom.param) for v in (moved[0], centres[0]))
        symbols.origin = saved
        far, near = far.take(own - atom.ids[0]), near.take(own - atom.ids[0])
    else:
        far, near = (build.rebuild(symbols, atom, args) for args in (moved, tuple(centres)))
    return far * second + near * (1 - first**2 / second)
