"""Terms whose transform is the largest of the transforms of some ridge functions.

A ridge function depends on the outcomes through one linear function. The transform of a maximum is
in general above the maximum of the transforms. The two agree where one ridge function is largest
all along each ray: for a union of half-spaces that miss the mode, a maximum of affine pieces that
take at most two values at the mode, and an increasing function of a gauge about the mode.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from droc.algebra import build
from droc.algebra.substitution import substitute
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.events import event_terms, face_of
from droc.ambiguity.unimodal.hinges import Hinge
from droc.ambiguity.unimodal.max_affine import MaxAffine, max_affine_of
from droc.ambiguity.unimodal.parts import Part
from droc.ambiguity.unimodal.piecewise import combine, inside
from droc.ambiguity.unimodal.profiles import Profile, profile_of
from droc.atoms.functions import MAX
from droc.ir.events import Indicator, Leaf
from droc.ir.expr import Expr

_MOST_RIDGES = 1024


@dataclass(frozen=True, eq=False)
class Ridge:
    """`base` at the endpoint, plus the transform of `term`."""

    base: Expr
    term: Profile | Hinge


@dataclass(frozen=True, eq=False)
class Ridges:
    """Valid under `excess <= 0`, the epigraph constraints of constant terms that are convex."""

    ridges: list[Ridge]
    excess: Expr


def ridges_of(part: Part, terms: Expr) -> Ridges | None:
    readings = (_one_direction, _half_spaces, _two_levels, _of_gauge)
    return next((found for read in readings if (found := read(part, terms))), None)


def _fixed(part: Part, base: Expr, functions: list[Expr]) -> Ridges | None:
    profiles = [profile_of(part.ctx.symbols, term, part.radial) for term in functions]
    ridges = [Ridge(base, profile) for profile in profiles if profile]
    return Ridges(ridges, Expr.zeros(0)) if 0 < len(ridges) == len(functions) else None


def _one_direction(part: Part, terms: Expr) -> Ridges | None:
    return _fixed(part, Expr.zeros(1), [terms])


def _half_spaces(part: Part, terms: Expr) -> Ridges | None:
    events = event_terms(part, terms)
    if events is None or len(events) > 1 or any(len(cell) != 1 for cell in events[0].cells):
        return None
    (event,), steps = events, []
    for (number,) in event.cells:
        condition = part.cells.conditions[number]
        face = face_of(part, condition)
        if face is None or face.degree > 1 or face.distance < 0:
            return None
        what = Indicator(Leaf(0, condition.strict), condition.in_fact)
        steps.append(build.indicator(part.ctx.symbols, what, condition.g).flat * event.gain)
    return _fixed(part, event.base, steps)


def _two_levels(part: Part, terms: Expr) -> Ridges | None:
    symbols, first = part.ctx.symbols, moment(part.radial, 1)
    maximum = max_affine_of(symbols, terms, part.radial)
    if maximum is None:
        return None
    if (
        maximum.levels.is_constant
        and not maximum.slopes.left.any()
        and maximum.positions() is not None
    ):
        pieces = maximum.levels.take(maximum.level_of) + maximum.slopes - maximum.slopes[0]
        term = build.largest(symbols, pieces.reshape(1, pieces.size))
        return _fixed(part, maximum.slopes.part(0, 1) * first, [term])
    members = maximum.members()
    if len(members) != 2 or len(members[0]) * len(members[1]) > _MOST_RIDGES:
        return None
    levels = maximum.levels
    convex = (symbols.owner[levels.left] >= 0).any()
    affine = replace(maximum, levels=part.ctx.variable(2)) if convex else maximum
    ridges = [_pair(part, affine, i, j) for i, j in product(*members)]
    return Ridges(ridges, levels - affine.levels if convex else Expr.zeros(0))


def _pair(part: Part, maximum: MaxAffine, i: int, j: int) -> Ridge:
    """The larger of piece i, of the first level, and piece j, of the second."""
    symbols, level = part.ctx.symbols, maximum.levels.part(0, 1)
    base = level + maximum.slopes[i] * moment(part.radial, 1)
    hinge = Hinge((maximum.slopes[j] - maximum.slopes[i]).flat, level - maximum.levels[1])
    kink = hinge.slope - hinge.offset
    if kink.left.any() or kink.is_constant:
        return Ridge(base, hinge)
    return Ridge(base, profile_of(symbols, build.maximum(symbols, kink, 0.0), part.radial) or hinge)


def _of_gauge(part: Part, terms: Expr) -> Ridges | None:
    """An increasing function of a maximum whose pieces all meet at the mode."""
    symbols = part.ctx.symbols
    for atom in reversed(symbols.closure(terms.symbols())) if not terms.left.any() else ():
        if not atom.is_op(MAX) or len(atom.ids) > 1:
            continue
        maximum = max_affine_of(symbols, symbols.expr(atom.ids), part.radial)
        if maximum is None or maximum.levels.size > 1 or not maximum.levels.is_constant:
            continue
        if not substitute(symbols, terms, atom.ids, maximum.levels).is_constant:
            continue
        first = part.variables[:1]
        if _is_increasing(part, substitute(symbols, terms, atom.ids, symbols.expr(first))):
            pieces = (maximum.slopes + maximum.levels).split([1] * maximum.slopes.size)
            functions = [substitute(symbols, terms, atom.ids, piece) for piece in pieces]
            return _fixed(part, Expr.zeros(1), functions)
    return None


def _is_increasing(part: Part, terms: Expr) -> bool:
    """Whether a piecewise affine function of one outcome never falls."""
    profile = profile_of(part.ctx.symbols, terms, part.radial)
    if profile is None or profile.degree > 1:
        return False
    f = combine(profile.weights.constant, profile.functions)
    points = np.sort(np.concatenate([inside(f.breaks), f.breaks - 1e-9, f.breaks + 1e-9]))
    gains = np.diff(f.at(points)) * np.sign(profile.direction.step[0])
    return bool((gains >= -1e-14 * np.abs(f.coefficients).max()).all())
