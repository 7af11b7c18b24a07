"""Gauss's inequality: under unimodality, a ray's mass beyond a face is concave in its endpoint.

In: probabilities of unions of cells. A cell is given by faces y_k >= t_k, which the mode violates.
Out: one affine function of the y_k for each cell, with one power cone for each face.
Formula: a ray lies in the cell with probability 1 - max_k (t_k/y_k)^a where that is positive, and
w (t/y)^a is the largest ((a + 1) w)^(1/(a + 1)) ((a + 1) u t/a)^(a/(a + 1)) - u y over u >= 0.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 5, with its constant corrected.
Exact when: no ray leaves a cell again, and the other terms are concave, or quadratic with no
support. A face that is a quadric needs the latter, and must stand alone.
"""

from functools import partial
from itertools import product
from math import prod

import numpy as np

from droc import limits
from droc.ambiguity.unimodal.events import EventTerm, Face, event_terms, face_of
from droc.ambiguity.unimodal.parts import Bound, Part
from droc.ambiguity.unimodal.recovery import with_equal_heights
from droc.ir.constraints import nonnegative, power, zero
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.expr import Expr
from droc.ir.program import Guarantee
from droc.passes.context import Context
from droc.passes.geometry.cells import Cell
from droc.passes.rule import Declined, Match, Rule, Verdict, conservative, exact

RULE = Theorem(
    "generalised Gauss bound, with one power cone for each face",
    f"{HANASUSANTO}, Theorem 5",
    r"(t/y)^\alpha = \max_{\tau \ge 0} \; (\alpha + 1) (\tau t/\alpha)^{\alpha/(\alpha + 1)}"
    r" - \tau y",
)

# At most one cell of each event, with the event's gain.
_Choice = list[tuple[Expr, Cell]]


def _safely(ctx: Context, part: Part) -> Verdict[Bound]:
    events = event_terms(part, part.rest) if part.radial.gamma == 1 else None
    if events is None or prod(len(p.cells) + 1 for p in events) > limits.EVENT_REGIONS + 1:
        return Declined()
    if (faces := _faces(part, events)) is None:
        return Declined()
    choices = _choices(part, events, faces)
    doubt = _doubt(part, choices, faces)

    def apply() -> Bound:
        rows = Expr.concat([e.base for e in events]).sum() + _alternatives(part, choices, faces)
        if doubt or not (part.is_free_quadratic and part.has_squares):
            return part.bound(rows)
        met = ([faces[k] for _, cell in choice for k in cell] for choice in choices)
        return part.bound(rows, [partial(with_equal_heights, part, some) for some in met])

    return conservative(doubt, apply) if doubt else exact("no ray leaves the event again", apply)


def _exactly(ctx: Context, part: Part) -> Verdict[Bound]:
    found = _safely(ctx, part)
    return found if isinstance(found, Match) and found.guarantee is Guarantee.EXACT else Declined()


# `safely` is tried only after `exactly` has declined.
exactly, safely = Rule(RULE, _exactly), Rule(RULE, _safely, never_exact=True)


def _faces(part: Part, events: list[EventTerm]) -> dict[int, Face] | None:
    cells, faces = [cell for event in events for cell in event.cells], {}
    for number in frozenset[int]().union(*cells):
        face = face_of(part, part.cells.conditions[number])
        if face is None or face.degree == 2 and not (part.has_squares and face.distance > 0):
            return None
        faces[number] = face
    distances = [[faces[number].distance for number in cell] for cell in cells if cell]
    return None if any(min(some) < 0 and max(some) <= 0 for some in distances) else faces


def _choices(part: Part, events: list[EventTerm], faces: dict[int, Face]) -> list[_Choice]:
    """At a face through the mode the transform jumps, so an empty cell must not be closed."""
    found = []
    for cells in product(*([None, *event.cells] for event in events)):
        choice = [(p.gain, cell) for p, cell in zip(events, cells, strict=True) if cell is not None]
        near = frozenset(k for _, cell in choice for k in cell if faces[k].distance >= 0)
        if all(faces[k].distance for k in near) or not part.cells.is_empty(near):
            found.append(choice)
    return found


def _doubt(part: Part, choices: list[_Choice], faces: dict[int, Face]) -> str | None:
    if any(face.distance < 0 for face in faces.values()):
        return "a ray from the mode can leave the event again, so the event's far faces are ignored"
    if any(face.degree == 2 for face in faces.values()):
        met = [[faces[k].degree for _, cell in choice for k in cell] for choice in choices]
        if not part.is_free_quadratic or any(2 in some and len(some) > 1 for some in met):
            return "a curved event meets other faces, a support or facts beyond two moments"
    if part.is_concave or part.is_free_quadratic:
        return None
    return (
        "with a mode, a probability in several outcomes is exact only if each moment is bounded "
        "above, or if there are two moments and no support"
    )


def _alternatives(part: Part, choices: list[_Choice], faces: dict[int, Face]) -> Expr:
    ctx = part.ctx
    entered = [(k, gain, cell) for k, choice in enumerate(choices) for gain, cell in choice]
    owner = np.array([k for k, _, _ in entered], dtype=np.int64)
    gains = Expr.concat([gain for _, gain, _ in entered])
    met = [(j, faces[k]) for j, (*_, c) in enumerate(entered) for k in sorted(c)]
    met = [(j, face) for j, face in met if face.distance >= 0]
    cell = np.array([j for j, _ in met], dtype=np.int64)
    distance, degree = np.array([(w.distance, w.degree) for _, w in met]).reshape(-1, 2).T
    slope = ctx.variable(len(met))
    ctx.add(nonnegative(slope.take((distance == 0).nonzero()[0])))
    total = gains + (slope * Expr.concat([w.height for _, w in met])).scatter(cell, gains.size)

    ahead = (distance > 0).nonzero()[0]
    share, mean = ctx.variable(len(ahead)), ctx.variable(len(ahead))
    ctx.add(zero((share.scatter(cell[ahead], gains.size) - gains).take(np.unique(cell[ahead]))))
    for order in np.unique(degree[ahead]).tolist():
        own, a = (degree[ahead] == order).nonzero()[0], part.radial.alpha / order
        scaled = slope.take(ahead[own]) * (distance[ahead[own]] * (a + 1) / a)
        ctx.add(power(share.take(own) * (a + 1), scaled, mean.take(own), 1 / (a + 1)))
    return (total - mean.scatter(cell[ahead], gains.size)).scatter(owner, len(choices))
