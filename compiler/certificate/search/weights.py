"""The conic program in the weights of given atoms, and the repair of its solver's round-off.

A point lists the extras, then the objective's level, then the weights.
"""

from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from droc.certificate.check import distances
from droc.certificate.search.fact_rows import Rows
from droc.certificate.search.stated_set import Divergence
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Kind, triangle

# A row may miss by this share of the terms that it sums, which are taken about its constant.
_WEIGHT_ERROR = 2e-13
_NEGLIGIBLE = 1e-7
_REPAIRS = 8


@dataclass(frozen=True, eq=False)
class Solved:
    """`point` is None if there is none. An atom helps if `duals` give its column a positive sum."""

    point: Array | None
    duals: Array
    units: Array  # how large each entry of the point could be


@dataclass(frozen=True, eq=False)
class WeightProgram:
    """`matrix` stacks the `blocks`. The entries in `is_weight` are masses; the others are free."""

    blocks: list[Rows]
    matrix: Sparse
    is_weight: Array
    level: int

    def slices(self) -> list[tuple[Rows, slice]]:
        ends = np.cumsum([0, *map(len, self.blocks)]).tolist()
        return list(zip(self.blocks, map(slice, ends, ends[1:]), strict=True))

    def scaling(self, sizes: Array) -> tuple[Array, Array]:
        """Sizes of rows that keep each cone, and units in which no column passes them."""
        sizes, absolute = sizes.copy(), abs(self.matrix)
        sizes += absolute @ (_units(absolute, sizes) * ~self.is_weight) * (sizes == 0)
        sizes[sizes == 0] = 1
        for rows, place in self.slices():
            if rows.cone is Kind.PSD:
                roots = np.sqrt(sizes[place][:: isqrt(len(rows)) + 1])
                sizes[place] = np.outer(roots, roots).ravel()
            elif rows.cone is Kind.SECOND_ORDER:
                sizes[place] = sizes[place].max()
            elif rows.divergence:
                sizes[place] = np.where(rows.divergence.centre > 0, rows.divergence.centre, 1)
        return sizes, _units(absolute, sizes)

    def solve(self, sizes: Array, units: Array, maximise: bool) -> Solved:
        """Without `maximise`, the interior-point method ends near the middle of the set."""
        import clarabel

        scaled = _scaled(self.matrix, 1 / sizes, units)
        form = _ConicForm(len(sizes), sp.vstack([scaled, sp.diags_array(units)], format="csr"))
        for rows, place in self.slices():
            form.add_rows(rows, np.arange(place.start, place.stop))
        weights = self.is_weight.nonzero()[0]
        form.add(clarabel.NonnegativeConeT(len(weights)), len(sizes) + weights, 1 / units[weights])
        if not maximise:
            form.add(clarabel.ZeroConeT(1), np.array([len(sizes) + self.level]))
        form.add(clarabel.ZeroConeT(1), np.array([len(sizes)]))
        cost = -1.0 * maximise * (np.arange(len(units)) == self.level)
        status, point, duals = form.solve(cost)
        is_found = "Infeasible" not in status and np.isfinite(point).all() and point[0] > 0
        point = np.where(self.is_weight, point.clip(0), point) * units
        return Solved(point / point[0] if is_found else None, np.nan_to_num(duals) / sizes, units)

    def repaired(self, point: Array, units: Array, prune: bool) -> Array | None:
        """A point nearby that meets the linear rows to round-off, if one is found."""
        from scipy.sparse.linalg import splu

        cones = np.repeat([b.cone.value for b in self.blocks], [len(b) for b in self.blocks])
        linear = np.isin(cones, [Kind.ZERO.value, Kind.NONNEGATIVE.value])
        linear &= self.matrix[:, [self.level]].toarray().ravel() == 0
        matrix, equal = self.matrix[linear.nonzero()[0]], cones[linear] == Kind.ZERO.value
        absolute, held = abs(matrix), equal.copy()
        point = np.where(prune & self.is_weight & (point < _NEGLIGIBLE * units), 0, point)
        for _ in range(_REPAIRS):
            values, terms = matrix @ point, absolute @ np.abs(point)
            misses = np.where(equal, np.abs(values), -values) / (terms + 1e-300)
            if misses.max() <= _WEIGHT_ERROR / 10:
                break
            if (hopeless := misses > 1 - 1e-12).any():  # nothing offsets these rows' terms
                point[1:] *= (hopeless @ absolute == 0)[1:]
                continue
            held |= misses > 0
            moves = np.where(self.is_weight, point, np.abs(point) + 1e-3 * units)
            moves[0], rows = 0, (held & (terms > 0)).nonzero()[0]
            system = _scaled(matrix[rows], 1 / terms[rows], moves)
            normal = system @ system.T
            ridge = sp.diags_array(1e-13 * normal.diagonal() + 1e-30)
            try:
                factors = splu((normal + ridge).tocsc())
            except RuntimeError:  # singular
                return None
            step = system.T @ factors.solve(values[rows] / terms[rows])
            point = np.where(self.is_weight & (step > 1 - 1e-6), 0, point - moves * step)
        values, terms = matrix @ point, absolute @ np.abs(point)
        is_met = np.where(equal, np.abs(values), -values) <= _WEIGHT_ERROR * terms
        return point if is_met.all() else None


def _scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    data = matrix.data * rows.repeat(np.diff(matrix.indptr)) * columns[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _units(absolute: Sparse, sizes: Array) -> Array:
    """The most of each column that keeps its terms within the rows' sizes, where known."""
    largest, factors = np.zeros(absolute.shape[1]), np.where(sizes > 0, 1 / sizes, 0)
    np.maximum.at(
        largest, absolute.indices, absolute.data * factors.repeat(np.diff(absolute.indptr))
    )
    return np.where(largest > 0, 1 / largest, 1)


class _ConicForm:
    """Cones on combinations of `source`'s rows: `count` of facts, and then the point's entries."""

    def __init__(self, count: int, source: Sparse) -> None:
        self.count, self.source = count, source
        self.width = source.shape[0]  # auxiliary variables are numbered after the rows
        self.cones: list[Any] = []
        self.parts: list[tuple[Array, Array]] = []

    def add(self, cone: Any, places: Array, factors: Array | float = 1.0) -> None:
        """Each row of `places` is one entry of the cone, and sums its columns."""
        self.cones += cone if isinstance(cone, list) else [cone]
        factors = np.broadcast_to(factors, places.shape)
        if places.ndim == 1:
            places, factors = places[:, None], factors[:, None]
        self.parts.append((places, factors))

    def add_rows(self, rows: Rows, places: Array) -> None:
        import clarabel

        if rows.divergence:
            self._add_divergence(rows.divergence, places, self.count + rows.part.mass)
        elif rows.cone is Kind.PSD:
            row, column, weight = triangle(order := isqrt(len(places)))
            self.add(clarabel.PSDTriangleConeT(order), places[row * order + column], weight)
        else:
            kinds = {Kind.ZERO: clarabel.ZeroConeT, Kind.NONNEGATIVE: clarabel.NonnegativeConeT}
            self.add(kinds.get(rows.cone, clarabel.SecondOrderConeT)(len(places)), places)

    def _add_divergence(self, ball: Divergence, ratios: Array, mass: int) -> None:
        import clarabel

        seen, (cone, entries) = ball.centre > 0, _epigraph(ball.name, ball.theta)
        spent = self.width + np.arange(count := int(seen.sum()))
        self.width += count
        places = np.column_stack([ratios[seen], spent, np.full(count, mass)])
        self.add([cone] * count, places.repeat(3, axis=0), np.tile(entries, (count, 1)))
        slope = distances.divergence(ball.name, np.ones(1), np.zeros(1), ball.theta)
        slope = slope if np.isfinite(slope) else 0  # other rows then leave no mass there
        prices = [ball.radius, *-ball.centre[seen], *np.full(len(seen) - count, -slope)]
        budget = np.concatenate([[mass], spent, ratios[~seen]])
        self.add(clarabel.NonnegativeConeT(1), budget[None], np.array(prices))

    def solve(self, cost: Array) -> tuple[str, Array, Array]:
        """The last row equals 1. Returns the status, the point and the duals of the facts."""
        import clarabel

        lengths = np.concatenate([np.full(len(p), p.shape[1]) for p, _ in self.parts])
        places, factors = (np.concatenate([p[k].ravel() for p in self.parts]) for k in (0, 1))
        shape = len(lengths), self.width
        picks = sp.csr_array((factors, places, np.append(0, lengths.cumsum())), shape=shape)
        auxiliary = sp.eye_array(self.width - self.source.shape[0])
        matrix = sp.csc_matrix(-picks @ sp.block_diag([self.source, auxiliary], format="csr"))
        matrix.sort_indices()
        settings, size = clarabel.DefaultSettings(), matrix.shape[1]
        settings.verbose, settings.max_iter, settings.max_threads = False, 60, 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
        right = -1.0 * (np.arange(len(lengths)) == len(lengths) - 1)
        costs = np.append(cost, np.zeros(size - len(cost)))
        nothing = sp.csc_matrix((size, size))
        found = clarabel.DefaultSolver(nothing, costs, matrix, right, self.cones, settings).solve()
        return str(found.status), np.array(found.x)[: len(cost)], (found.z @ picks)[: self.count]


def _epigraph(name: str, theta: float) -> tuple[Any, Array]:
    """A cone, and its entries in terms of (t, s, m), which say that s >= m phi(t/m)."""
    import clarabel

    t, s, m = np.eye(3)
    exponential, power = clarabel.ExponentialConeT(), clarabel.PowerConeT
    if name == "cressie_read":
        mean = (1 - theta) * m + theta * t - theta * (1 - theta) * s
        if 0 < theta < 1:
            return power(theta), np.array([t, m, mean])
        order = [mean, m, t] if theta > 1 else [mean, t, m]
        return power(1 / max(theta, 1 - theta)), np.array(order)
    if name == "chi":
        return power(1 / theta), np.array([s, m, t - m])
    circular = clarabel.SecondOrderConeT(3)
    forms = {
        "kl": (exponential, [m - s - t, t, m]),
        "burg": (exponential, [t - m - s, m, t]),
        "chi2": (circular, [s + t, s - t, 2 * (t - m)]),
        "pearson": (circular, [s + m, s - m, 2 * (t - m)]),
        "hellinger": (circular, [t + m, t - m, t + m - s]),
        "variation": (circular, [s, t - m, 0 * t]),
    }
    return forms[name][0], np.array(forms[name][1])
