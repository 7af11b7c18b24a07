"""The decisions that take the objective to infinity, and their directions."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.backends.driver import solve
from droc.diagnosis.finding import Culprit, Diagnosis, listed
from droc.diagnosis.iis import Verdict, shrink
from droc.diagnosis.trials import Trials, feasibility
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind
from droc.ir.constraints import nonnegative
from droc.ir.labels import entry_name
from droc.ir.model import Decision, Model, Requirement
from droc.ir.program import ConicProgram, Status
from droc.methods.choice import plan_for
from droc.passes.pipeline import Lowered

# An entry of a ray counts if its effect on the program is this share of the largest one's.
_SHARE = 1e-4
_SWEEPS = 12
_MOST_ENTRIES = 4
_VERBS = {1: ("rises", "rise"), -1: ("falls", "fall")}


@dataclass(frozen=True)
class Move:
    """`entries` are flat positions in the decision; None if it is not known which move."""

    decision: Decision
    sign: int
    entries: Array | None


def runaway(trials: Trials) -> Diagnosis | None:
    model = trials.read(trials.statements)
    goal, moves = model.objective, _along_a_ray(trials, model) or _by_trial(trials)
    if goal is None or not moves:
        return None
    by_line: dict[Decision, list[str]] = {}
    for move in moves:
        first = next(d for d in model.decisions if d.name == move.decision.name)
        by_line.setdefault(first, []).append(_described(move, model))
    way = "rises" if goal.sense < 0 else "falls"
    said = listed([f"{listed(phrases)} (line {d.span.line})" for d, phrases in by_line.items()])
    return Diagnosis(
        "runaway",
        f"The objective (line {goal.span.line}) {way} without end as {said}.",
        (
            *(Culprit(d.span, listed(phrases)) for d, phrases in by_line.items()),
            Culprit(goal.span, f"{way} without end"),
        ),
        "no constraint stops this: add the missing bound or constraint, or check the objective's "
        "signs",
    )


def _along_a_ray(trials: Trials, model: Model) -> list[Move]:
    """A solver's own ray also moves decisions that make no difference, so take the shortest."""
    plan = plan_for(model, trials.options(), prefer_program=True) if model.decisions else None
    if not isinstance(plan, Lowered):
        return []
    program = plan.program
    columns = np.unique(np.concatenate([own.index.ravel() for own in program.decisions]))
    weight = _weights(program)[columns]
    result = solve(_shortest_ray(program, columns, weight), trials.options())
    if result.status is not Status.OPTIMAL or result.x is None:
        return []
    effect = np.zeros(len(program.c))
    effect[columns] = result.x[columns] * weight
    if np.abs(effect).max() < _SHARE * weight.min():
        return []
    gain = np.abs(program.c * result.x[: len(program.c)]) / np.abs(program.c).max()
    sign = np.sign(effect) * ((np.abs(effect) > _SHARE * np.abs(effect).max()) | (gain > _SHARE))
    return [
        Move(decision, way, entries)
        for decision, own in zip(model.decisions, program.decisions, strict=True)
        for way in _VERBS
        if len(entries := (sign[own.index].ravel() == way).nonzero()[0])
    ]


def _weights(program: ConicProgram) -> Array:
    """Each column's size once rows and columns are balanced, which makes any units comparable."""
    terms = sp.vstack([program.A, sp.csr_array(program.c[None])], format="coo")
    # A bound on one decision says nothing of its units.
    used = (np.bincount(terms.row)[terms.row] > 1) & (terms.data != 0)
    row, column, size = terms.row[used], terms.col[used], np.log(np.abs(terms.data[used]))

    def means(group: Array, values: Array, count: int) -> Array:
        members = np.maximum(np.bincount(group, minlength=count), 1)
        return np.asarray(np.bincount(group, values, count) / members)

    weight = np.zeros(len(program.c))
    for _ in range(_SWEEPS):
        level = means(row, size - weight[column], terms.shape[0])
        weight = means(column, size - level[row], len(weight))
    return np.asarray(np.exp(weight))


def _shortest_ray(program: ConicProgram, columns: Array, weight: Array) -> ConicProgram:
    """Minimise the weighted 1-norm of the decisions in a direction that gains one unit."""
    count, width = len(columns), len(program.c)
    chosen = sp.csc_array((weight, (np.arange(count), columns)), shape=(count, width))
    sizes, cost = -sp.eye_array(count), sp.csc_array(program.c[None] / np.abs(program.c).max())
    matrix = sp.block_array([[program.A, None], [chosen, sizes], [-chosen, sizes], [cost, None]])
    return ConicProgram(
        np.append(np.zeros(width), np.ones(count)),
        sp.csc_array(matrix),
        np.append(np.zeros(matrix.shape[0] - 1), -1.0),
        (*program.K, Cone(Kind.NONNEGATIVE, 1, 2 * count + 1)),
    )


def _by_trial(trials: Trials) -> list[Move]:
    """With no ray, as under a logarithm: fence decisions in near a feasible point, side by side."""
    model = trials.read(trials.statements)
    decisions, model.objective = model.decisions, None
    start = trials.solve(model).values
    if start is None:
        return []
    sides = [(place, sign) for place in range(len(decisions)) for sign in _VERBS]

    def trial(free: list[tuple[int, int]]) -> Verdict:
        fenced = trials.read(trials.statements)
        for place, sign in set(sides) - set(free):
            ids, at = fenced.decisions[place].ids, start[decisions[place].ids]
            room = (at - fenced.symbols.expr(ids)) * sign + np.abs(at) + 1
            fenced.requirements.append(Requirement(nonnegative(room), ids.shape))
        answer = trials.solve(fenced)
        if answer.status is Status.UNBOUNDED:
            return Verdict.FAILS
        return Verdict.PASSES if feasibility(answer) is Verdict.PASSES else Verdict.UNKNOWN

    if trials.judge(lambda: trial(sides)) is not Verdict.FAILS:
        return []
    subset = shrink([sides], lambda free: trials.judge(lambda: trial(free)), trials.expired)
    needed = [side for side in subset.kept if subset.needed(side)]
    return [Move(decisions[place], sign, None) for place, sign in needed]


def _described(move: Move, model: Model) -> str:
    decision, (one, many) = move.decision, _VERBS[move.sign]
    name, shape = f"`{decision.name}`", decision.ids.shape
    if decision.part is not None:
        part = f"slope in `{decision.part}`" if decision.part else "constant"
        return f"{'a' if decision.ids.size > 1 else 'the'} {part} of {name} {one}"
    if (
        decision.ids.size == 1
        or move.entries is not None
        and len(move.entries) == decision.ids.size
    ):
        return f"{name} {one}"
    if move.entries is None:
        return f"part or all of {name} {one}"
    first = np.transpose(np.unravel_index(move.entries[:_MOST_ENTRIES], shape)).tolist()
    axes = model.axes.get(decision.name)
    names = [f"`{entry_name(decision.name, index, axes)}`" for index in first]
    if len(move.entries) > _MOST_ENTRIES:
        names.append(f"{len(move.entries) - _MOST_ENTRIES} more entries")
    return f"{listed(names)} {one if len(names) == 1 else many}"
