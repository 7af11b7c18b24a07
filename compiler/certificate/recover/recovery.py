"""From the traces of a solved worst case to its distribution, in the user's units."""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.quadratics import affine_rows
from droc.ambiguity.scenarios.duality import ScenariosTrace, within_support
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.symmetry.mirrored_pairs import PairsTrace
from droc.certificate.check.densities import Density
from droc.certificate.check.distances import in_order
from droc.certificate.check.distributions import Discrete, Law, Mixture, Rays
from droc.ir import measures
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.measures import Recovery
from droc.ir.sets import RandomBlock
from droc.passes.context import Context
from droc.passes.duality.lagrangian import MixtureTrace, MomentTrace
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.recovery.atoms import recover_atoms
from droc.passes.recovery.cell_points import CellPoints
from droc.passes.scope import Scope

_NO_MASS = 1e-8
_DIGITS = 14


class NoWitness(DrocError):
    """No distribution could be read, for the reason given."""


def in_users_units(block: RandomBlock, points: Array) -> Array:
    """Without the round-off of standardising, which would carry a point off a boundary."""
    values = block.centre + block.scale * points
    size = np.maximum(np.abs(values), np.abs(block.centre))
    digits = _DIGITS - np.ceil(np.log10(np.where(size > 0, size, 1)))
    unit = 10.0 ** digits.clip(0, 22)
    rounded = np.round(values * unit) / unit + 0.0
    return np.asarray(np.where((digits >= 0) & (digits <= 22), rounded, values))


def law_of(measure: measures.Measure, scope: Scope) -> Law:
    block = scope.block
    if isinstance(measure, measures.Mixture):
        pairs = zip(measure.parts, scope.regime.regimes, strict=True)
        parts = [law_of(part, scope.inside(regime)) if part else None for part, regime in pairs]
        return Mixture.of(measure.weights, parts)
    if isinstance(measure, measures.Density):
        assert scope.density is not None
        columns = block.ids.searchsorted(scope.density.ids)
        shape = measure.reference, measure.degree, measure.at
        return Density.of(block.variables, block.centre, *shape, columns)
    kept = measure.weights > 0
    weights = measure.weights[kept] / measure.weights[kept].sum()
    points = in_users_units(block, measure.points[kept, : len(block.ids)])
    if isinstance(measure, measures.Atoms):
        return Discrete(block.variables, weights, points)
    mode = in_users_units(block, measure.mode[: len(block.ids)])
    return Rays(block.variables, weights, points, mode, float(measure.alpha), measure.gamma)


@dataclass(frozen=True, eq=False)
class Reading:
    """With `spread`, each barycentre gives way to the ends of a chord of its cell."""

    ctx: Context
    duals: measures.Duals
    spread: bool = False

    def law(self, scope: Scope, mass: float = 1.0) -> Law:
        """The distribution within a regime that has this mass."""
        traces = self.ctx.traces.get(scope.regime, [])
        mixture = next((trace for trace in traces if isinstance(trace, MixtureTrace)), None)
        law = self._mixture(scope, mixture) if mixture else self._family(scope, traces, mass)
        moments = next((trace for trace in traces if isinstance(trace, MomentTrace)), None)
        if moments is None:
            return law
        values = np.zeros(self.ctx.symbols.count)
        values[0], values[moments.dual.symbol] = 1, -self.duals(moments.dual.vanishing) / mass
        unknowns = {
            name: unknown.evaluate(values) for name, unknown in scope.regime.unknowns.items()
        }
        return replace(law, unknowns=unknowns)

    def _mixture(self, scope: Scope, trace: MixtureTrace) -> Law:
        regimes = scope.regime.regimes
        masses = np.array(
            [self.duals(trace.masses[r]).item() if r in trace.masses else 0.0 for r in regimes]
        )
        masses[masses < _NO_MASS] = 0
        parts = [
            self.law(scope.inside(regime), mass) if mass else None
            for regime, mass in zip(regimes, masses.tolist(), strict=True)
        ]
        stated = [r.weight.constant.item() for r in regimes if r.weight and r.weight.is_constant]
        if len(stated) == len(regimes):
            masses = np.where(masses > 0, stated, 0)
        if not masses.any():
            raise NoWitness("the duals give no regime any weight")
        return Mixture.of(masses / masses.sum(), parts)

    def _family(self, scope: Scope, traces: list[object], mass: float) -> Law:
        if scope.scenarios:
            return self._on_scenarios(scope, traces, mass)
        last = next((t for t in traces if isinstance(t, AtomsTrace | Recovery)), None)
        if last is None or scope.radial and isinstance(last, AtomsTrace):
            raise NoWitness("the rule that bounds this worst case leaves no distribution to read")
        measure: measures.Measure
        if isinstance(last, AtomsTrace):
            measure = recover_atoms(last, self.duals, mass, self.spread)
        else:
            measure = last.recover(self.duals, mass)
        for trace in traces:
            if isinstance(trace, PairsTrace) and isinstance(
                measure, measures.Atoms | measures.Rays
            ):
                columns = np.union1d(scope.ids, trace.mirror.symbols())
                mirror = affine_rows(trace.mirror, columns)
                images = measure.points @ mirror[:, :-1].T + mirror[:, -1]
                points = np.vstack([measure.points[:, : len(scope.ids)], images])
                measure = replace(measure, weights=np.tile(measure.weights, 2), points=points)
        return law_of(measure, scope)

    def _on_scenarios(self, scope: Scope, traces: list[object], mass: float) -> Law:
        """The rows of an inner support run over its scenarios, and then over the outer rows."""
        block, weights, rest = scope.block, np.ones(1), scope
        rows: dict[Scenarios, Array] = {}
        for trace in (t for t in reversed(traces) if isinstance(t, ScenariosTrace)):
            count, kept, fixed = len(weights), trace.kept, trace.scenarios.weights
            rows = {key: np.tile(row, len(kept)) for key, row in rows.items()}
            rows[trace.scenarios] = kept.repeat(count)
            if trace.mass is not None:
                weights = np.maximum(self.duals(trace.mass), 0)
            elif fixed is not None:
                weights = np.outer(fixed[kept], weights).ravel()
        while rest.scenarios:
            scenarios, (kept, rest) = rest.scenarios[0], within_support(self.ctx, rest)
            if scenarios not in rows:
                free = np.eye(1, len(kept))[0]
                own = free if scenarios.weights is None else scenarios.weights[kept]
                atom, row, weights = in_order(weights, own)
                rows = {key: row[atom] for key, row in rows.items()} | {scenarios: kept[row]}
        if not weights.any():
            raise NoWitness("the duals give no scenario any weight")
        inner = next((trace for trace in traces if isinstance(trace, AtomsTrace)), None)
        if inner is None:
            points = np.tile(CellPoints(rest.cells(self.ctx)).anywhere, (len(weights), 1))
        else:
            atoms = recover_atoms(inner, self.duals, mass, self.spread)
            root = (
                np.zeros(len(atoms.weights), np.int64) if atoms.scenario is None else atoms.scenario
            )
            weights = atoms.weights * weights[root] / np.bincount(root, atoms.weights)[root]
            rows, points = {key: row[root] for key, row in rows.items()}, atoms.points
        found = {}
        for scenarios, row in rows.items():
            columns = block.ids.searchsorted(scenarios.ids)
            points[:, columns] = scenarios.points[row]
            found[tuple(sorted(columns.tolist()))] = row
        points = in_users_units(block, points)
        return Discrete(block.variables, weights / weights.sum(), points, found)
