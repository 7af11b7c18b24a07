"""The transform of a ridge function has a polynomial majorant of low degree in one variable.

In: terms A with a closed transform, and terms whose transform is the largest of some f_k(s_k),
where each s_k is a linear function of the endpoint.
Out: the largest of A + G_k(s_k), with a quadratic G_k >= f_k. Where that is not exact, the range of
s_k is cut into intervals, each with a G of its own; and a sum is bounded term by term.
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
from droc.ambiguity.unimodal.parts import Bound, Part, Refinement, sum_of_maxima
from droc.ambiguity.unimodal.piecewise import Piecewise, on_common_breaks
from droc.ambiguity.unimodal.profiles import Direction, Profile
from droc.ambiguity.unimodal.ridge_terms import Ridge, Ridges, ridges_of
from droc.ir.arrays import Array
from droc.ir.derivation import VAN_PARYS, Theorem
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals
from droc.passes.context import Context
from droc.passes.rule import Declined, Rule, Verdict, conservative, exact, rule

RULE = Theorem(
    "one univariate majorant for each direction of the loss",
    f"{VAN_PARYS}, Theorem 4 and Corollaries 1 to 4",
    r"q(z) \ge G_k(w_k^\top z), \quad G_k(s) \ge \mathbb{E}_\lambda f_k(\lambda s) \quad \forall k",
)

_MOST_INTERVALS = 48


def _quadratic_majorants(ctx: Context, part: Part) -> Verdict[Bound]:
    if not part.is_free_quadratic or (found := _ridges(part, part.rest)) is None:
        return Declined()
    condition = "along each ray the loss is a ridge function, and the facts are two moments"
    return exact(condition, lambda: part.bound(*_quadratics(part, found)))


def _piecewise_majorants(ctx: Context, part: Part) -> Verdict[Bound]:
    found = _ridges(part, part.rest)
    profiles = [a.term for a in found.ridges if isinstance(a.term, Profile)] if found else []
    if found is None or len(profiles) < len(found.ridges):
        return Declined()
    reason = (
        "with a mode, this loss of several outcomes is exact only for two moments and no support"
    )
    return conservative(reason, _on_intervals, part, found, profiles)


quadratic_majorants = Rule(RULE, _quadratic_majorants)
piecewise_majorants = Rule(RULE, _piecewise_majorants, never_exact=True)


def _on_intervals(part: Part, found: Ridges, profiles: list[Profile]) -> Bound:
    part.ctx.at_most_zero(found.excess)
    alternatives = []
    for ridge, profile in zip(found.ridges, profiles, strict=True):
        degree = 2 if profile.degree == 2 or part.has_squares and not part.is_concave else 1
        most = _MOST_INTERVALS // len(profiles) // degree**2
        for interval in _intervals(part, profile, most):
            alternatives.append(ridge.base + _above(part, profile, degree, interval)[0])
    return part.bound(Expr.concat(alternatives))


@rule("bound the terms of a sum separately", "a supremum is subadditive", never_exact=True)
def term_by_term(ctx: Context, part: Part) -> Verdict[Bound]:
    if not part.has_squares:
        return Declined()
    terms = part.terms(part.rest)
    term, variable = terms.variables
    alike: dict[bytes, list[int]] = {}
    for k in range(len(terms.row)):
        alike.setdefault(variable[term == k].tobytes(), []).append(k)
    each: list[Ridges | None] = []
    for members in alike.values():
        summands = terms.expressions(np.array(members))
        together = _ridges(part, summands.sum().flat)
        singly = (_ridges(part, summand) for summand in summands.split([1] * len(members)))
        each += [together] if together else singly
    found = [ridges for ridges in each if ridges]
    if len(found) < len(each):
        return Declined()
    reason = "under a mode, kinks in several directions have no exact rule, and are bounded apart"
    majorants = (_quadratics(part, ridges)[0] for ridges in found)  # made only on applying
    return conservative(reason, lambda: part.bound(sum_of_maxima(ctx, list(majorants))))


def _ridges(part: Part, terms: Expr) -> Ridges | None:
    found = ridges_of(part, terms) if line.is_affordable(part.radial, 2) else None
    functions = [ridge.term for ridge in found.ridges] if found else []
    return None if any(isinstance(b, Profile) and b.degree > 2 for b in functions) else found


def _quadratics(part: Part, found: Ridges) -> tuple[Expr, list[Refinement]]:
    part.ctx.at_most_zero(found.excess)
    made = [_quadratic(part, ridge) for ridge in found.ridges]
    refinements = [refinement for _, refinement in made if refinement]
    return Expr.concat([row for row, _ in made]), refinements * (len(refinements) == len(made))


def _quadratic(part: Part, ridge: Ridge) -> tuple[Expr, Refinement | None]:
    ctx, term, ids = part.ctx, ridge.term, part.cells.support.ids
    if isinstance(term, Profile):
        direction = term.direction
        above, fitter = _above(part, term, 2, direction.extent(part.cells.support))
    elif term.slope.is_certain:
        return ridge.base + build.maximum(ctx.symbols, -term.offset, 0.0), lambda _, same: same
    elif (fixed := term.direction(part.radial)) is None:
        return ridge.base + hinges.above_variable_slope(ctx, part.radial, term), None
    else:
        direction, length = fixed
        coefficients, fitter = hinges.above_fixed_slope(ctx, part.radial, term.offset / length)
        powers = hinges.powers_of(ctx, direction.coordinate(ctx.symbols), 2)
        above = (coefficients * powers).sum() * length
    return ridge.base + above, fitter and partial(_refitted, fitter, direction, ids)


def _above(
    part: Part, profile: Profile, degree: int, interval: tuple[float, float]
) -> tuple[Expr, Fitter | None]:
    """A polynomial in the endpoint that lies above the profile's transform on an interval."""
    ctx, radial = part.ctx, part.radial
    coefficients = ctx.variable(degree + 1)
    monomials = [Piecewise.polynomial(*[0.0] * k, 1 / moment(radial, k)) for k in range(degree + 1)]
    weights = Expr.concat([-coefficients, profile.weights])
    functions = monomials + profile.functions
    fitter = line.require_mean(ctx, radial, functions, weights.reshape(1, weights.size), interval)
    powers = hinges.powers_of(ctx, profile.direction.coordinate(ctx.symbols), degree)
    return (coefficients * powers).sum(), fitter


def _intervals(part: Part, profile: Profile, most: int) -> list[tuple[float, float]]:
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
    """Endpoints with the same two moments, and with the fitted law along the direction."""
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
    points = across + found.points[..., None] * slope
    # The fit's masses are in the units of its own constraint, which differ between ridges.
    masses = found.weights * atoms.weights.sum() / (found.weights.sum() or 1)
    weights = np.outer(masses, shares).ravel()
    return Atoms(weights, points.reshape(-1, len(ids)), escapes=found.escapes)
