"""Column generation over candidate atoms, which yields members of one ambiguity set."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from droc.certificate.check.distributions import Law, Mixture
from droc.certificate.check.quadrature import signature
from droc.certificate.search.ascent import ascend, crossings
from droc.certificate.search.budget import Budget
from droc.certificate.search.fact_rows import MomentFact, Rows, fixed_rows, on_extra
from droc.certificate.search.leaves import Labelled, Leaf
from droc.certificate.search.linearisation import NoSearch
from droc.certificate.search.stated_set import Part, StatedSet
from droc.certificate.search.support import Atoms
from droc.certificate.search.weights import Solved, WeightProgram
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Kind

# Quantiles of a row's entries that are tried in turn as its size, until weights are found.
_GUESSES = (0.3, 0.1, 0.5, 0.02, 0.3, 0.005, 0.2, 0.05) * 2
_MOST_DENSE_ROWS = 250
_STARTS, _EDGES = 24, 32
# The entries of trial points in one sweep of the local search.
_SWEEP_ENTRIES = 150_000


@dataclass(frozen=True, eq=False)
class Pool:
    """The atoms of one leaf. `weights` has two rows: the central member's, and the latest's."""

    leaf: Leaf
    atoms: Atoms
    weights: Array

    def grown(self, new: Atoms) -> "Pool":
        weights = np.hstack([self.weights, np.zeros((2, len(new)))])
        return Pool(self.leaf, Atoms.joined([self.atoms, new]), weights)

    def where(self, kept: Array) -> "Pool":
        return Pool(self.leaf, self.atoms[kept], self.weights[:, kept])


class Columns:
    """Starts from a central member of the set."""

    def __init__(self, stated: StatedSet, starts: list[tuple[Leaf, Atoms]], budget: Budget) -> None:
        if stated.obstacle:
            raise NoSearch(stated.obstacle)
        self.stated, self.random, self.budget = stated, np.random.default_rng(0), budget
        self.pools = [Pool(leaf, a, np.zeros((2, len(a)))) for leaf, a in starts if len(a)]
        self.extras = np.zeros((2, stated.extras + 1))
        self.fixed = list(fixed_rows(stated))
        self.facts = [
            MomentFact(stated, part, *fact) for part in stated.root.walk() for fact in part.facts
        ]
        self._last: tuple[WeightProgram, Solved, Array] | None = None
        self.is_spread = True  # whether the central member shows how wide the set is
        self._find_centre()

    def fork(self, budget: Budget) -> "Columns":
        other = copy(self)
        other.facts, other.extras = [copy(fact) for fact in self.facts], self.extras.copy()
        other.random, other.budget = np.random.default_rng(1), budget
        return other

    @property
    def is_finite(self) -> bool:
        """Whether one solve is enough, with no atom or cut to add."""
        moving = any(pool.leaf.support.free.any() for pool in self.pools)
        return not moving and not any(fact.needs_cuts for fact in self.facts)

    def law(self) -> Law:
        """The latest member."""
        found = self._law(self.stated.root)
        assert found is not None
        return found

    def maximise(self, cuts: Labelled) -> bool:
        """Raise the least of the cuts' means. Says whether a new member came of it."""
        count = len(cuts(self.pools[0].atoms.points[:1].T, self.pools[0].atoms.labels[:1], None))
        level = on_extra(self.stated, self.stated.extras, -np.ones(count))
        program = self._program([Rows(self.stated.root, Kind.NONNEGATIVE, level, cuts)])
        sizes = abs(program.matrix) @ np.abs(self._points()).sum(axis=0)
        spread, sizes[-count:] = sizes[-1], np.inf
        gains = program.matrix[[-1]].toarray()[0] * program.scaling(sizes)[1] * program.is_weight
        sizes[-count:] = max(gains.max(), 1e-3 * spread) or 1
        solved = self._solve(program, sizes, True)
        if solved.point is None:
            return False
        point = program.repaired(solved.point, solved.units, True)
        point = program.repaired(solved.point, solved.units, False) if point is None else point
        if point is not None:
            self._keep(self._drawn_in(program, point), 1)
        return point is not None

    def generate(self) -> None:
        """Drop the atoms that no member uses, and add those that the last duals favour."""
        assert self._last is not None
        pools = []
        for pool in self.pools:
            new = self._priced(pool) if pool.leaf.support.free.any() else None
            kept = np.asarray(pool.weights.any(axis=0) | (not self.extras.any()))
            pools.append(pool if new is None else pool.where(kept).grown(new))
        self.pools = [pool for pool in pools if len(pool.atoms)]

    def _find_centre(self) -> None:
        sizes = None
        for guess in _GUESSES if self.pools else ():
            if self.budget.left <= 0:
                break
            program = self._program([])
            if sizes is None or len(sizes) != program.matrix.shape[0]:
                sizes = _guessed_sizes(program, guess)
            solved = self._solve(program, sizes, False)
            point, before, sizes = solved.point, sizes, None
            if point is not None:
                sizes = np.maximum(abs(program.matrix) @ np.abs(point), 1e-6 * before)
                point = program.repaired(point, solved.units, False)
            if point is None:
                self.generate()
            elif self._learn_means(point):
                continue
            elif self._is_inside(program, point):
                self._keep(point, slice(None))
                return
            elif any(fact.needs_cuts and fact.is_affine for fact in self.facts):
                self._contract(point)
        raise NoSearch("no member of the set was found")

    def _contract(self, point: Array) -> None:
        """Draw the atoms towards their mean, to spare a large matrix its many cuts."""
        self._keep(point, slice(None))
        pools, self.is_spread, self.extras = [], False, 0 * self.extras
        for pool in self.pools:
            points, weights, support = pool.atoms.points, pool.weights[0], pool.leaf.support
            mean = weights @ points / (weights.sum() or 1)
            atoms = replace(pool.atoms, points=points + 0.9 * (mean - points) * support.free)
            kept = support.holds(atoms.points) & (np.abs(atoms.points - mean) <= support.scale).all(
                axis=1
            )
            pools.append(
                Pool(pool.leaf, atoms, 0 * pool.weights).where(kept) if kept.any() else pool
            )
        self.pools = pools

    def _learn_means(self, point: Array) -> bool:
        """Whether some facts about spreads were waiting for these means."""
        waiting = [fact for fact in self.facts if len(fact.centres) < len(fact.spreads)]
        for fact in waiting:
            for key, functional in fact.spreads.items():
                size = len(self.stated.at(functional.operand, self.pools[0].atoms.points[:1].T))
                operand = partial(_operand, self.stated, functional.operand)
                rows = Rows(fact.part, Kind.ZERO, on_extra(self.stated, 0, np.zeros(size)), operand)
                fact.centres[key] = self._matrix([rows]) @ point / (point[fact.part.mass] or 1)
        return bool(waiting)

    def _curved(self, program: WeightProgram, points: Array) -> list[tuple[object, Array, Array]]:
        """Each fact that is not linear, with its rows' values and its part's mass at the points."""
        values = program.matrix @ points.T
        found: list[tuple[object, Array, Array]] = [
            (rows, values[place], points[:, rows.part.mass])
            for rows, place in program.slices()
            if rows.cone not in (Kind.ZERO, Kind.NONNEGATIVE)
        ]
        for fact in self.facts:
            if fact.needs_cuts:
                found.append((fact, self._inputs(fact, points), points[:, fact.part.mass]))
        return found

    def _inputs(self, fact: MomentFact, points: Array) -> Array:
        rows, total = (
            fact.inputs(),
            self._matrix([replace(fact.inputs(), integrand=None)]) @ points.T,
        )
        ends = np.cumsum([self.stated.extras + 1, *(len(pool.atoms) for pool in self.pools)])
        for pool, start, stop in zip(self.pools, ends, ends[1:], strict=False):
            if rows.integrand and fact.part in pool.leaf.lineage:
                total += pool.leaf.mean(rows.integrand, pool.atoms, True) @ points[:, start:stop].T
        return np.asarray(total)

    def _is_inside(self, program: WeightProgram, point: Array) -> bool:
        broken = [c for c in self._curved(program, point[None]) if not _holds(*c, np.ones(1))]
        for fact, values, mass in broken:
            if isinstance(fact, MomentFact):
                fact.cut(values[:, 0] / mass, values[:, 0] / mass)
        return not broken

    def _drawn_in(self, program: WeightProgram, point: Array) -> Array:
        """The point, moved towards the central member until the curved facts hold exactly."""
        ends, least = np.array([self._points()[0], point]), 1.0
        for fact, values, masses in self._curved(program, ends):
            if _holds(fact, values, masses, np.array([0, 1])):
                continue
            share = 0.0
            for half in 0.5 ** np.arange(1, 28):
                trial = share + half
                share = (
                    trial if _holds(fact, values, masses, np.array([1 - trial, trial])) else share
                )
            if isinstance(fact, MomentFact):
                mix = np.array([1 - share, share])
                fact.cut(values @ mix / (masses @ mix), values[:, 1] / masses[1])
            least = min(least, share)
        return np.asarray(np.array([1 - least, least]) @ ends)

    def _points(self) -> Array:
        return np.hstack([self.extras, *(pool.weights for pool in self.pools)])

    def _keep(self, point: Array, which: int | slice) -> None:
        points = self._points()
        points[which], points[:, self.stated.extras] = point, 0
        ends = np.cumsum([self.stated.extras + 1, *(len(pool.atoms) for pool in self.pools)])
        self.extras, *weights = np.split(points, ends[:-1], axis=1)
        self.pools = [replace(p, weights=w) for p, w in zip(self.pools, weights, strict=True)]

    def _program(self, more: list[Rows]) -> WeightProgram:
        blocks = [*self.fixed, *(rows for fact in self.facts for rows in fact.rows()), *more]
        dense = sum(len(rows) for rows in blocks if rows.integrand)
        if dense > _MOST_DENSE_ROWS and not self.is_finite:
            raise NoSearch("the facts have too many moments")
        matrix = self._matrix(blocks)
        is_weight = np.arange(matrix.shape[1]) > self.stated.extras
        is_weight[[part.mass for part in self.stated.root.walk()]] = True
        # An atom at which a row has no value gets no weight.
        unusable = np.unique(matrix.indices[~(np.abs(matrix.data) < 1e200)])
        if len(unusable):
            matrix.data[np.isin(matrix.indices, unusable)] = 0
            banned = sp.csr_array(np.isin(np.arange(matrix.shape[1]), unusable)[None] * 1.0)
            blocks = [
                Rows(self.stated.root, Kind.ZERO, on_extra(self.stated, 0, np.zeros(1))),
                *blocks,
            ]
            matrix = sp.vstack([banned, matrix], format="csr")
        curved = sum(len(rows) for rows in blocks if rows.divergence)  # a cone for each row
        self.budget.for_program(matrix.shape[0] + 5 * curved, dense, matrix.shape[1], matrix.nnz)
        return WeightProgram(blocks, matrix, is_weight, self.stated.extras)

    def _matrix(self, blocks: list[Rows]) -> Sparse:
        columns = [sp.vstack([rows.extras for rows in blocks])]
        for pool in self.pools:
            own, integrand = _dense_rows(blocks, pool.leaf)
            shape, found = (columns[0].shape[0], len(pool.atoms)), []
            values = pool.leaf.mean(integrand, pool.atoms, True) if len(own) else np.zeros((0, 0))
            row, column = values.nonzero()
            found.append((values[row, column], own[row], column))
            for start, label, lookup in _lookups(blocks, pool.leaf):
                entries = lookup.tocsc()[:, pool.atoms.labels[:, label]].tocoo()
                found.append((entries.data, start + entries.row, entries.col))
            data, row, column = (np.concatenate(part) for part in zip(*found, strict=True))
            columns.append(sp.coo_array((data, (row, column)), shape=shape))
        return sp.hstack(columns, format="csr")

    def _solve(self, program: WeightProgram, sizes: Array, maximise: bool) -> Solved:
        sizes, units = program.scaling(sizes)
        solved = program.solve(sizes, units, maximise)
        self._last = program, solved, sizes
        return solved

    def _priced(self, pool: Pool) -> Atoms:
        assert self._last is not None
        (program, solved, sizes), leaf, random = self._last, pool.leaf, self.random
        own, integrand = _dense_rows(program.blocks, leaf)
        prices = [
            (label, solved.duals[start : start + lookup.shape[0]] @ lookup)
            for start, label, lookup in _lookups(program.blocks, leaf)
        ]

        def gain(atoms: Atoms) -> Array:
            """The reduced cost, of a weight that shrinks as the atom gets too far to bear it."""
            values = leaf.mean(integrand, atoms, False)
            total = solved.duals[own] @ values + sum(p[atoms.labels[:, k]] for k, p in prices)
            return np.asarray(total / np.hypot(1, np.abs(values / sizes[own, None]).max(0) / 100))

        def sides(atoms: Atoms) -> Array:
            branches: list[Array] = []
            values = integrand(atoms.points.T, atoms.labels, branches)
            return signature([*branches, *[values > 0] * (solved.point is None)], len(atoms))

        used = pool.atoms[pool.weights[1] > 1e-3 * pool.weights[1].max() / len(pool.atoms)]
        edges = crossings(sides, pool.atoms, used, leaf.support, _EDGES, random)
        known = Atoms.joined([pool.atoms, edges])
        count = max([_STARTS, *(len(table.usable) for table in leaf.support.tables)])
        best = known[_best_of_each_label(np.nan_to_num(gain(known), nan=-np.inf), known, count)]
        starts = Atoms.joined([best, used[random.permutation(len(used))[:count]]])
        moments = len(own) + sum(len(fact.outer.point) for fact in self.facts)
        entries = len(starts) * (starts.points.shape[1] + moments / 4)
        tries = int(np.clip(_SWEEP_ENTRIES / entries / (4 if leaf.shape else 1), 3, 16))
        self.budget.for_pricing(entries * tries, leaf.shape is not None)
        better = ascend(gain, starts, leaf.support, random, 4, tries)
        new = Atoms.joined([edges[gain(edges) > 0] if len(edges) else edges, better])
        return new[np.unique(np.hstack([new.points, new.labels]), axis=0, return_index=True)[1]]

    def _law(self, part: Part) -> Law | None:
        mass = self.extras[1, part.mass]
        law: Law | None = None
        if part.parts:
            laws = [self._law(inner) for inner in part.parts]
            masses = self.extras[1, [inner.mass for inner in part.parts]] * [bool(x) for x in laws]
            law = Mixture.of(masses / masses.sum(), laws) if masses.any() else None
        for pool in self.pools:
            if pool.leaf.part is part and pool.weights[1].any():
                law = pool.leaf.law(pool.atoms, pool.weights[1])
        if law is None or mass <= 0:
            return None
        unknowns = {name: self.extras[1, places] / mass for name, places in part.unknowns.items()}
        return replace(law, unknowns=unknowns)


def _holds(fact: object, values: Array, masses: Array, mix: Array) -> bool:
    if (mass := float(masses @ mix)) == 0:
        return True
    if isinstance(fact, Rows):
        return fact.slack(values @ mix, mass) >= 0
    assert isinstance(fact, MomentFact)
    return bool((fact.slacks((values @ mix / mass)[:, None]) >= 0).all())


def _operand(
    stated: StatedSet, operand: object, columns: Array, labels: Array, kinks: list[Array] | None
) -> Array:
    assert callable(operand)
    return stated.at(operand, columns, kinks)


def _starts(blocks: list[Rows], leaf: Leaf) -> list[tuple[int, Rows]]:
    starts = np.cumsum([0, *map(len, blocks)]).tolist()
    return [pair for pair in zip(starts, blocks, strict=False) if pair[1].part in leaf.lineage]


def _dense_rows(blocks: list[Rows], leaf: Leaf) -> tuple[Array, Labelled]:
    """The rows in which a leaf's atoms count by an integrand, and those integrands as one."""
    own = [(start, rows, rows.integrand) for start, rows in _starts(blocks, leaf) if rows.integrand]
    places = [start + np.arange(len(rows)) for start, rows, _ in own]

    def integrand(columns: Array, labels: Array, branches: list[Array] | None) -> Array:
        return np.vstack([each(columns, labels, branches) for *_, each in own])

    return np.concatenate([np.zeros(0, dtype=np.int64), *places]), integrand


def _lookups(blocks: list[Rows], leaf: Leaf) -> list[tuple[int, int, Sparse]]:
    return [
        (at, t.label, matrix) for at, rows in _starts(blocks, leaf) for t, matrix in rows.lookups
    ]


def _guessed_sizes(program: WeightProgram, quantile: float) -> Array:
    absolute, count = abs(program.matrix), np.count_nonzero(program.is_weight)
    is_extra = np.arange(len(program.is_weight)) <= program.level
    sizes = absolute @ (program.is_weight * np.where(is_extra, 1, 1 / count))
    for rows, place in program.slices():
        if rows.integrand:
            entries = absolute[place, program.level + 1 :].toarray()
            ordered = np.sort(entries, axis=1)
            zeros = (entries == 0).sum(axis=1)
            rank = (zeros + quantile * (entries.shape[1] - zeros)).astype(np.int64)
            sizes[place] = ordered[np.arange(len(rows)), rank.clip(max=entries.shape[1] - 1)]
    return np.asarray(sizes)


def _best_of_each_label(gains: Array, atoms: Atoms, count: int) -> Array:
    order = (-gains).argsort()
    first = order[np.sort(np.unique(atoms.labels[order], axis=0, return_index=True)[1])]
    return np.union1d(first[:count], order[:_STARTS])
