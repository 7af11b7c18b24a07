"""Candidate atoms within a support that is known only by evaluating its facts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.certificate.search.linearisation import Batched, affine_form
from droc.ir.arrays import Array
from droc.ir.tolerances import SHORT_SUM_ERROR

_MOST_COMBINED = 20_000
_BISECTIONS, _SECANTS = 8, 3
# Atoms stay within this many scales of the centre where the support has no bound.
_REACH = 1e7


@dataclass(frozen=True, eq=False)
class Atoms:
    """Outcomes in rows. `labels` has each one's row in every finite support and ball."""

    points: Array
    labels: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array | slice) -> "Atoms":
        return Atoms(self.points[rows], self.labels[rows])

    @staticmethod
    def joined(parts: Sequence["Atoms"]) -> "Atoms":
        return Atoms(np.vstack([p.points for p in parts]), np.vstack([p.labels for p in parts]))


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a finite support, or of a ball's samples, as values of the outcomes `columns`."""

    label: int
    columns: Array
    rows: Array
    usable: Array  # the rows that may have mass
    is_support: bool


class Support:
    """`at_least_zero` and `zero` are the facts about outcomes; `tables` those with rows of data.

    `images` gives the other outcomes that come with an atom, such as its mirror image.
    """

    def __init__(
        self,
        centre: Array,
        scale: Array,
        facts: tuple[Batched, Batched],
        tables: list[Table],
        images: Callable[[Array], list[Array]],
    ) -> None:
        self.centre, self.scale, self.tables, self.images = centre, scale, tables, images
        self.at_least_zero, self.zero = facts
        self.free = np.ones(len(centre), dtype=bool)
        for table in tables:
            self.free[table.columns] &= not table.is_support
        self.inner: Array | None = None  # a point deep inside, once one is known
        matrix, constant, is_affine = affine_form(self.at_least_zero, len(centre))
        single = is_affine & (np.diff(matrix.indptr) == 1)
        rows, self.is_box = matrix[single.nonzero()[0]], bool(single.all())
        ends, rises = -constant[single] / rows.data, rows.data > 0
        self.lower, self.upper = np.full((2, len(centre)), [[-np.inf], [np.inf]])
        np.maximum.at(self.lower, rows.indices[rises], ends[rises])
        np.minimum.at(self.upper, rows.indices[~rises], ends[~rises])
        reach = _REACH * np.maximum(scale, 1e-3 * np.abs(centre))
        self.lower = np.where(np.isinf(self.lower), centre - reach, self.lower)
        self.upper = np.where(np.isinf(self.upper), centre + reach, self.upper)

    @cached_property
    def _plane(self) -> tuple[Array, Array, Array]:
        """The equations, and the shortest move of the free outcomes that mends a miss of them."""
        matrix, constant, _ = affine_form(self.zero, len(self.centre))
        dense, units = matrix.toarray(), self.scale * self.free
        sizes = np.abs(dense * units).sum(axis=1) + 1e-300
        return (
            dense,
            constant,
            units[:, None] * np.linalg.pinv(dense * units / sizes[:, None]) / sizes,
        )

    def margin(self, points: Array) -> Array:
        """The least slack of the inequalities, at each atom and its images."""
        slacks = [self.at_least_zero(each.T) for each in (points, *self.images(points))]
        return np.asarray(np.nan_to_num(np.vstack(slacks), nan=-np.inf).min(0, initial=np.inf))

    def holds(self, points: Array) -> Array:
        """Inequalities must hold exactly, and equations to round-off."""
        matrix, constant, _ = self._plane
        inside = self.margin(points) >= 0
        if len(matrix):
            terms = np.abs(matrix) @ np.abs(points.T) + np.abs(constant)[:, None]
            inside &= (np.abs(self.zero(points.T)) <= SHORT_SUM_ERROR * terms).all(axis=0)
        return inside

    def projected(self, points: Array) -> Array:
        """Within the bounds, and then on the equations."""
        matrix, constant, mend = self._plane
        points = np.where(self.free, points.clip(self.lower, self.upper), points)
        for _ in range(2 if len(matrix) else 0):
            points = points - (points @ matrix.T + constant) @ mend.T
        return points

    def moved(self, start: Array, wanted: Array) -> Array:
        """The wanted points, drawn back into the support; `start` where that fails."""
        points = self.projected(np.where(self.free, wanted, start))
        outside = (~self.holds(points)).nonzero()[0]
        if not len(outside):
            return points
        origin = start[outside]
        if self.inner is not None:
            deep = np.where(self.free, self.inner, origin)
            origin = np.where(self.holds(deep)[:, None], deep, origin)
        ends = self._edge(origin, points[outside] - origin)
        points[outside] = np.where(self.holds(ends)[:, None], ends, start[outside])
        return points

    def _edge(self, origin: Array, step: Array) -> Array:
        """Where each step leaves the support. The margin is concave, so secants stay inside."""
        shares = np.array([[0.0], [1.0]]).repeat(len(step), axis=1)
        margins = np.array([self.margin(origin), self.margin(origin + step)])
        for count in range(_BISECTIONS + _SECANTS):
            (low, high), (above, below) = shares, margins
            secant = low + (high - low) * np.nan_to_num(above / (above - below)).clip(0, 1 - 1e-9)
            middle = np.sqrt(np.maximum(secant, 1e-9) * high)
            trial = middle if count < _BISECTIONS else secant * (1 - 1e-13)
            found = self.margin(origin + trial[:, None] * step)
            side = (found < 0).astype(np.int64), np.arange(len(step))
            shares[side], margins[side] = trial, found
        return np.asarray(origin + shares[0, :, None] * step)

    def combinations(self, label_count: int, random: np.random.Generator) -> Atoms:
        """An atom for each choice of a row from every table; or enough to use each row."""
        counts = [len(table.usable) for table in self.tables]
        total = int(np.prod(counts, dtype=float))
        if len(counts) < 2 or total <= _MOST_COMBINED:
            choices = np.indices(counts).reshape(len(counts), total)
        else:
            line = np.arange(max(counts))
            choices = np.array([np.append(line, random.permutation(line)) % n for n in counts])
        labels = np.zeros((choices.shape[1], label_count), dtype=np.int64)
        for table, choice in zip(self.tables, choices, strict=True):
            labels[:, table.label] = table.usable[choice]
        balls = [table for table in self.tables if not table.is_support]
        finite = [table for table in self.tables if table.is_support]
        found = []
        for placed in [[ball] for ball in balls if self.free.any()] or [[]]:
            points = np.tile(self.centre, (len(labels), 1))
            for table in placed + finite:
                points[:, table.columns] = table.rows[labels[:, table.label]]
            found.append(Atoms(points, labels))
        return Atoms.joined(found)

    def scattered(
        self, around: Atoms, count: int, landmarks: Array, random: np.random.Generator
    ) -> Atoms:
        """Points at all distances from the atoms, the origin and the model's own numbers."""
        atoms = around[random.integers(len(around), size=count)]
        points, size = atoms.points.copy(), len(self.centre)
        kind = random.integers(10, size=(count, 1))
        marks = random.choice(landmarks, (count, size))
        marks = np.where(random.random((count, 1)) < 0.5, marks[:, :1], marks)
        points = np.where(kind == 0, 0, np.where(kind <= 2, marks, points))
        wide = 10 ** random.uniform(-10, 7, (count, 1))
        lengths = np.where(kind >= 5, 10 ** random.uniform(-1.5, 1, (count, 1)), wide) * self.scale
        lengths = np.where(random.random((count, 1)) < 0.15, np.abs(marks), lengths)
        steps = random.normal(size=points.shape) * lengths * (kind != 2)
        steps[::3] *= random.random(steps[::3].shape) < max(1 / size, 0.3)
        return replace(atoms, points=np.where(self.free, points + steps, atoms.points))
