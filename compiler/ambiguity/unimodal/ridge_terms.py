"""Terms whose mean along a ray is the largest of some means of one direction each.

The mean of a maximum is in general above the maximum of the means. The two agree where each ray
meets one arm alone: an event that is a union of half-spaces beyond the mode, a maximum of affine
pieces that take at most two values at the mode, and a rising function of a gauge about the mode.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from droc.algebra import build
from droc.algebra.substitution import substitute
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.events import prizes_of, wall_of
from droc.ambiguity.unimodal.hinges import Hinge
from droc.ambiguity.unimodal.max_affine import Fan, fan_of
from droc.ambiguity.unimodal.parts import Part
from droc.ambiguity.unimodal.piecewise import combine, inside
from droc.ambiguity.unimodal.profiles import Profile, profile_of
from droc.ir.events import Indicator, Leaf
from droc.ir.expr import Expr

_MOST_ARMS = 1024


@dataclass(frozen=True, eq=False)
class Arm:
    """`base` at the far end, plus the mean of `bend` along the ray."""

    base: Expr
    bend: Profile | Hinge


@dataclass(frozen=True, eq=False)
class Arms:
    """They hold if each entry of `excess` is at most zero, which makes convex levels affine."""

    arms: list[Arm]
    excess: Expr


def arms_of(part: Part, terms: Expr) -> Arms | None:
    readings: tuple[Callable[[Part, Expr], Arms | None], ...]
    readings = (_one_direction, _half_spaces, _two_levels, _of_gauge)
    return next((found for read in readings if (found := read(part, terms))), None)


def _fixed(part: Part, base: Expr, bends: list[Expr]) -> Arms | None:
    profiles = [profile_of(part.ctx.symbols, bend, part.radial) for bend in bends]
    arms = [Arm(base, profile) for profile in profiles if profile]
    return Arms(arms, Expr.zeros(0)) if 0 < len(arms) == len(bends) else None


def _one_direction(part: Part, terms: Expr) -> Arms | None:
    return _fixed(part, Expr.zeros(1), [terms])


def _half_spaces(part: Part, terms: Expr) -> Arms | None:
    prizes = prizes_of(part, terms)
    if prizes is None or len(prizes) > 1 or any(len(cell) != 1 for cell in prizes[0].cells):
        return None
    (prize,), steps = prizes, []
    for (number,) in prize.cells:
        condition = part.cells.conditions[number]
        wall = wall_of(part, condition)
        if wall is None or wall.degree > 1 or wall.distance < 0:
            return None
        what = Indicator(Leaf(0, condition.strict), condition.in_fact)
        steps.append(build.indicator(part.ctx.symbols, what, condition.g).flat * prize.gain)
    return _fixed(part, prize.base, steps)


def _two_levels(part: Part, terms: Expr) -> Arms | None:
    symbols, first = part.ctx.symbols, moment(part.radial, 1)
    fan = fan_of(symbols, terms, part.radial)
    if fan is None:
        return None
    if fan.levels.is_constant and not fan.slopes.left.any() and fan.positions() is not None:
        pieces = fan.levels.take(fan.level_of) + fan.slopes - fan.slopes[0]
        bend = build.largest(symbols, pieces.reshape(1, pieces.size))
        return _fixed(part, fan.slopes.part(0, 1) * first, [bend])
    members = fan.members()
    if len(members) != 2 or len(members[0]) * len(members[1]) > _MOST_ARMS:
        return None
    levels = fan.levels
    convex = (symbols.owner[levels.left] >= 0).any()
    affine = replace(fan, levels=part.ctx.variable(2)) if convex else fan
    arms = [_pair(part, affine, i, j) for i, j in product(*members)]
    return Arms(arms, levels - affine.levels if convex else Expr.zeros(0))


def _pair(part: Part, fan: Fan, i: int, j: int) -> Arm:
    """The larger of piece i, of the first level, and piece j, of the second."""
    symbols, level = part.ctx.symbols, fan.levels.part(0, 1)
    base = level + fan.slopes[i] * moment(part.radial, 1)
    hinge = Hinge((fan.slopes[j] - fan.slopes[i]).flat, level - fan.levels[1])
    kink = hinge.slope - hinge.offset
    if kink.left.any() or kink.is_constant:
        return Arm(base, hinge)
    return Arm(base, profile_of(symbols, build.maximum(symbols, kink, 0.0), part.radial) or hinge)


def _of_gauge(part: Part, terms: Expr) -> Arms | None:
    """A rising function of a maximum whose pieces all meet at the mode."""
    symbols = part.ctx.symbols
    for atom in reversed(symbols.closure(terms.symbols())) if not terms.left.any() else ():
        if atom.op != "max" or len(atom.ids) > 1:
            continue
        fan = fan_of(symbols, symbols.expr(atom.ids), part.radial)
        if fan is None or fan.levels.size > 1 or not fan.levels.is_constant:
            continue
        if not substitute(symbols, terms, atom.ids, fan.levels).is_constant:
            continue
        first = part.variables[:1]
        if _rises(part, substitute(symbols, terms, atom.ids, symbols.expr(first))):
            pieces = (fan.slopes + fan.levels).split([1] * fan.slopes.size)
            bends = [substitute(symbols, terms, atom.ids, piece) for piece in pieces]
            return _fixed(part, Expr.zeros(1), bends)
    return None


def _rises(part: Part, terms: Expr) -> bool:
    """Whether a piecewise affine function of one outcome never falls."""
    profile = profile_of(part.ctx.symbols, terms, part.radial)
    if profile is None or profile.degree > 1:
        return False
    f = combine(profile.weights.constant, profile.functions)
    points = np.sort(np.concatenate([inside(f.breaks), f.breaks - 1e-9, f.breaks + 1e-9]))
    gains = np.diff(f.at(points)) * np.sign(profile.direction.step[0])
    return bool((gains >= -1e-14 * np.abs(f.coefficients).max()).all())
