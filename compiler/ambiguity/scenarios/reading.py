"""The worst-case probabilities of the scenarios, with point masses for any other outcomes."""

import numpy as np

from droc.ambiguity.scenarios.duality import ScenariosTrace, within_support
from droc.ambiguity.scenarios.structure import Scenarios
from droc.certificate.check.distances import in_order
from droc.ir.arrays import Array
from droc.ir.measures import Atoms
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.recovery.atoms import recover_atoms
from droc.passes.recovery.cell_points import CellPoints
from droc.passes.recovery.reading import NoWitness, Reading
from droc.passes.scope import Scope


def read(own: Scenarios, reading: Reading, scope: Scope, mass: float) -> Atoms:
    """Reads every finite support of the scope."""
    weights, rows, rest = _joint_weights(reading, scope)
    if not weights.any():
        raise NoWitness("the duals give no scenario any weight")
    if traces := reading.traces(scope, AtomsTrace):
        atoms = recover_atoms(traces[0], reading.duals, mass, reading.spread)
        root = np.zeros(len(atoms.weights), np.int64) if atoms.scenario is None else atoms.scenario
        weights = atoms.weights * weights[root] / np.bincount(root, atoms.weights)[root]
        rows, points = {key: row[root] for key, row in rows.items()}, atoms.points
    else:
        points = np.tile(CellPoints(rest.cells(reading.ctx)).anywhere, (len(weights), 1))
    by_columns = {}
    for scenarios, row in rows.items():
        columns = scope.block.ids.searchsorted(scenarios.ids)
        points[:, columns] = scenarios.points[row]
        by_columns[tuple(sorted(columns.tolist()))] = row
    return Atoms(weights, points, rows=by_columns)


def _joint_weights(reading: Reading, scope: Scope) -> tuple[Array, dict[Scenarios, Array], Scope]:
    """The weight of each combination of scenarios, its row in each support, and the other outcomes.

    The rows of an inner support run over its scenarios, and then over the outer rows.
    """
    weights = np.ones(1)
    rows: dict[Scenarios, Array] = {}
    for trace in reversed(reading.traces(scope, ScenariosTrace)):
        count, kept, fixed = len(weights), trace.kept, trace.scenarios.weights
        rows = {key: np.tile(row, len(kept)) for key, row in rows.items()}
        rows[trace.scenarios] = kept.repeat(count)
        if trace.mass is not None:
            weights = np.maximum(reading.duals(trace.mass), 0)
        elif fixed is not None:
            weights = np.outer(fixed[kept], weights).ravel()
    while scenarios := scope.first(Scenarios):
        kept, scope = within_support(reading.ctx, scope)
        if scenarios not in rows:  # the loss does not depend on it, so any coupling will do
            own = np.eye(1, len(kept))[0] if scenarios.weights is None else scenarios.weights[kept]
            atom, row, weights = in_order(weights, own)
            rows = {key: row[atom] for key, row in rows.items()} | {scenarios: kept[row]}
    return weights, rows, scope
