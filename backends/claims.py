"""Ask an integer solver, and judge how far its word can be taken."""

from dataclasses import dataclass, replace

import numpy as np

from droc.backends.attempt import Runner
from droc.backends.equilibration import equilibrate
from droc.backends.incumbent import Estimate, Gap
from droc.backends.integer_problem import IntegerProblem
from droc.backends.interface import Backend
from droc.backends.layout import layout_of
from droc.backends.option_units import in_scaled_units
from droc.backends.scaling import Scaling
from droc.backends.subproblem import Subproblem
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status

# Ratios in the rescaled program, whose solver has absolute tolerances near 1e-9.
_CANCELLATION = 1e3  # of the objective's largest term, or of 1, to its value
_CAP = 1e3  # of a capped big M to the rest of its row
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
    problem: IntegerProblem,
    subproblem: Subproblem,
    capped: bool = False,
    rescale: bool = True,
) -> Claim:
    """Solve a subproblem, and offer the solver's integers to the incumbent.

    With its big Ms `capped` it is easier, but then the claim holds only for a restriction.
    """
    incumbent, big_m, sizes = problem.incumbent, subproblem.big_m, problem.sizes(subproblem)
    program = subproblem.bounded(big_m.capped(sizes, _CAP) if capped else None)
    wide, scaling = big_m.wide(sizes).any(), Scaling.identity(program)
    if rescale:  # a big M says nothing of the variables' sizes
        plain = subproblem.bounded(big_m.capped(sizes, 1)) if wide else program
        scaling = _units(plain, incumbent.estimate)
    scaled, given = scaling.apply(program), runner.options.options
    options = replace(runner.options, options=in_scaled_units(backend, given, scaling))
    answer = Runner(options, runner.deadline).run(backend, scaled)
    note = f'{backend.name}{"" if rescale else ", unscaled,"} ended with "{answer.message}"'
    well_scaled = not wide and _is_well_scaled(scaled)
    if answer.status is Status.INFEASIBLE:
        return Claim(Estimate(np.inf), f"{note}.", well_scaled=well_scaled)
    if answer.x is None or answer.status not in (Status.OPTIMAL, Status.INACCURATE):
        return Claim(None, f"{note}.", stopped=answer.status is Status.INACCURATE)
    x = scaling.primal(answer.x)
    status, checked = incumbent.offer(subproblem.restore(x), backend.name)
    if answer.status is Status.INACCURATE:
        return Claim(None, f"{note}.", stopped=True)
    if status is not Status.OPTIMAL:
        return Claim(None, f"{note}, but its integers do not pass the checks.")
    size, error = abs(checked.value), 0.0
    if checked.is_zero:  # it has no size of its own, so it takes that of the cheapest variable
        costs = (abs(program.c) * sizes)[program.c != 0]
        size = costs.min() if len(costs) else np.inf
        error = incumbent.accuracy * costs.min() / _CANCELLATION if len(costs) else 0.0
    claimed = Estimate(float(program.c @ x) + program.offset, error)
    too_low = claimed.is_below(checked, Gap(5 * incumbent.accuracy))
    too_high = checked == incumbent.estimate and checked.is_below(claimed, incumbent.solver_gap)
    if too_low or too_high:
        return Claim(None, f"{note}, but its value does not hold with whole numbers.")
    resolved = _is_resolved(scaled.c, answer.x, size * scaling.cost)
    return Claim(checked, f"{note}.", resolved, well_scaled)


def _units(program: ConicProgram, known: Estimate) -> Scaling:
    """Those of the data, with the objective magnified if a known value is small in them."""
    units = equilibrate(program, layout_of(program.K))
    size = abs(known.value) * units.cost
    if size >= 1 or known.is_zero:
        return units
    return replace(units, cost=units.cost * float(np.exp2(np.round(-np.log2(max(size, 1e-6))))))


def _is_resolved(costs: Array, x: Array, size: float) -> bool:
    largest = (abs(costs) * np.maximum(abs(x), 1)).max(initial=1)
    return bool(largest <= _CANCELLATION * size)


def _is_well_scaled(scaled: ConicProgram) -> bool:
    numbers = abs(np.concatenate([scaled.A.data, scaled.b, scaled.c]))
    linear = all(cone.is_linear for cone in scaled.K)
    return linear and bool(numbers.max() <= _SPREAD * numbers[numbers > 0].min())
