"""The worst distribution: the worst deviation, added to the worst mean."""

from dataclasses import dataclass, replace

from droc.ambiguity.uncertain_mean.structure import UncertainMean
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.measures import Atoms, Measure
from droc.passes.recovery.reading import Reading
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class MeanTrace:
    """Without a `mean`, that is read from the duals. The dual of `level` is its share of the
    worst case, among several means."""

    deviations: Scope
    mean: Array | None = None
    level: Constraint | None = None


@dataclass(frozen=True, eq=False)
class PairsTrace:
    """The worst case is over pairs of a deviation and a mean, and may lie outside the set."""

    pairs: Scope


def read(own: UncertainMean, reading: Reading, scope: Scope, mass: float) -> Measure:
    """Means that tie are each a worst case. Their mixture is not in the set."""
    for trace in reading.traces(scope, PairsTrace):
        pairs, block, size = reading.measure(trace.pairs, mass), trace.pairs.block, len(own.ids)
        assert isinstance(pairs, Atoms)
        points = block.centre + block.scale * pairs.points[:, : 2 * size]
        return replace(pairs, points=points[:, :size] * own.scale + points[:, size:])

    def share(trace: MeanTrace) -> float:
        return float(reading.duals(trace.level).item()) if trace.level else mass

    best = max(reading.traces(scope, MeanTrace) or [reading.trace(scope, MeanTrace)], key=share)
    mean = mean_in(reading, scope, mass) if best.mean is None else best.mean
    deviation = reading.measure(best.deviations, share(best))
    assert isinstance(deviation, Atoms)
    return replace(deviation, points=deviation.points[:, : len(own.ids)] * own.scale + mean)


def mean_in(reading: Reading, scope: Scope, mass: float) -> Array:
    """Of the worst case over the facts without the central ones."""
    atoms = reading.measure(scope.without(*scope.structures), mass)
    assert isinstance(atoms, Atoms)
    result: Array = atoms.weights @ atoms.points[:, : len(scope.ids)] / atoms.weights.sum()
    return result
