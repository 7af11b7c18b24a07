"""Run an integer solver, and judge whether its claim of optimality can be relied on."""

from dataclasses import dataclass, replace

import numpy as np

from droc.backends.attempt import run
from droc.backends.equilibration import equilibrate
from droc.backends.incumbent import Estimate, Gap
from droc.backends.integer_problem import IntegerProblem
from droc.backends.interface import Backend
from droc.backends.layout import layout_of
from droc.backends.option_units import in_scaled_units
from droc.backends.options import SolveOptions
from droc.backends.penalties import significant_duals, with_explicit_slacks
from droc.backends.scaling import Scaling
from droc.backends.subproblem import Subproblem
from droc.backends.variable_bounds import variable_bounds
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status

# Ratios in the rescaled program, whose solver has absolute tolerances near 1e-9.
_CANCELLATION = 1e3  # of the objective's terms, or of 1, to its value; beyond this it is in doubt
_HOPELESS = 1e6  # the same, beyond which the solver cannot have seen the digits that count
_SPREAD = 1e6  # of the largest number to the smallest
_CAP = 1e3  # of a capped big M to the rest of its row


@dataclass(frozen=True)
class Claim:
    """`bound` is the optimum that the solver claims (inf if infeasible), if that passed the checks.

    It is `resolved` if the solver's tolerances were fine enough to tell values of that size apart,
    and `well_scaled` if the program was linear, with numbers of like sizes.
    """

    bound: Estimate | None
    note: str
    resolved: bool = True
    well_scaled: bool = True
    stopped: bool = False  # by a limit
    proved: float = -np.inf  # of one that stopped: no value in the subproblem is lower


def ask(
    backend: Backend,
    options: SolveOptions,
    problem: IntegerProblem,
    subproblem: Subproblem,
    capped: bool = False,
    rescale: bool = True,
) -> Claim:
    """Solve a subproblem, and offer the solver's integers to the incumbent.

    With its big Ms `capped` it is easier, but then the claim holds only for a restriction.
    """
    program, plain = _statement(problem, subproblem, capped)
    scaling = _units(plain, problem.incumbent.estimate) if rescale else Scaling.identity(program)
    scaled, given = scaling.apply(program), in_scaled_units(backend, options.options, scaling)
    scaled = replace(scaled, start=_start(problem, subproblem))
    answer = run(backend, scaled, replace(options, options=given))
    proved = answer.bound / scaling.cost
    note = f'{backend.name}{"" if rescale else ", unscaled,"} ended with "{answer.message}"'
    well_scaled = not problem.wide(subproblem).any() and _is_well_scaled(scaled)
    if answer.status is Status.INFEASIBLE:
        return Claim(Estimate(np.inf), f"{note}.", well_scaled=well_scaled)
    if answer.x is None or answer.status not in (Status.OPTIMAL, Status.INACCURATE):
        return Claim(None, f"{note}.", stopped=answer.status is Status.INACCURATE, proved=proved)
    x = scaling.primal(answer.x)
    status, checked = problem.incumbent.offer(subproblem.restore(x), backend.name)
    if answer.status is Status.INACCURATE:
        return Claim(None, f"{note}.", stopped=True, proved=proved)
    if status is not Status.OPTIMAL:
        return Claim(None, f"{note}, but its integers do not pass the checks.")
    if not _holds(float(program.c @ x) + program.offset, checked, problem):
        return Claim(None, f"{note}, but its value does not hold with whole numbers.")
    terms = max(float(abs(program.c) @ abs(x)), 1 / scaling.cost)
    if terms > _HOPELESS * problem.size_of(checked):
        return Claim(None, f"{note}, but the value is too small beside its terms to rely on that.")
    resolved = terms <= _CANCELLATION * problem.size_of(checked)
    return Claim(checked, f"{note}.", resolved, well_scaled)


def _statement(
    problem: IntegerProblem, subproblem: Subproblem, capped: bool
) -> tuple[ConicProgram, ConicProgram]:
    """The program for the solver, and a copy with no big M, from which to take the units."""
    big_m, sizes, point = subproblem.big_m, problem.sizes(subproblem), problem.incumbent.point
    program = subproblem.bounded(big_m.capped(sizes, _CAP) if capped else None)
    plain = subproblem.bounded(big_m.capped(sizes, 1)) if big_m.wide(sizes).any() else program
    large = _CANCELLATION * problem.size_of(problem.incumbent.estimate)
    if point is None or abs(program.c) @ abs(point - subproblem.origin)[subproblem.kept] <= large:
        return program, plain
    relaxed = problem.solve(replace(program, integer=program.integer[:0]))
    if relaxed.x is None or relaxed.y is None:
        return program, plain
    y = significant_duals(program, relaxed.x, relaxed.y, large)
    return with_explicit_slacks(program, y), with_explicit_slacks(plain, y)


def _start(problem: IntegerProblem, subproblem: Subproblem) -> Array | None:
    """The incumbent's integers, for a program that came with a start."""
    point = problem.incumbent.point
    if point is None or problem.program.start is None:
        return None
    moved = (point - subproblem.origin)[subproblem.kept]
    return np.asarray(moved[subproblem.big_m.program.integer])


def _holds(value: float, checked: Estimate, problem: IntegerProblem) -> bool:
    """Whether the solver's value is that of its integers, rounded."""
    incumbent = problem.incumbent
    error = incumbent.accuracy * problem.size_of(checked) / _CANCELLATION if checked.is_zero else 0
    claimed = Estimate(value, error)
    too_low = claimed.is_below(checked, Gap(5 * incumbent.accuracy))
    # Away from the optimum, the tightened program may have a higher value than the original.
    too_high = checked == incumbent.estimate and checked.is_below(claimed, incumbent.solver_gap)
    return not too_low and not too_high


def _units(program: ConicProgram, known: Estimate) -> Scaling:
    """Those of the data, with the objective magnified if a known value is small in them."""
    units = equilibrate(program, layout_of(program.K))
    size = abs(known.value) * units.cost
    if size >= 1 or known.is_zero:
        return units
    return replace(units, cost=units.cost * float(np.exp2(np.round(-np.log2(size)))))


def _is_well_scaled(scaled: ConicProgram) -> bool:
    rows = ~variable_bounds(scaled).replaced  # a distant bound is harmless as a bound
    numbers = abs(np.concatenate([scaled.A.data, scaled.b[rows], scaled.c]))
    linear = all(cone.is_linear for cone in scaled.K)
    return linear and bool(numbers.max() <= _SPREAD * numbers[numbers > 0].min())
