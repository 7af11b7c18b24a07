"""From the duals of a for-all constraint back to point masses.

Each leaf of the lineage yields a few atoms in its own outcomes. Every node then takes a stretch of
the unit interval: alternatives divide their parent's stretch by mass, and parts all keep it. An
atom of the whole is a stretch on which no leaf changes.
"""

from dataclasses import dataclass

import numpy as np

from droc.ir.arrays import Array, offsets, positions, ranges, run_starts
from droc.ir.cones import unpack_triangle
from droc.ir.measures import Atoms, Duals
from droc.ir.program import Guarantee
from droc.ir.semi_infinite import ConicLeaves, Lineage, MatrixLeaves, VertexLeaves
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.recovery.cell_points import CellPoints
from droc.passes.recovery.rank_one import decompose

# A mass or a moment below this is the solver's noise.
_NOISE = 1e-8
# The mass that is lent to the moments which have none of their own.
_LENT = 1e-8
_FAINT, _FAR = 1e-6, 1e3


@dataclass(frozen=True, eq=False)
class _Placed:
    """Atoms of leaves. Entry k sets the outcome `variable[k]` of atom `atom[k]` to `value[k]`."""

    node: Array
    cell: Array
    mass: Array
    atom: Array
    variable: Array
    value: Array


def recover_atoms(trace: AtomsTrace, duals: Duals, mass: float, spread: bool = False) -> Atoms:
    """Points of the support, with a column for each of `trace.cells.support.ids`.

    The weights are the duals over `mass`. Where the constraint has several rows, `scenario` holds
    each atom's row. With `spread`, each barycentre gives way to the ends of a chord of its cell.
    """
    geometry, lineage = CellPoints(trace.cells), trace.lineage
    placed = _joined([_read(leaves, duals, geometry, spread) for leaves in lineage.leaves])
    value = geometry.settled(placed.cell, placed.atom, placed.variable, placed.value)
    root_mass, root_ends, low, high = _stretches(lineage, placed.node, placed.mass)
    cuts = np.unique(np.concatenate([low, high, root_ends]))
    if not root_mass.any():
        return Atoms(np.ones(1), geometry.anywhere[None], _rows(lineage, np.zeros(1, np.int64)))

    points = np.tile(geometry.anywhere, (len(cuts) - 1, 1))
    column = positions(trace.cells.support.ids, placed.variable)
    own = column >= 0
    first = cuts.searchsorted(low)[placed.atom[own]]
    counts = cuts.searchsorted(high)[placed.atom[own]] - first
    points[ranges(first, counts), column[own].repeat(counts)] = value[own].repeat(counts)
    weights = np.diff(cuts) * root_mass.sum() / mass
    root = root_ends.searchsorted(cuts[:-1], side="right") - 1
    return Atoms(weights, points, _rows(lineage, root), escaping(weights, points))


def escaping(weights: Array, points: Array) -> bool:
    """Whether some atom has next to no mass, but lies so far out that it carries a moment."""
    reach = np.abs(points).max(axis=1, initial=0)
    return bool(((weights < _FAINT) & (reach > _FAR) & (weights * reach**2 > 1e-4)).any())


def _rows(lineage: Lineage, root: Array) -> Array | None:
    return root if lineage.roots > 1 else None


def _read(
    leaves: ConicLeaves | MatrixLeaves | VertexLeaves,
    duals: Duals,
    geometry: CellPoints,
    spread: bool,
) -> _Placed:
    if isinstance(leaves, MatrixLeaves):
        return _from_matrices(leaves, duals, geometry)
    if isinstance(leaves, VertexLeaves):
        masses = duals(leaves.mass).reshape(len(leaves.points), len(leaves.nodes))
        point, node = (masses > _NOISE).nonzero()
        corners = leaves.points[point]
        return _dense(
            leaves.nodes[node], leaves.cell, masses[point, node], leaves.variables, corners
        )
    centres = _barycentres(leaves, duals, geometry)
    return _chord_ends(centres, geometry) if spread and geometry.cells.conditions else centres


def _barycentres(leaves: ConicLeaves, duals: Duals, geometry: CellPoints) -> _Placed:
    own = np.isin(leaves.symbol, geometry.variables)
    row, variable, moment = leaves.row[own], leaves.symbol[own], -duals(leaves.moments)[own]
    mass = np.maximum(duals(leaves.mass), 0)
    size = mass.copy()
    np.maximum.at(size, row, np.abs(moment) / 10)
    kept = size > _NOISE
    faint = size * (kept & (mass < 10 * _LENT))
    lent = _LENT * np.maximum(faint / (faint.sum() or 1), 1e-3) * (faint > 0)
    value = (moment + lent[row] * geometry.start(variable)) / (mass + lent + ~kept)[row]
    used = kept[row]
    atom = (kept.cumsum() - 1)[row[used]]
    return _Placed(
        leaves.nodes[kept],
        leaves.cell[kept],
        (mass + lent)[kept],
        atom,
        variable[used],
        value[used],
    )


def _chord_ends(centres: _Placed, geometry: CellPoints) -> _Placed:
    value = geometry.settled(centres.cell, centres.atom, centres.variable, centres.value)
    starts, found = centres.atom.searchsorted(np.arange(len(centres.node) + 1)), []
    for k, cell in enumerate(centres.cell.tolist()):
        own = slice(starts[k], starts[k + 1])
        shares, ends = geometry.chord(cell, centres.variable[own], value[own])
        nodes = np.full(len(shares), centres.node[k])
        found.append(_dense(nodes, cell, centres.mass[k] * shares, centres.variable[own], ends))
    return _joined(found)


def _from_matrices(leaves: MatrixLeaves, duals: Duals, geometry: CellPoints) -> _Placed:
    variables, cells = leaves.variables, geometry.cells
    packed = duals(leaves.matrices).reshape(len(leaves.nodes), -1)
    matrices = unpack_triangle(packed, len(variables) + 1)
    region = cells.region(cells.cells[leaves.cell], variables) if len(leaves.forms) else None
    kept = (np.abs(packed).max(axis=1) > _NOISE).nonzero()[0]
    is_exact = cells.ctx.guarantee is Guarantee.EXACT
    found = [decompose(matrices[k], region, _NOISE, is_exact) for k in kept.tolist()]
    vectors = np.vstack([np.zeros((0, len(variables) + 1)), *found])
    # A vector with no mass is a direction, and needs far less than a first moment would.
    last = np.maximum(vectors[:, -1], _LENT**0.75)
    points = (vectors[:, :-1] + (last - vectors[:, -1])[:, None] * geometry.start(variables)) / (
        last[:, None]
    )
    nodes = leaves.nodes[kept].repeat([len(some) for some in found])
    return _dense(nodes, leaves.cell, last**2, variables, points)


def _dense(nodes: Array, cell: int, mass: Array, variables: Array, points: Array) -> _Placed:
    count = len(nodes)
    atom = np.arange(count).repeat(len(variables))
    return _Placed(
        nodes, np.full(count, cell), mass, atom, np.tile(variables, count), points.ravel()
    )


def _joined(parts: list[_Placed]) -> _Placed:
    starts, none = offsets(np.array([len(part.node) for part in parts])), np.zeros(0, np.int64)
    return _Placed(
        np.concatenate([none, *(part.node for part in parts)]),
        np.concatenate([none, *(part.cell for part in parts)]),
        np.concatenate([np.zeros(0), *(part.mass for part in parts)]),
        np.concatenate([none, *(p.atom + start for p, start in zip(parts, starts, strict=False))]),
        np.concatenate([none, *(part.variable for part in parts)]),
        np.concatenate([np.zeros(0), *(part.value for part in parts)]),
    )


def _stretches(lineage: Lineage, node: Array, mass: Array) -> tuple[Array, Array, Array, Array]:
    """The roots' masses and the ends between them; and where each leaf's atom starts and stops."""
    generations = [*zip(lineage.parents, lineage.are_parts, strict=True), (node, False)]
    starts = lineage.roots + offsets(np.array([len(parents) for parents, _ in generations]))
    masses = np.append(np.zeros(starts[-2]), mass)
    for k in reversed(range(len(generations))):
        parents, are_parts = generations[k]
        (np.maximum if are_parts else np.add).at(masses, parents, masses[starts[k] : starts[k + 1]])
    roots = masses[: lineage.roots]
    ends = np.append(0, roots.cumsum())
    ends /= ends[-1] or 1
    low, high = np.zeros((2, len(masses)))
    low[: lineage.roots], high[: lineage.roots] = ends[:-1], ends[1:]
    for k, (parents, are_parts) in enumerate(generations):
        own = slice(starts[k], starts[k + 1])
        before, upto = (0.0, 1.0) if are_parts else _shares(parents, masses[own])
        low[own], high[own] = (
            np.where(share == 1, high[parents], low[parents] + share * (high - low)[parents])
            for share in (before, upto)
        )
    return roots, ends, low[starts[-2] :], high[starts[-2] :]


def _shares(parents: Array, mass: Array) -> tuple[Array, Array]:
    """Among each node's siblings, the share of the mass that comes before it, and up to it."""
    order = parents.argsort(kind="stable")
    first = run_starts(parents[order])
    family = first.cumsum() - 1
    sums = np.append(np.zeros(1, np.longdouble), mass[order].astype(np.longdouble).cumsum())
    bounds = sums[np.append(first.nonzero()[0], len(order))]
    base, total = bounds[:-1][family], np.diff(bounds)[family]
    shares = np.zeros((2, len(order)))
    shares[:, order] = (np.array([sums[:-1], sums[1:]]) - base) / np.where(total > 0, total, 1)
    return shares[0], shares[1]
