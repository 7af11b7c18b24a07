"""The rows of the primal program: each lies in a cone, and is linear in the atoms' weights."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from math import isqrt

import numpy as np
import scipy.sparse as sp

from droc.certificate.check import distances
from droc.certificate.search.leaves import Labelled
from droc.certificate.search.linearisation import NoSearch, Outer, affine_form, slopes
from droc.certificate.search.stated_set import Ball, Divergence, Part, StatedSet
from droc.certificate.search.support import Table
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Kind

_ABOUT_THE_MEAN = ("variance", "std", "cov")
# A larger matrix inequality is met by cuts along eigenvectors, which keeps the program small.
_LARGEST_ORDER = 12
_MOST_CUTS = 80


@dataclass(eq=False)
class Rows:
    """The mean of `integrand` over `part`, plus terms in the mass of table rows and in extras.

    A matrix has all its entries here. With a `divergence`, the rows are its probabilities.
    """

    part: Part
    cone: Kind
    extras: Sparse
    integrand: Labelled | None = None
    lookups: list[tuple[Table, Sparse]] = field(default_factory=list)
    divergence: Divergence | None = None

    def __len__(self) -> int:
        return int(self.extras.shape[0])

    def slack(self, values: Array, mass: float) -> float:
        """Of a curved fact, from the rows' values."""
        if ball := self.divergence:
            spent = distances.divergence(ball.name, values / mass, ball.centre, ball.theta)
            return ball.radius - spent
        return float(least_slack(self.cone, values[:, None]).min())


def least_slack(cone: Kind, values: Array) -> Array:
    """For each column, numbers that are all non-negative just if it lies in the cone."""
    if cone is Kind.SECOND_ORDER:
        return np.asarray(values[:1] - np.linalg.norm(values[1:], axis=0))
    if cone is Kind.PSD:
        matrices = np.nan_to_num(values.T).reshape(-1, isqrt(len(values)), isqrt(len(values)))
        sizes = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2))) + 1e-150
        return np.linalg.eigvalsh(matrices / sizes[:, None] / sizes[..., None])[None, :, 0] + 1e-13
    return values


def fixed_rows(stated: StatedSet) -> Iterator[Rows]:
    """Of masses, fixed weights, Wasserstein balls and divergences."""
    for part in stated.root.walk():
        mass = partial(on_extra, stated, part.mass)
        yield Rows(part, Kind.ZERO, mass(-np.ones(1)), _ones)
        if part.weight and part.parent:
            (weight,) = MomentFact(stated, part.parent, part.weight, Kind.ZERO).rows(uncentred=True)
            yield Rows(part, Kind.ZERO, weight.extras - mass(np.ones(1)))
        for table, weights in part.marginals:
            yield Rows(part, Kind.ZERO, mass(-weights), lookups=_each_row(table))
        for ball in part.balls:
            yield Rows(part, Kind.NONNEGATIVE, mass(np.zeros(1)), partial(_unspent, stated, ball))
        for divergence in part.divergences:
            lookups, centre = _each_row(divergence.table), divergence.centre
            slope = distances.divergence(divergence.name, np.ones(1), np.zeros(1), divergence.theta)
            if np.isinf(slope) and not centre.all():
                unseen = lookups[0][1][(centre == 0).nonzero()[0]]
                yield Rows(
                    part, Kind.ZERO, mass(centre[centre == 0]), None, [(divergence.table, unseen)]
                )
            if divergence.radius < 1e-9:  # too small for a solver to tell from its centre
                yield Rows(part, Kind.ZERO, mass(-centre), lookups=lookups)
            else:
                yield Rows(part, Kind.POWER, mass(0 * centre), None, lookups, divergence)


def on_extra(stated: StatedSet, place: int, coefficients: Array) -> Sparse:
    """Rows with one column among the extras. The last extra is the objective's."""
    rows = coefficients.nonzero()[0]
    shape = len(coefficients), stated.extras + 1
    return sp.csr_array((coefficients[rows], (rows, np.full(len(rows), place))), shape=shape)


class MomentFact:
    """A fact about functionals. One that is not affine in them is met by tangent cuts.

    `centres` has the mean of each operand of a variance, which some other fact fixes.
    """

    def __init__(self, stated: StatedSet, part: Part, outer: Outer, cone: Kind) -> None:
        self.stated, self.part, self.outer, self.cone = stated, part, outer, cone
        self.centres: dict[Hashable, Array] = {}
        self.spreads = {k: f for k, f, _ in outer.parts() if f.name in _ABOUT_THE_MEAN}
        with stated.reading(part):
            self.matrix, self.constant, is_affine = affine_form(outer, len(outer.point))
        self.is_affine = bool(is_affine.all())
        self._is_std = np.zeros(len(outer.point), dtype=bool)
        for _, functional, place in outer.parts():
            self._is_std[place] = functional.name == "std"
            if functional.name not in ("E", "prob", "unknown", *_ABOUT_THE_MEAN):
                raise NoSearch(f"a fact about `{functional.name}` is not linear in the weights")
        self.needs_cuts = not self.is_affine or cone is Kind.PSD and outer.shape[0] > _LARGEST_ORDER
        self._cuts = sp.csr_array((0, len(outer.point))), np.zeros(0)

    def rows(self, uncentred: bool = False) -> list[Rows]:
        if len(self.centres) < len(self.spreads):
            return []
        matrix, constant = self._cuts if self.needs_cuts else self._in_variances()
        cone = Kind.NONNEGATIVE if self.needs_cuts else self.cone
        kept = (np.isfinite(constant) | (cone is not self.cone)).nonzero()[0]
        return [self._rows(cone, matrix[kept], constant[kept], uncentred)] if len(kept) else []

    def inputs(self) -> Rows:
        """Rows whose values are the functionals, times the mass of the part."""
        size = len(self.outer.point)
        return self._rows(Kind.ZERO, sp.eye_array(size, format="csr"), np.zeros(size), False)

    def slacks(self, inputs: Array) -> Array:
        if self.is_affine:
            return least_slack(self.cone, self.matrix @ inputs + self.constant[:, None])
        with self.stated.reading(self.part):
            values = self.outer(np.where(self._is_std[:, None], np.sqrt(inputs.clip(0)), inputs))
        return least_slack(self.cone, values)

    def cut(self, inside: Array, outside: Array) -> None:
        """Add the tangents at `inside` of the entries that `outside` breaks."""
        if self.is_affine:
            room = (self.matrix @ outside + self.constant).reshape(self.outer.shape)
            values, vectors = np.linalg.eigh(room)
            broken = vectors.T[: min(np.count_nonzero(values < 0), _MOST_CUTS // 4)]
            squares = sp.csr_array((broken[:, None] * broken[..., None]).reshape(-1, room.size))
            matrix, constant = squares @ self.matrix, squares @ self.constant
        else:
            broken = (~(self.slacks(outside[:, None])[:, 0] >= 0)).nonzero()[0]
            steps = 1e-7 * (np.abs(inside) + np.abs(outside - inside).max()) + 1e-100
            matrix = slopes(self.slacks, inside, steps)[broken]
            constant = self.slacks(inside[:, None])[broken, 0] - matrix @ inside
        most = max(_MOST_CUTS, 4 * len(constant))
        matrix = sp.vstack([matrix, self._cuts[0]], format="csr")
        self._cuts = matrix[:most], np.append(constant, self._cuts[1])[:most]

    def _in_variances(self) -> tuple[Sparse, Array]:
        """a std + b has the sign of a |a| variance + b |b|."""
        has_std = abs(self.matrix) @ self._is_std > 0
        matrix = self.matrix.copy()
        matrix.data *= np.where(self._is_std[matrix.indices], np.abs(matrix.data), 1)
        return matrix, self.constant * np.where(has_std, np.abs(self.constant), 1)

    def _rows(self, cone: Kind, matrix: Sparse, constant: Array, uncentred: bool) -> Rows:
        """The constant goes with each atom where it can, so that no large terms cancel."""
        stated, means = self.stated, []
        rows = Rows(self.part, cone, on_extra(stated, 0, 0 * constant))
        for key, functional, place in self.outer.parts():
            own = matrix[:, place]
            if functional.name == "prob":
                rows.lookups.append((stated.table_of(key), own))
            elif functional.name == "unknown":
                rows.extras += own @ self._unknowns(key)
            elif own.nnz:
                means.append((key, own.toarray() if 20 * own.nnz > np.prod(own.shape) else own))
        if means and not uncentred:
            rows.integrand = partial(self._integrand, means, constant[:, None])
        else:
            rows.extras += on_extra(stated, self.part.mass, constant)
        return rows

    def _unknowns(self, key: Hashable) -> Sparse:
        owner, places = self.stated.owners[key]
        between = self.part.lineage()[: self.part.lineage().index(owner)]
        share = np.prod([part.share for part in between])
        if np.isnan(share):
            raise NoSearch("an unknown is shared by regimes whose weights are unknown")
        entries = np.full(len(places), share), (np.arange(len(places)), places)
        return sp.csr_array(entries, shape=(len(places), self.stated.extras + 1))

    def _integrand(
        self,
        means: list[tuple[Hashable, Sparse]],
        constant: Array,
        columns: Array,
        labels: Array,
        branches: list[Array] | None,
    ) -> Array:
        """A fact about a conditional mean counts only the atoms in the condition."""
        total, counted = np.zeros(1), np.ones(1)
        for key, coefficients in means:
            functional = self.outer.functionals[key]
            x = self.stated.at(functional.operand, columns, branches)
            if key in self.spreads:
                x = x - self.centres[key][:, None]
                x = (x[:, None] * x).reshape(-1, x.shape[1]) if functional.name == "cov" else x**2
            if functional.given:
                counted = self.stated.at(functional.given, columns, branches)
            total = total + coefficients @ x
        return np.asarray(total + constant * counted)


def _ones(columns: Array, labels: Array, branches: list[Array] | None) -> Array:
    return np.ones((1, columns.shape[1]))


def _unspent(
    stated: StatedSet, ball: Ball, columns: Array, labels: Array, branches: list[Array] | None
) -> Array:
    return ball.budget - stated.at(partial(ball.cost, labels), columns, branches)


def _each_row(table: Table) -> list[tuple[Table, Sparse]]:
    return [(table, sp.eye_array(len(table.rows), format="csr"))]
