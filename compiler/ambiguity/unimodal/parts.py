"""A part of an integrand: its terms in one group of outcomes, which nothing joins to the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import is_quadratic
from droc.ambiguity.unimodal.averages import split_average
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals
from droc.ir.semi_infinite import Lineage, SemiInfinite
from droc.passes.context import Context
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.elimination.driver import require_everywhere
from droc.passes.elimination.job import EASY, Job, Terms
from droc.passes.geometry.cells import Cells
from droc.passes.recovery.atoms import recover_atoms
from droc.passes.rule import Declined, Verdict, conservative

# Recovers the law of the endpoint from the duals. Each weight is a mass, so they need not sum to 1.
Endpoints = Callable[[Duals], Atoms]
# Turns endpoints that are worst for a majorant into ones that are worst for the transform itself.
Refinement = Callable[[Duals, Atoms], Atoms]

_NO_MASS = 1e-9
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Bound:
    level: Expr
    endpoints: Endpoints | None


@dataclass(frozen=True, eq=False)
class Part:
    """The transform of `integrand` is `averaged` at the endpoint, plus the transform of `rest`."""

    ctx: Context
    cells: Cells
    radial: Unimodality
    variables: Array
    integrand: Expr
    averaged: Expr
    rest: Expr

    def under(self, radial: Unimodality) -> "Part":
        """The same integrand with another law along the ray."""
        averaged, rest = split_average(self.ctx.symbols, self.integrand, radial)
        return replace(self, radial=radial, averaged=averaged, rest=rest)

    @property
    def is_boxed(self) -> bool:
        """Whether the support bounds these outcomes one by one, if at all."""
        return not self.cells.support.around(self.variables)[1]

    @property
    def is_free_quadratic(self) -> bool:
        """Whether `averaged` is a quadratic, and the support leaves the endpoint free."""
        free = self.is_boxed and np.isinf(self.cells.support.box(self.variables)).all()
        return bool(free and is_quadratic(self.ctx.symbols, self.averaged.right).all())

    @property
    def has_squares(self) -> bool:
        symbols, ids = self.ctx.symbols, self.averaged.right
        return bool((is_quadratic(symbols, ids) & (symbols.owner[ids] >= 0)).any())

    @property
    def is_concave(self) -> bool:
        return bool((self.terms(self.averaged).role == EASY).all())

    def terms(self, rows: Expr) -> Terms:
        return terms_of(self.ctx, self.cells, rows)

    def bound(self, alternatives: Expr, refinements: Sequence[Refinement] = ()) -> Bound:
        """Given that the transform of `rest` is at most the largest of `alternatives`."""
        ctx = self.ctx
        if not (ctx.witness and refinements):
            largest = build.largest(ctx.symbols, alternatives.reshape(1, alternatives.size))
            return at_endpoints(ctx, self.cells, self.averaged + largest)
        level, branches = ctx.variable(1), []
        for k, refinement in enumerate(refinements):
            own = at_endpoints(ctx, self.cells, self.averaged + alternatives[k])
            assert own.endpoints is not None
            branches.append((ctx.at_most_zero(own.level - level), own.endpoints, refinement))
        return Bound(level, partial(_mixture, branches))


def relaxing(reason: str, found: Verdict[_T]) -> Verdict[_T]:
    """Another rule's verdict on a larger set, as a verdict on the set itself."""
    return found if isinstance(found, Declined) else conservative(reason, found.apply)


def epigraph(ctx: Context, levels: Expr) -> Expr:
    """Affine upper bounds on convex functions of the decisions."""
    if (ctx.symbols.owner[levels.left] < 0).all():
        return levels
    above = ctx.variable(*levels.shape)
    ctx.at_most_zero(levels - above)
    return above


def sum_of_maxima(ctx: Context, vectors: list[Expr]) -> Expr:
    return Expr.concat([build.largest(ctx.symbols, v.reshape(1, v.size)) for v in vectors]).sum()


def terms_of(ctx: Context, cells: Cells, rows: Expr) -> Terms:
    count, cell = rows.size, np.zeros(rows.size, dtype=np.int64)
    batch = SemiInfinite(rows.flat, cell, np.arange(count), np.ones(count))
    return Terms(Job(ctx, cells, Lineage(count)), batch)


def at_endpoints(ctx: Context, cells: Cells, rows: Expr) -> Bound:
    """The largest value of each row over the support."""
    level = ctx.variable(rows.size)
    trace = AtomsTrace(require_everywhere(ctx, rows - level, cells), cells)
    return Bound(level, partial(recover_atoms, trace, mass=1.0))


def _mixture(branches: list[tuple[Constraint, Endpoints, Refinement]], duals: Duals) -> Atoms:
    masses = np.array([duals(mass).item() for mass, _, _ in branches])
    found = [
        refinement(duals, endpoints(duals))
        for mass, (_, endpoints, refinement) in zip(masses, branches, strict=True)
        if mass > _NO_MASS * masses.max()
    ]
    weights = np.concatenate([atoms.weights for atoms in found])
    points = np.vstack([atoms.points for atoms in found])
    return Atoms(weights, points, escapes=any(atoms.escapes for atoms in found))
