"""Under unimodality, the chance of passing a wall is concave in the ray's far end.

In: probabilities of unions of cells, each the far side of walls y_k >= t_k as seen from the mode.
Out: one alternative for each cell, affine in the y_k, with one power cone for each wall.
Formula: a ray lies in the cell with probability 1 - max_k (t_k/y_k)^a where that is positive, and
w (t/y)^a is the largest ((a + 1) w)^(1/(a + 1)) ((a + 1) u t/a)^(a/(a + 1)) - u y over u >= 0.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 5, with its constant corrected.
Exact when: no ray leaves a cell again, and the other terms are concave, or quadratic with no
support. A wall that is a quadric needs the latter, and must stand alone.
"""

from functools import partial
from itertools import product
from math import prod

import numpy as np

from droc import limits
from droc.ambiguity.unimodal.events import Prize, Wall, prizes_of, wall_of
from droc.ambiguity.unimodal.parts import Bound, Part
from droc.ambiguity.unimodal.recovery import levelled
from droc.ir.constraints import nonnegative, power, zero
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.expr import Expr
from droc.passes.geometry.cells import Cell

RULE = Theorem(
    "one power cone for each wall that a ray can pass",
    f"{HANASUSANTO}, Theorem 5",
    r"(t/y)^\alpha = \max_{\tau \ge 0} \; (\alpha + 1) (\tau t/\alpha)^{\alpha/(\alpha + 1)}"
    r" - \tau y",
)

# The cells that one ray reaches together, each with its gain.
_Haul = list[tuple[Expr, Cell]]


def exact(part: Part) -> Bound | None:
    return _bound(part, must_be_exact=True)


def safe(part: Part) -> Bound | None:
    return _bound(part, must_be_exact=False)


def _bound(part: Part, must_be_exact: bool) -> Bound | None:
    prizes = prizes_of(part, part.rest) if part.radial.gamma == 1 else None
    if prizes is None or prod(len(p.cells) + 1 for p in prizes) > limits.EVENT_REGIONS + 1:
        return None
    walls = _walls(part, prizes)
    if walls is None:
        return None
    hauls = _hauls(part, prizes, walls)
    doubt = _doubt(part, hauls, walls)
    if doubt and must_be_exact:
        return None
    part.ctx.record(RULE, doubt or "the mode is on the near side of each wall", not doubt)
    base = Expr.concat([prize.base for prize in prizes]).sum()
    alternatives = base + _alternatives(part, hauls, walls)
    if doubt or not (part.is_free_quadratic and part.has_squares):
        return part.bound(alternatives)
    met = ([walls[k] for _, cell in haul for k in cell] for haul in hauls)
    return part.bound(alternatives, [partial(levelled, part, some) for some in met])


def _walls(part: Part, prizes: list[Prize]) -> dict[int, Wall] | None:
    cells, walls = [cell for prize in prizes for cell in prize.cells], {}
    for number in frozenset[int]().union(*cells):
        wall = wall_of(part, part.cells.conditions[number])
        if wall is None or wall.degree == 2 and not (part.has_squares and wall.distance > 0):
            return None
        walls[number] = wall
    distances = [[walls[number].distance for number in cell] for cell in cells if cell]
    return None if any(min(some) < 0 and max(some) <= 0 for some in distances) else walls


def _hauls(part: Part, prizes: list[Prize], walls: dict[int, Wall]) -> list[_Haul]:
    """A wall through the mode is a jump, so a cell with one must be tested before it is closed."""
    found = []
    for choice in product(*([None, *prize.cells] for prize in prizes)):
        haul = [(p.gain, cell) for p, cell in zip(prizes, choice, strict=True) if cell is not None]
        near = frozenset(k for _, cell in haul for k in cell if walls[k].distance >= 0)
        if all(walls[k].distance for k in near) or not part.cells.is_empty(near):
            found.append(haul)
    return found


def _doubt(part: Part, hauls: list[_Haul], walls: dict[int, Wall]) -> str | None:
    if any(wall.distance < 0 for wall in walls.values()):
        return "a ray from the mode can leave the event again, so the event's far walls are ignored"
    if any(wall.degree == 2 for wall in walls.values()):
        met = [[walls[k].degree for _, cell in haul for k in cell] for haul in hauls]
        if not part.is_free_quadratic or any(2 in some and len(some) > 1 for some in met):
            return "a curved event meets other walls, a support or facts beyond two moments"
    if part.is_concave or part.is_free_quadratic:
        return None
    return (
        "with a mode, a probability in several outcomes is exact only if each moment is bounded "
        "above, or if there are two moments and no support"
    )


def _alternatives(part: Part, hauls: list[_Haul], walls: dict[int, Wall]) -> Expr:
    ctx = part.ctx
    reached = [(k, gain, cell) for k, haul in enumerate(hauls) for gain, cell in haul]
    owner = np.array([k for k, _, _ in reached], dtype=np.int64)
    gains = Expr.concat([gain for _, gain, _ in reached])
    met = [(j, walls[k]) for j, (*_, c) in enumerate(reached) for k in sorted(c)]
    met = [(j, wall) for j, wall in met if wall.distance >= 0]
    cell = np.array([j for j, _ in met], dtype=np.int64)
    distance, degree = np.array([(w.distance, w.degree) for _, w in met]).reshape(-1, 2).T
    tilt = ctx.variable(len(met))
    ctx.add(nonnegative(tilt.take((distance == 0).nonzero()[0])))
    total = gains + (tilt * Expr.concat([w.height for _, w in met])).scatter(cell, gains.size)

    ahead = (distance > 0).nonzero()[0]
    share, relief = ctx.variable(len(ahead)), ctx.variable(len(ahead))
    ctx.add(zero((share.scatter(cell[ahead], gains.size) - gains).take(np.unique(cell[ahead]))))
    for order in np.unique(degree[ahead]).tolist():
        own, a = (degree[ahead] == order).nonzero()[0], part.radial.alpha / order
        reach = tilt.take(ahead[own]) * (distance[ahead[own]] * (a + 1) / a)
        ctx.add(power(share.take(own) * (a + 1), reach, relief.take(own), 1 / (a + 1)))
    return (total - relief.scatter(cell[ahead], gains.size)).scatter(owner, len(hauls))
