"""A loss of one direction needs only a polynomial of low degree between it and the facts.

In: averaged terms A, and terms whose mean along a ray is the largest of some f_k(s_k), where each
s_k is one direction of the far end.
Out: A + G_k(s_k) as alternatives, with a quadratic G_k >= f_k. Where that is not exact, the range
of s_k is cut into stretches, each with a G of its own; and a sum of such terms is bounded term by
term.
Formula: the largest A on a plane s_k = s is quadratic in s if A is, and if no support applies.
Theorem: Van Parys, Goulart and Morari, Theorem 4 and Corollaries 1 to 4.
Exact when: A is quadratic, no support applies and alpha is a simple fraction.
"""

from functools import partial

import numpy as np

from droc.algebra import build
from droc.ambiguity.unimodal import hinges, line
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.fitting import Fitter
from droc.ambiguity.unimodal.parts import Bound, Part, Refinement
from droc.ambiguity.unimodal.piecewise import Piecewise, on_common_breaks
from droc.ambiguity.unimodal.profiles import Direction, Profile
from droc.ambiguity.unimodal.ridge_terms import Arm, Arms, arms_of
from droc.ir.arrays import Array
from droc.ir.derivation import VAN_PARYS, Theorem
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals

RULE = Theorem(
    "one scalar constraint for each direction of the loss",
    f"{VAN_PARYS}, Theorem 4 and Corollaries 1 to 4",
    r"q(z) \ge G_k(w_k^\top z), \quad G_k(s) \ge \mathbb{E}_\lambda f_k(\lambda s) \quad \forall k",
)
APART = Theorem("bound the terms of a sum apart", "a supremum is subadditive")

_MOST_STRETCHES = 48


def exact(part: Part) -> Bound | None:
    found = _arms(part, part.rest) if part.is_free_quadratic else None
    if found is None:
        return None
    part.ctx.record(RULE, "each ray meets one direction, and the facts are two moments")
    return part.bound(*_quadratics(part, found))


def in_stretches(part: Part) -> Bound | None:
    found = _arms(part, part.rest)
    profiles = [a.bend for a in found.arms if isinstance(a.bend, Profile)] if found else []
    if found is None or len(profiles) < len(found.arms):
        return None
    reason = (
        "with a mode, this loss of several outcomes is exact only for two moments and no support"
    )
    part.ctx.record(RULE, reason, exact=False)
    part.ctx.at_most_zero(found.excess)
    alternatives = []
    for arm, profile in zip(found.arms, profiles, strict=True):
        degree = 2 if profile.degree == 2 or part.has_squares and not part.is_concave else 1
        most = _MOST_STRETCHES // len(profiles) // degree**2
        for stretch in _stretches(part, profile, most):
            alternatives.append(arm.base + _above(part, profile, degree, stretch)[0])
    return part.bound(Expr.concat(alternatives))


def apart(part: Part) -> Bound | None:
    if not part.has_squares:
        return None
    terms = part.terms(part.rest)
    term, variable = terms.variables
    alike: dict[bytes, list[int]] = {}
    for k in range(len(terms.row)):
        alike.setdefault(variable[term == k].tobytes(), []).append(k)
    each: list[Arms | None] = []
    for members in alike.values():
        summands = terms.expressions(np.array(members))
        together = _arms(part, summands.sum().flat)
        each += (
            [together] if together else [_arms(part, s) for s in summands.split([1] * len(members))]
        )
    found = [arms for arms in each if arms]
    if len(found) < len(each):
        return None
    reason = "under a mode, kinks in several directions have no exact rule, and are bounded apart"
    part.ctx.record(APART, reason, exact=False)
    rows = [_quadratics(part, arms)[0] for arms in found]
    tops = [build.largest(part.ctx.symbols, row.reshape(1, row.size)) for row in rows]
    return part.bound(Expr.concat(tops).sum())


def _arms(part: Part, terms: Expr) -> Arms | None:
    found = arms_of(part, terms) if line.is_affordable(part.radial, 2) else None
    bends = [arm.bend for arm in found.arms] if found else []
    return None if any(isinstance(b, Profile) and b.degree > 2 for b in bends) else found


def _quadratics(part: Part, found: Arms) -> tuple[Expr, list[Refinement]]:
    part.ctx.at_most_zero(found.excess)
    made = [_quadratic(part, arm) for arm in found.arms]
    refinements = [refinement for _, refinement in made if refinement]
    return Expr.concat([row for row, _ in made]), refinements * (len(refinements) == len(made))


def _quadratic(part: Part, arm: Arm) -> tuple[Expr, Refinement | None]:
    ctx, bend, ids = part.ctx, arm.bend, part.cells.support.ids
    if isinstance(bend, Profile):
        direction = bend.direction
        above, fitter = _above(part, bend, 2, direction.extent(part.cells.support))
    elif bend.slope.is_certain:
        return arm.base + build.maximum(ctx.symbols, -bend.offset, 0.0), lambda _, same: same
    elif (fixed := bend.direction(part.radial)) is None:
        return arm.base + hinges.above_turning(ctx, part.radial, bend), None
    else:
        direction, length = fixed
        coefficients, fitter = hinges.above_fixed(ctx, part.radial, bend.offset / length)
        powers = hinges.powers_of(ctx, direction.coordinate(ctx.symbols), 2)
        above = (coefficients * powers).sum() * length
    return arm.base + above, fitter and partial(_refitted, fitter, direction, ids)


def _above(
    part: Part, profile: Profile, degree: int, stretch: tuple[float, float]
) -> tuple[Expr, Fitter | None]:
    """A polynomial of the far end that lies above the profile's mean on a stretch."""
    ctx, radial = part.ctx, part.radial
    coefficients = ctx.variable(degree + 1)
    monomials = [Piecewise.polynomial(*[0.0] * k, 1 / moment(radial, k)) for k in range(degree + 1)]
    weights = Expr.concat([-coefficients, profile.weights])
    fitter = line.require_mean(
        ctx, radial, monomials + profile.functions, weights.reshape(1, weights.size), stretch
    )
    powers = hinges.powers_of(ctx, profile.direction.coordinate(ctx.symbols), degree)
    return (coefficients * powers).sum(), fitter


def _stretches(part: Part, profile: Profile, most: int) -> list[tuple[float, float]]:
    """Cut at each break, and beyond the nearest at even steps of the ratio to it."""
    low, high = profile.direction.extent(part.cells.support)
    breaks = on_common_breaks(profile.functions)[0]
    breaks = breaks[(low < breaks) & (breaks < high)]
    sides = [(breaks[breaks > 0][:1], high), (breaks[breaks < 0][-1:], low)]
    count = max(most // max(sum(len(nearest) for nearest, _ in sides), 1), 1)
    steps = np.arange(1, count) / count
    more = [b / (1 - steps * (1 - b / end)) for nearest, end in sides for b in nearest]
    ends = [low, *np.unique(np.concatenate([breaks, *more])).tolist(), high]
    return list(zip(ends, ends[1:], strict=False))


def _refitted(
    fitter: Fitter, direction: Direction, ids: Array, duals: Duals, atoms: Atoms
) -> Atoms:
    """Far ends with the same two moments, and with the fitted law along the direction."""
    found, at = fitter(duals), ids.searchsorted(direction.variables)
    shares = atoms.weights / atoms.weights.sum()
    s = (atoms.points[:, at] - direction.mode) @ direction.weights
    spread = s - shares @ s
    slope = np.zeros(len(ids))
    slope[at] = direction.step
    # The step itself serves where the atoms do not spread along it.
    slope = ((shares * spread) @ atoms.points + 1e-12 * slope) / (shares @ spread**2 + 1e-12)
    across = atoms.points - np.outer(s, slope)
    if len(ids) == 1:
        shares, across = np.ones(1), across[:1]
    points = across + found.ends[:, None, None] * slope
    # The fit's masses are in the units of its own constraint, which differ from arm to arm.
    masses = found.masses * atoms.weights.sum() / (found.masses.sum() or 1)
    weights = np.outer(masses, shares).ravel()
    return Atoms(weights, points.reshape(-1, len(ids)), escapes=found.escapes)
