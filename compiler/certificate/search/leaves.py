"""What a candidate atom stands for in an innermost regime: itself, a mirrored pair, or rays."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from droc.certificate.check.distributions import Discrete, Law, Rays
from droc.certificate.search.stated_set import Part, StatedSet
from droc.certificate.search.support import Atoms, Support
from droc.ir.arrays import Array

# From outcomes in columns and their labels to values in columns. Kinks are noted in the list.
Labelled = Callable[[Array, Array, list[Array] | None], Array]

_ROUGH_NODES = 12


class Leaf:
    def __init__(self, stated: StatedSet, part: Part) -> None:
        self.stated, self.part, self.lineage = stated, part, part.lineage()
        self.mirror = next((p.mirror for p in self.lineage if p.mirror is not None), None)
        self.shape = next((p.shape for p in self.lineage if p.shape), None)
        block = stated.script.model.blocks[stated.block]
        facts = partial(self._slacks, False), partial(self._slacks, True)
        tables = [table for each in self.lineage for table in each.tables]
        self.support = Support(block.centre, block.scale, facts, tables, self._images)

    def mean(self, integrand: Labelled, atoms: Atoms, exact: bool) -> Array:
        """A column for each atom. Unless `exact`, rays get a Gauss rule that ignores kinks."""
        pairs = self._paired(atoms)
        if self.shape is None:
            found = integrand(pairs.points.T, pairs.labels, None)
        elif exact:
            found = self._along_rays(integrand, pairs)
        else:
            shares, weights = self._gauss
            ray = np.arange(len(pairs)).repeat(len(shares))
            points = self._rays(pairs.points).along(ray, np.tile(shares, len(pairs)))
            values = integrand(points.T, pairs.labels[ray], None)
            found = values.reshape(len(values), len(pairs), -1) @ weights
        return found if self.mirror is None else (found[:, ::2] + found[:, 1::2]) / 2

    def law(self, atoms: Atoms, weights: Array) -> Law:
        """Atoms come in the order of their samples, which suggests a transport plan."""
        used = (weights > 0).nonzero()[0]
        for table in self.support.tables[-1:]:
            used = used[atoms.labels[used, table.label].argsort(kind="stable")]
        pairs = self._paired(atoms[used])
        weights = weights[used].repeat(len(pairs) // len(used))
        if self.shape:
            return self._rays(pairs.points, weights / weights.sum())
        rows = {
            tuple(sorted(table.columns.tolist())): pairs.labels[:, table.label]
            for table in reversed(self.support.tables)
            if table.is_support
        }
        return Discrete(self.stated.variables, weights / weights.sum(), pairs.points, rows)

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        from scipy.special import roots_sh_jacobi

        assert self.shape is not None
        alpha, gamma = self.shape.alpha, self.shape.gamma
        shares, weights = roots_sh_jacobi(_ROUGH_NODES, alpha + gamma - 1, alpha)
        return shares, weights / weights.sum()

    def _along_rays(self, integrand: Labelled, atoms: Atoms) -> Array:
        def kinks(points: Array) -> tuple[Array, list[Array]]:
            branches: list[Array] = []
            return integrand(points.T, atoms.labels[:1], branches), branches

        ray, points, weights = self._rays(atoms.points).rule(kinks)
        values = integrand(points.T, atoms.labels[ray], None) * weights
        return np.array([np.bincount(ray, row, len(atoms)) for row in values])

    def _rays(self, points: Array, weights: Array | None = None) -> Rays:
        shape, weights = self.shape, np.ones(len(points)) if weights is None else weights
        assert shape is not None
        return Rays(self.stated.variables, weights, points, shape.origin, shape.alpha, shape.gamma)

    def _mirrored(self, points: Array) -> Array:
        assert self.mirror is not None
        return np.where(np.isnan(self.mirror), points, 2 * self.mirror - points)

    def _paired(self, atoms: Atoms) -> Atoms:
        if self.mirror is None:
            return atoms
        points = np.stack([atoms.points, self._mirrored(atoms.points)], axis=1)
        return Atoms(points.reshape(2 * len(atoms), -1), atoms.labels.repeat(2, axis=0))

    def _images(self, points: Array) -> list[Array]:
        found = [] if self.mirror is None else [self._mirrored(points)]
        if self.shape:
            found.append(np.where(np.isnan(self.shape.origin), points, self.shape.origin))
        return found

    def _slacks(self, of_equations: bool, columns: Array) -> Array:
        found = [
            self.stated.at(partial(self.stated.slack, fact), columns)
            for part in self.lineage
            for fact in part.support
            if (fact.relation == "==") == of_equations
        ]
        return np.vstack([np.zeros((0, columns.shape[1])), *found])
