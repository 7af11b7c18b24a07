"""A convex set in conic form, and which of its cones bear on a given expression."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from droc.algebra.boxes import single_terms
from droc.algebra.graph import chain_edges, components
from droc.ir.arrays import Array, Sparse, distinct, max_by, offsets, positions, ranges, run_starts
from droc.ir.cones import Cone, Kind, triangle
from droc.ir.constraints import Constraint
from droc.ir.expr import SHIFT, Expr
from droc.passes.cones.lowering import Owned

Pairs = tuple[Array, Array]

# Solving for the multiplier of a far-off bound would spread its large constant.
_FARTHEST_PIVOT = 100.0
# A cone whose constant is this many times its least coefficient is narrow and off centre.
_NARROW = 1e3


class ConicSet:
    """The right symbols for which `rows` lies in a product of cones, numbered in order."""

    def __init__(self, parts: Sequence[Owned]) -> None:
        constraints = [part.constraint for part in parts]
        self.shapes: list[Cone] = list(dict.fromkeys(c.cone.times(1) for c in constraints))
        counts = np.array([c.cone.count for c in constraints], dtype=np.int64)
        kinds = [self.shapes.index(c.cone.times(1)) for c in constraints]
        self.shape_of = np.array(kinds, dtype=np.int64).repeat(counts)
        self.spans = [c.span for c in constraints]
        self.part_of = np.arange(len(parts)).repeat(counts)
        self.width = np.array([s.width for s in self.shapes], dtype=np.int64)[self.shape_of]
        self.start = offsets(self.width)
        self.rows = Expr.concat([_balanced(c) for c in constraints])
        self.owner = np.concatenate([counts[:0], *(part.owner for part in parts)])

    def is_kind(self, kind: Kind) -> Array:
        """For each row, whether its cone is of this kind."""
        matches = np.array([shape.kind is kind for shape in self.shapes], dtype=bool)
        return matches[self.shape_of].repeat(self.width)

    @cached_property
    def pivots(self) -> tuple[Array, Array]:
        """For each row, the variable whose equality is to define its multiplier; its factor."""
        rows = self.rows
        varying = rows.select(rows.key != 0)
        single = (varying.counts == 1).nonzero()[0]
        symbol, factor = varying.right[varying.ptr[single]], varying.val[varying.ptr[single]]
        distance = np.abs(rows.constant[single] / factor)
        owner = self.owner.repeat(self.width)[single]
        linear = self.is_kind(Kind.NONNEGATIVE)[single]
        preferences = (factor < 0, ~linear, distance, (owner != 0) & (owner != symbol))
        order = np.lexsort((*preferences, ~self.is_kind(Kind.ZERO)[single], symbol))
        best = order[run_starts(symbol[order])]
        best = best[distance[best] <= _FARTHEST_PIVOT]
        symbols, factors = np.zeros(rows.size, dtype=np.int64), np.zeros(rows.size)
        symbols[single[best]], factors[single[best]] = symbol[best], factor[best]
        return symbols, factors

    @cached_property
    def anchors(self) -> tuple[Array, Array]:
        """As `pivots`, for the rows that measure from a distant point, such as a sample.

        Solving for such a multiplier puts the origin at that point, so that the constants of the
        other cones cancel here, and not in the solver.
        """
        rows, count = self.rows, len(self.width)
        symbols, factors = np.zeros(rows.size, dtype=np.int64), np.zeros(rows.size)
        curved = self.is_kind(Kind.ROTATED) | self.is_kind(Kind.POWER)
        curved |= self.is_kind(Kind.SECOND_ORDER)
        if not curved.any():
            return symbols, factors
        size, cone = rows.magnitudes(), np.arange(count).repeat(self.width)
        finest = max_by(cone, 1 / np.where(size > 0, size, np.inf), count)[cone]
        single, symbol, factor = single_terms(rows)
        chosen = (curved & (np.abs(rows.constant) * finest > _NARROW))[single]
        chosen &= (self.owner[cone[single]] != 0) & (self.owner[cone[single]] != symbol)
        symbols[single[chosen]], factors[single[chosen]] = symbol[chosen], factor[chosen]
        return symbols, factors

    def pivots_of(self, row: Array, member: Array) -> tuple[Array, Array]:
        """The pivots of some rows of this set, of which each serves the given row of a batch."""
        pivot, factor = (part[member] for part in self.pivots)
        if not self.anchors[0].any():
            return pivot, factor
        anchor, slope = (part[member] for part in self.anchors)
        found = anchor.nonzero()[0]
        codes, first = np.unique(row[found] << SHIFT | anchor[found], return_index=True)
        pivot[positions(codes, row << SHIFT | pivot) >= 0] = 0
        pivot[found[first]], factor[found[first]] = anchor[found[first]], slope[found[first]]
        return pivot, factor

    def reach(
        self, count: int, seeds: Pairs, everything: bool = False, links: Pairs | None = None
    ) -> Pairs:
        """Pairs of one of `count` rows and a cone that constrains a symbol paired with that row.

        `links` are pairs of symbols that are linked for a reason outside this set.
        """
        links = links or (seeds[0][:0], seeds[0][:0])
        always = (self.owner == 0).nonzero()[0]
        if everything and len(always) == len(self.owner):
            return np.arange(count).repeat(len(always)), np.tile(always, count)
        cone = np.arange(len(self.owner)).repeat(self.width)[self.rows.row]
        cone, symbol = cone[self.rows.key != 0], self.rows.right[self.rows.key != 0]
        ids = distinct(np.concatenate([symbol, self.owner, *links, [0]]))
        symbol, owner = ids.searchsorted(symbol), ids.searchsorted(self.owner)
        fixed = owner[cone] == 0
        edges = zip(chain_edges(cone[fixed], symbol[fixed]), links, strict=True)
        label = components(len(ids), *(np.append(a, ids.searchsorted(b)) for a, b in edges))
        at = positions(ids, seeds[1])
        row, at = seeds[0][at > 0], at[at > 0]
        rows, cones = np.zeros((2, 0), dtype=np.int64)
        if len(always) < len(owner):
            rows, cones, row, at = _follow_owners(count, (row, at), owner, (cone, symbol), len(ids))
        if everything:
            more = np.arange(count).repeat(len(always)), np.tile(always, count)
        else:
            cone_label = np.zeros(len(owner), dtype=np.int64)
            cone_label[cone[fixed]] = label[symbol[fixed]]
            more = _join(row, label[at], cone_label[always], always, len(ids))
        return np.append(rows, more[0]), np.append(cones, more[1])


def _follow_owners(
    count: int, seeds: Pairs, owner: Array, mentions: Pairs, size: int
) -> tuple[Array, Array, Array, Array]:
    """The owned cones that the seeds call for, and the seeds with the symbols in those cones."""
    owned = owner.nonzero()[0]
    calls = _pattern(owner[owned], owned, size, len(owner))
    inside = _pattern(*mentions, len(owner), size)
    have = _pattern(*seeds, count, size)
    while True:
        active = have @ calls
        more = have + active @ inside
        if more.nnz == have.nnz:
            cones, symbols = active.tocoo(), have.tocoo()
            return cones.row, cones.col, symbols.row.astype(np.int64), symbols.col
        have = more


def _pattern(row: Array, column: Array, *shape: int) -> Sparse:
    return sp.csr_array((np.ones(len(row), dtype=bool), (row, column)), shape=shape)


def _join(row: Array, label: Array, cone_label: Array, cones: Array, size: int) -> Pairs:
    """Each row with each cone that has one of the row's labels."""
    code = row * size + label
    row, label = np.divmod(distinct(code[run_starts(code)]), size)
    counts = np.bincount(cone_label, minlength=size)
    by_label = cones[cone_label.argsort(kind="stable")]
    return row.repeat(counts[label]), by_label[ranges(offsets(counts)[label], counts[label])]


def _balanced(constraint: Constraint) -> Expr:
    """The same set with coefficients near 1, so that its multipliers are on one scale."""
    cone, expr = constraint.cone, constraint.expr
    size = expr.magnitudes().reshape(cone.count, cone.width)
    if cone.kind is Kind.PSD:
        row, column, weight = triangle(cone.size)
        root = np.sqrt(np.where(size > 0, size, 1.0)[:, weight == 1])
        return expr / (root[:, row] * root[:, column]).ravel()
    unit = max_by(np.arange(cone.count).repeat(cone.width), size.ravel(), cone.count)
    return expr / np.where(unit > 0, unit, 1.0).repeat(cone.width)
