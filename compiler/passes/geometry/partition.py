"""Cutting a cell into smaller ones on which some indicators are constant."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from droc.algebra.build import fingerprint
from droc.ir.arrays import Array
from droc.ir.atom import AFFINE
from droc.ir.cones import Kind
from droc.ir.events import Indicator, negated
from droc.ir.expr import Expr
from droc.ir.tolerances import ROUND_OFF
from droc.passes.geometry.cells import Cell, Cells
from droc.passes.geometry.regions import quadratic_form

Partition = list[tuple[Cell, tuple[bool, ...]]]  # cells, with the truth of each event on them

_MOST_COMPARED = 24


@dataclass(frozen=True, eq=False)
class Zone:
    """An event as unions of cells, built on first use."""

    cells: Cells
    what: Indicator
    g: Expr

    @cached_property
    def inside(self) -> list[Cell]:
        return self.cells.of_event(self.what.event, self.g, self.what.in_fact)

    @cached_property
    def outside(self) -> list[Cell]:
        return self.cells.of_event(negated(self.what.event), self.g, self.what.in_fact)

    @cached_property
    def key(self) -> Hashable:
        return self.what.event, fingerprint(self.g)

    def where(self, truth: bool) -> list[Cell]:
        return self.inside if truth else self.outside

    def meets(self, cell: Cell, truth: bool) -> bool:
        return any(not self.cells.is_empty(cell | part) for part in self.where(truth))

    @cached_property
    def has_listable_outside(self) -> bool:
        """False for the like of a 1-norm ball, whose faces are too many."""
        curved = (
            c.g for cell in self.inside for c in self.cells.members(cell) if c.shape != AFFINE
        )
        return not any(
            self.cells.symbols.where(g.right, lambda atom: atom.op.is_maximum).any() for g in curved
        )


def zones_of(cells: Cells, ids: Array) -> tuple[list[Zone], Expr]:
    """The event and the payoff of each of these sorted indicators."""
    zones, payoffs = [], []
    for whole, own in cells.symbols.by_atom(ids):
        g, payoff = whole.restricted(own).args
        zones += [Zone(cells, whole.param, g[i]) for i in range(len(own))]
        payoffs.append(payoff)
    return zones, Expr.concat(payoffs)


def partition(base: Cell, zones: list[Zone], gains: list[int], most: int) -> Partition | None:
    """Cells that cover the base, or None if that takes more than `most`.

    `gains` is 1 where an event can only raise the row, -1 where only lower it, and else 0. Where it
    is known, the unfavourable side needs no cut: the whole cell may stand in for it.
    """
    known = zones[0].cells.partitions
    key = base, most, *gains, *((zone.key, zone.what.in_fact) for zone in zones)
    if key not in known:
        known[key] = _partition(base, zones, gains, most)
    return known[key]


def _partition(base: Cell, zones: list[Zone], gains: list[int], most: int) -> Partition | None:
    order = _outer_first(base, zones) if 0 in gains or -1 in gains else list(range(len(zones)))
    found: list[tuple[Cell, dict[int, bool], tuple[int, ...]]] = [(base, {}, ())]
    for k in order:
        following = []
        for cell, truths, declined in found:
            for part, truth, whole in _cuts(cell, zones[k], gains[k], alone=len(zones) == 1):
                passed = (*declined, k) if whole else declined
                # A cell within a favourable side that it passed over is covered better elsewhere.
                recheck = [] if part == cell else declined
                if all(_leaves(part, zones[j], gains[j] > 0) for j in recheck):
                    following.append((part, truths | {k: truth}, passed))
            if len(following) > most:
                return None
        found = following
    return [(cell, tuple(truths[k] for k in range(len(zones)))) for cell, truths, _ in found]


def nested(base: Cell, zones: list[Zone]) -> Partition | None:
    """The base and each set as a cell, if the sets are compact, convex and strictly nested."""
    if len(zones) > _MOST_COMPARED or any(len(zone.inside) != 1 for zone in zones):
        return None
    cells, sets = zones[0].cells, [zone.inside[0] for zone in zones]
    if not all(
        zone.has_listable_outside and _is_compact_inside(cells, s, base)
        for zone, s in zip(zones, sets, strict=True)
    ):
        return None
    within = np.eye(len(sets), dtype=bool)
    for i, j in zip(*np.triu_indices(len(sets), 1), strict=True):
        if sets[i] == sets[j]:
            within[i, j] = within[j, i] = True
        elif _is_interior(cells, sets[i], sets[j]):
            within[i, j] = True
        elif _is_interior(cells, sets[j], sets[i]):
            within[j, i] = True
        elif not cells.is_empty(_closure(cells, sets[i] | sets[j])):
            return None
    inner = [(base | s, tuple(row.tolist())) for s, row in zip(sets, within, strict=True)]
    return [(base, (False,) * len(sets)), *(part for part in inner if not cells.is_empty(part[0]))]


def _cuts(cell: Cell, zone: Zone, gain: int, alone: bool) -> list[tuple[Cell, bool, bool]]:
    """Cells, the event's truth on each, and whether that is only claimed of the whole cell."""
    cells, first = zone.cells, gain >= 0
    parts = [(cell | p, first, False) for p in zone.where(first) if not cells.is_empty(cell | p)]
    if not parts:
        return [(cell, not first, False)]
    if not (alone and gain) and not _leaves(cell, zone, first):
        return [(cell, first, False)]
    if gain:
        return [*parts, (cell, not first, True)]
    return parts + [(cell | p, False, False) for p in zone.outside if not cells.is_empty(cell | p)]


def _leaves(cell: Cell, zone: Zone, truth: bool) -> bool:
    """False only if the event is known to have this truth on the whole cell."""
    return truth and not zone.has_listable_outside or zone.meets(cell, not truth)


def _outer_first(base: Cell, zones: list[Zone]) -> list[int]:
    if not 1 < len(zones) <= _MOST_COMPARED:
        return list(range(len(zones)))
    holds = [
        sum(not any(_leaves(base | cell, outer, True) for cell in inner.inside) for inner in zones)
        for outer in zones
    ]
    return sorted(range(len(zones)), key=lambda k: -holds[k])


def _closure(cells: Cells, cell: Cell) -> Cell:
    closed = (cells.of_comparison(c.g, False, c.in_fact)[0] for c in cells.members(cell))
    return frozenset().union(*closed)


def _is_interior(cells: Cells, inner: Cell, outer: Cell) -> bool:
    closed = _closure(cells, inner)
    return all(cells.is_empty(closed | part) for i in outer for part in cells.beyond(i, False))


def _is_compact_inside(cells: Cells, inner: Cell, base: Cell) -> bool:
    """Whether a convex set is compact and in the interior of the support and of the base."""
    support = cells.support
    if not all(c.is_convex for c in cells.members(inner | base)):
        return False
    variables, constraints = support.around(cells.variables(inner | base))
    extent = _extent(cells, inner, variables)
    lower, upper = support.box(variables)
    if extent is None or not ((extent[0] > lower + 1e-7) & (extent[1] < upper - 1e-7)).all():
        return False
    faces = set(base)
    for constraint in constraints:
        if constraint.cone.kind is not Kind.NONNEGATIVE:
            return False
        if cells.symbols.where(constraint.expr.right, lambda atom: atom.op.is_maximum).any():
            return False
        for slack in constraint.expr.split([1] * constraint.expr.size):
            faces.update(*cells.of_comparison(-slack, False, True))
    return _is_interior(cells, inner, frozenset(faces))


def _extent(cells: Cells, cell: Cell, variables: Array) -> Array | None:
    """A finite box around a cell, from its bounds and its ellipsoids."""
    ends = np.array([[-np.inf], [np.inf]]).repeat(len(variables), axis=1)
    for condition in cells.members(cell):
        if condition.bound:
            variable, above, limit = condition.bound
            at = int(above), variables.searchsorted(variable)
            ends[at] = min(ends[at], limit) if above else max(ends[at], limit)
        elif (form := quadratic_form(cells.symbols, condition.g, variables)) is not None:
            curve = form[:-1, :-1]
            if np.linalg.eigvalsh(curve)[0] > ROUND_OFF * np.abs(curve).max():
                inverse = np.linalg.inv(curve)
                centre = -inverse @ form[:-1, -1]
                depth = max(0.0, -form[-1, -1] - form[:-1, -1] @ centre)
                reach = np.sqrt(depth * np.diag(inverse))
                ends = np.array(
                    [np.maximum(ends[0], centre - reach), np.minimum(ends[1], centre + reach)]
                )
    return ends if np.isfinite(ends).all() else None
