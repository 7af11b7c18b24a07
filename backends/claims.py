"""Ask an integer solver, and judge how far its word can be taken."""

from dataclasses import dataclass, replace

import numpy as np

from droc.backends.attempt import Runner
from droc.backends.equilibration import equilibrate
from droc.backends.incumbent import Estimate, Incumbent
from droc.backends.interface import Backend
from droc.backends.layout import layout_of
from droc.backends.option_units import in_scaled_units
from droc.backends.scaling import Scaling
from droc.backends.subproblem import Subproblem
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status

# Ratios in the rescaled program, whose solver has absolute tolerances near 1e-9.
_CANCELLATION = 1e3  # of the objective's largest term, or of 1, to its value
_SPREAD = 1e6  # of the largest number to the smallest


@dataclass(frozen=True)
class Claim:
    """`bound` is the optimum by the solver's word (inf if infeasible), if that passed the checks.

    It is `resolved` if the solver's tolerances were fine enough to tell values of that size apart,
    and `well_scaled` if the program was linear, with numbers of like sizes.
    """

    bound: Estimate | None
    note: str
    resolved: bool = True
    well_scaled: bool = True
    stopped: bool = False  # by a limit


def ask(
    backend: Backend,
    runner: Runner,
    incumbent: Incumbent,
    subproblem: Subproblem,
    variant: ConicProgram | None = None,
    rescale: bool = True,
) -> Claim:
    """Solve a subproblem, or a variant of it, and offer the solver's integers to the incumbent."""
    program = subproblem.bounded(variant)
    scaling = _units(program, incumbent.estimate) if rescale else Scaling.identity(program)
    scaled, given = scaling.apply(program), runner.options.options
    options = replace(runner.options, options=in_scaled_units(backend, given, scaling))
    answer = Runner(options, runner.deadline).run(backend, scaled)
    note = f'{backend.name}{"" if rescale else ", unscaled,"} ended with "{answer.message}"'
    if answer.status is Status.INFEASIBLE:
        return Claim(Estimate(np.inf), f"{note}.", well_scaled=_is_well_scaled(scaled))
    if answer.x is None or answer.status not in (Status.OPTIMAL, Status.INACCURATE):
        return Claim(None, f"{note}.", stopped=answer.status is Status.INACCURATE)
    x = scaling.primal(answer.x)
    found = incumbent.offer(subproblem.restore(x), backend.name)
    if answer.status is Status.INACCURATE:
        return Claim(None, f"{note}.", stopped=True)
    if found.value is None or found.status is not Status.OPTIMAL:
        return Claim(None, f"{note}, but its integers do not pass the checks.")
    least_cost = abs(scaled.c[scaled.c != 0]).min(initial=np.inf) if scaled.c.any() else 1.0
    error = incumbent.accuracy * least_cost / scaling.cost / _CANCELLATION
    claimed = Estimate(float(program.c @ x) + program.offset, error)
    checked = Estimate(found.value, error)
    # A gap that the user allows may also be left in the continuous variables.
    too_high = checked.is_below(claimed, incumbent.accuracy) and not given
    if claimed.is_below(checked, incumbent.accuracy) or too_high:
        return Claim(None, f"{note}, but its value does not hold with whole numbers.")
    size = least_cost if abs(found.value) <= 10 * error else abs(found.value) * scaling.cost
    resolved = _is_resolved(scaled.c, answer.x, size)
    return Claim(checked, f"{note}.", resolved, _is_well_scaled(scaled))


def _units(program: ConicProgram, known: Estimate) -> Scaling:
    """Those of the data, with the objective magnified if a known value is small in them."""
    units = equilibrate(program, layout_of(program.K))
    size = abs(known.value) * units.cost
    if size >= 1 or abs(known.value) <= 10 * known.error:
        return units
    return replace(units, cost=units.cost * float(np.exp2(np.round(-np.log2(max(size, 1e-6))))))


def _is_resolved(costs: Array, x: Array, size: float) -> bool:
    largest = (abs(costs) * np.maximum(abs(x), 1)).max(initial=1)
    return bool(largest <= _CANCELLATION * size)


def _is_well_scaled(scaled: ConicProgram) -> bool:
    numbers = abs(np.concatenate([scaled.A.data, scaled.b, scaled.c]))
    linear = all(cone.is_linear for cone in scaled.K)
    return linear and bool(numbers.max() <= _SPREAD * numbers[numbers > 0].min())
