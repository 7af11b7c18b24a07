"""The worst-case density, which the rule's own trace recovers from the duals."""

from droc.ir.measures import Measure, Recovery
from droc.ir.sets import Structure
from droc.passes.recovery.reading import Reading
from droc.passes.scope import Scope


def read(own: Structure, reading: Reading, scope: Scope, mass: float) -> Measure:
    trace: Recovery = reading.trace(scope, Recovery)
    return trace.recover(reading.duals, mass)
