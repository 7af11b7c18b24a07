"""Affine rows in the coordinates of a ball, and the facts beside the ball that bear on them."""

from dataclasses import dataclass

import numpy as np

from droc.algebra.intervals import signs
from droc.algebra.quadratics import affine_rows, is_affine, variables_of
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport
from droc.ir.tolerances import ROUND_OFF
from droc.passes.chance.batches import Batch, is_bilinear
from droc.passes.context import Context
from droc.passes.rule import Declined


@dataclass(frozen=True, eq=False)
class Faces:
    """The support's inequalities: a move u from sample i meets `normals @ u <= rooms[i]`."""

    normals: Array
    rooms: Array

    def where(self, mask: Array) -> "Faces":
        return Faces(self.normals[mask], self.rooms[:, mask])

    @property
    def is_box(self) -> bool:
        """Whether they bound single coordinates, and hold every sample."""
        return bool((np.count_nonzero(self.normals, axis=1) == 1).all() and (self.rooms >= 0).all())


@dataclass(frozen=True, eq=False)
class AffineEvents:
    """`slopes` has a row for each row of the batch, and `lengths` has their dual norms.

    `faces` are those of the support that may stop a move towards failure. `omitted` names any
    other fact, which a rule for the ball alone leaves out.
    """

    batch: Batch
    ball: WassersteinBall
    samples: FiniteSupport
    slopes: Expr
    lengths: Expr
    faces: Faces
    omitted: str | None


def affine_events(ctx: Context, batch: Batch) -> AffineEvents | Declined:
    scope, g = batch.scope, batch.g.flat
    if scope.regime.regimes:
        return Declined("the set is a mixture")
    variables = variables_of(ctx.symbols, g)
    for ball in scope.every(WassersteinBall):
        samples = ball.data()
        if samples and len(ball.ids) == ball.of.size and np.isin(variables, ball.ids).all():
            break
    else:
        return Declined("no Wasserstein ball has a coordinate for each of the event's outcomes")
    if not is_bilinear(ctx.symbols, g).all():
        return Declined("over a Wasserstein ball the rows must be affine in the outcomes")
    if ball.price is not None:
        return Declined("the distance is a penalty")
    if not ball.metric.is_invertible:
        return Declined("the ball's `scale` has more rows than columns")
    factor, order = ball.of.val[ball.of.key != 0], samples.ids.argsort()
    row, outcome, coefficient = g.select(g.right != 0).coefficients()
    column = order[ball.ids.searchsorted(outcome)]
    slopes = (coefficient / factor[column]).scatter(row * len(order) + column, g.size, len(order))
    lengths = ball.metric.dual(ctx, slopes).reshape(*batch.g.shape)
    faces, is_polyhedron = _faces(ctx, batch, samples, factor)
    omitted = None if is_polyhedron else "a support that is no polyhedron in the ball's outcomes"
    if scope.regime.moments or len(scope.structures) > 1:
        omitted = "the other facts"
    faces = _in_the_way(ctx, ball, faces, slopes)
    return AffineEvents(batch, ball, samples, slopes, lengths, faces, omitted)


def _faces(ctx: Context, batch: Batch, samples: FiniteSupport, factor: Array) -> tuple[Faces, bool]:
    """Those in the ball's outcomes alone, and whether they are all of the support."""
    support, ids = batch.scope.cells(ctx).support, np.sort(samples.ids)
    (lower, upper), unit, is_all = support.box(ids), np.eye(len(ids)), True
    slacks = [np.c_[unit, -lower][np.isfinite(lower)], np.c_[-unit, upper][np.isfinite(upper)]]
    for constraint in support.around(ids)[1]:
        expr, cone = constraint.expr, constraint.cone
        is_face = cone.is_linear and is_affine(ctx.symbols, expr).all()
        if is_face and np.isin(expr.symbols(), ids).all():
            rows = affine_rows(expr, ids)
            slacks += [rows, -rows] if cone.kind is Kind.ZERO else [rows]
        else:
            is_all = False
    matrix = np.vstack(slacks)
    rates, constants = matrix[:, ids.searchsorted(samples.ids)], matrix[:, -1]
    rooms = samples.points @ rates.T + constants
    noise = ROUND_OFF * (np.abs(samples.points) @ np.abs(rates.T) + np.abs(constants))
    return Faces(-rates / factor, np.where(np.abs(rooms) <= noise, 0.0, rooms)), is_all


def _in_the_way(ctx: Context, ball: WassersteinBall, faces: Faces, slopes: Expr) -> Faces:
    """The cheapest move to failure changes no coordinate against the sign of its slope."""
    if not faces.is_box or not ball.metric.is_diagonal:
        return faces
    rises, falls = ((signs(ctx.symbols, side) != 1).any(axis=0) for side in (-slopes, slopes))
    return faces.where(((faces.normals > 0) & rises | (faces.normals < 0) & falls).any(axis=1))
