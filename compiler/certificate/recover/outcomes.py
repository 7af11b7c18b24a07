"""The worst outcome of a row that has no functional, over every choice of regimes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from droc.algebra.points import at_points
from droc.algebra.quadratics import variables_of
from droc.certificate.recover.fixing import Fixed
from droc.certificate.recover.recovery import in_users_units
from droc.ir.arrays import Array, run_starts
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock
from droc.ir.source import Span
from droc.ir.tolerances import SOLVER_NOISE
from droc.passes.blocks import blocks_of
from droc.passes.context import Context
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.elimination.driver import require_everywhere
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.regions import vertices
from droc.passes.recovery.atoms import recover_atoms
from droc.passes.recovery.cell_points import CellPoints
from droc.passes.recovery.reading import NoWitness
from droc.passes.robust import joint_supports


@dataclass(frozen=True, eq=False)
class _Support:
    """Each row of `points` sets the outcomes `ids`; the others range over `cells`."""

    ids: Array
    points: Array
    cells: Cells

    def outcomes(self, blocks: list[RandomBlock], rest: Array, row: Array) -> Array:
        """The blocks' outcomes side by side, from points of the cells and rows of scenarios."""
        known, rest = self.cells.support.ids, rest.copy()
        rest[:, known.searchsorted(self.ids)] = self.points[row]
        return np.hstack([in_users_units(b, rest[:, known.searchsorted(b.ids)]) for b in blocks])


def worst_outcomes(fixed: Fixed, rows: Expr, span: Span) -> tuple[Array, dict[int, Array]]:
    """Each row's largest value; and for each block, a row of outcomes at which it is taken."""
    blocks, plain = blocks_of(fixed.model, rows), fixed.rows(rows, span)
    # What is left of terms that cancel would be infinite on a support with no bound.
    noise = SOLVER_NOISE * fixed.size(rows.select(rows.right != 0))
    endless = np.isinf(fixed.symbols.lower[plain.right] - fixed.symbols.upper[plain.right])
    plain = plain.select((plain.key == 0) | ~endless | (np.abs(plain.val) > noise[plain.row]))
    found = [
        _on_support(fixed, plain, support, blocks, span)
        for support in _supports(fixed.ctx(span), blocks)
    ]
    if not found:
        raise NoWitness("the support is empty")
    values, points = (np.array(part) for part in zip(*found, strict=True))
    best = values.argmax(axis=0), np.arange(rows.size)
    return values[best], _by_block(fixed, blocks, points[best])


def corner_outcomes(fixed: Fixed, entries: Expr, span: Span) -> dict[int, Array]:
    """The scenarios and the corners, among which a matrix that is affine has its worst."""
    blocks, found = blocks_of(fixed.model, entries), []
    for support in _supports(fixed.ctx(span), blocks):
        cells = support.cells
        rest = CellPoints(cells).anywhere[None]
        free = np.intersect1d(variables_of(fixed.symbols, entries), cells.support.ids)
        if len(free := np.setdiff1d(free, support.ids)):
            region = cells.region(frozenset(), free)
            corners = vertices(region)
            if corners is None:
                raise NoWitness("the corners of the support are too many")
            rest = rest.repeat(len(corners), axis=0)
            rest[:, cells.support.ids.searchsorted(region.variables)] = corners
        corner, row = np.indices((len(rest), len(support.points))).reshape(2, -1)
        found.append(support.outcomes(blocks, rest[corner], row))
    return _by_block(fixed, blocks, np.vstack(found))


def _by_block(fixed: Fixed, blocks: list[RandomBlock], points: Array) -> dict[int, Array]:
    parts = np.split(points, np.cumsum([len(block.ids) for block in blocks])[:-1], axis=1)
    return {fixed.model.blocks.index(b): part for b, part in zip(blocks, parts, strict=True)}


def _supports(ctx: Context, blocks: list[RandomBlock]) -> Iterator[_Support]:
    for finite, cells in joint_supports(ctx, blocks):
        ids, points = np.zeros(0, dtype=np.int64), np.zeros((1, 0))
        for more, values in finite:
            old, new = np.indices((len(points), len(values))).reshape(2, -1)
            ids, points = np.append(ids, more), np.hstack([points[old], values[new]])
        if len(points):
            yield _Support(ids, points, cells)


def _on_support(
    fixed: Fixed, rows: Expr, support: _Support, blocks: list[RandomBlock], span: Span
) -> tuple[Array, Array]:
    ctx, cells, count = fixed.ctx(span, witness=True), support.cells, rows.size
    if len(support.ids):
        rows = at_points(fixed.symbols, rows, support.ids, support.points).flat
    values, geometry = rows.constant, CellPoints(cells)
    varying = (rows.magnitudes() > 0).nonzero()[0]
    place, points = np.zeros(rows.size, dtype=np.int64), geometry.anywhere[None]
    if len(varying):
        unit, level = rows.magnitudes()[varying], ctx.variable(len(varying))
        scaled = rows.select(rows.key != 0).take(varying) / unit
        cells.ctx = ctx
        with ctx.at(span):
            lineage = require_everywhere(ctx, scaled - level, cells)
        solved = ctx.solve(level.sum())
        if not solved.found:
            raise NoWitness(f"solving for the worst outcome ended as {solved.status}")
        values[varying] += unit * solved.value_of(level)
        atoms = recover_atoms(AtomsTrace(lineage, cells), solved.dual, 1.0)
        root = np.zeros(len(atoms.weights), np.int64) if atoms.scenario is None else atoms.scenario
        order = np.lexsort((-atoms.weights, root))
        heaviest = order[run_starts(root[order])]
        place[varying[root[heaviest]]] = 1 + np.arange(len(heaviest))
        points = np.vstack([points, atoms.points[heaviest]])
    scenario = values.reshape(-1, count).argmax(axis=0)
    best = scenario * count + np.arange(count)
    return values[best], support.outcomes(blocks, points[place[best]], scenario)
