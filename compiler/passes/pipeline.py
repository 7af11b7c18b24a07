"""From a model to its conic program, and from that program's solution back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Protocol

import numpy as np

from droc.backends.audit import Audit, Verdict
from droc.backends.options import SolveOptions
from droc.backends.result import Result
from droc.ir.arrays import Array
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.constraints import Constraint
from droc.ir.derivation import Step
from droc.ir.expr import Expr
from droc.ir.measures import Measure
from droc.ir.model import Model, Requirement
from droc.ir.program import Columns, ConicProgram, Guarantee, Rows, Status
from droc.ir.source import Span
from droc.ir.symbols import Application
from droc.passes import statements
from droc.passes.cones.assembly import Assembly
from droc.passes.cones.branches import record_unknown_signs
from droc.passes.context import Context, Stage
from droc.passes.worst_case import worst

Driver = Callable[[ConicProgram, SolveOptions, Audit | None], Result]

_THROUGH_UTILITY = "this program's value is the expected disutility E[U], not its inverse under U"


@dataclass(frozen=True)
class Outline:
    """What is known of an answer before the model is solved."""

    problem_class: str
    guarantee: Guarantee
    steps: tuple[Step, ...]
    warnings: tuple[str, ...] = ()
    solves: int = 0  # auxiliary programs that were solved while compiling

    @staticmethod
    def of(ctx: Context, problem_class: str) -> "Outline":
        warnings = tuple(ctx.model.warnings)
        return Outline(problem_class, ctx.guarantee, tuple(ctx.steps), warnings, len(ctx.solves))

    def with_steps(self, *steps: Step) -> "Outline":
        """With a method's own steps first, and the weakest guarantee of all."""
        guarantees = (self.guarantee, *(step.guarantee for step in steps))
        weakest = max(guarantees, key=list(Guarantee).index)
        return replace(self, guarantee=weakest, steps=(*dict.fromkeys(steps), *self.steps))


@dataclass(frozen=True, eq=False)
class Point:
    """The solution x of an assembled program."""

    assembly: Assembly
    x: Array


@dataclass(frozen=True, eq=False)
class Answer:
    """`objective` is the model's own. `values` has an entry for each symbol of the model, and may
    go on with those that the compiler added to its fork of the table."""

    status: Status
    outline: Outline
    solver: str | None = None
    objective: float | None = None
    values: Array | None = None
    duals: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    measure: Measure | None = None  # the distribution that a heuristic ended with
    point: Point | None = None  # what `values` were read from
    is_audited: bool = False
    ray: Point | None = None  # along which the program is unbounded
    bound: float | None = None  # of a search that was cut short: the objective can be no better
    is_feasible: bool = False  # its point has passed every check, and only may not be the best


class Judge(Protocol):
    """Judges an answer, or the direction in which a model is unbounded, by the model's text."""

    def point(self, answer: Answer) -> Verdict: ...

    def ray(self, direction: Array) -> Verdict: ...


@dataclass(frozen=True, eq=False)
class Lowered:
    """The plan of the direct method."""

    given: Model
    ctx: Context
    assembly: Assembly
    program: ConicProgram
    to_objective: Callable[[float], float] | None
    driver: Driver | None = None  # in place of the back ends' own

    @property
    def model(self) -> Model:
        """A copy of the `given` model, with the symbols that the compiler added."""
        return self.ctx.model

    def objection(self) -> None:
        return None

    def outline(self) -> Outline:
        return Outline.of(self.ctx, self.program.problem_class)

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        if "integers" not in self.given.chance_methods().values():
            return self.solve(options, judge)
        # By name, since it lowers models itself.
        run = resolve_name("droc.passes.chance.incumbent:run_from_conservative")
        answer: Answer = run(self, options, judge)
        return answer

    def _in_model_terms(self, objective: float | None) -> float | None:
        if objective is None or self.to_objective is None:
            return objective
        return self.program.sense * self.to_objective(self.program.sense * objective)

    def solve(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        def audit(x: Array, value: float) -> Verdict:
            assert judge is not None
            objective = self.program.sense * value
            return judge.point(self._at(Answer(Status.OPTIMAL, outline, None, objective), x))

        outline, goal = self.outline(), self.model.objective
        answer, x = answer_of(self.program, outline, options, audit if judge else None, self.driver)
        answer = replace(answer, is_audited=judge is not None)
        answer = replace(answer, bound=self._in_model_terms(answer.bound))
        if answer.status is Status.INFEASIBLE and goal and goal.evaluate:
            return replace(answer, status=Status.UNBOUNDED)
        if answer.status is Status.UNBOUNDED and x is not None and judge:
            verdict = judge.ray(self.assembly.values(x, self.model.symbols.count))
            if not verdict.passes:
                notes = (*answer.notes, verdict.remark)
                return replace(answer, status=Status.SOLVER_FAILED, notes=notes)
            return replace(answer, ray=Point(self.assembly, x))
        return answer if x is None or answer.objective is None else self._at(answer, x)

    def _at(self, answer: Answer, x: Array) -> Answer:
        """The program's answer at x, as the model's."""
        assert answer.objective is not None
        if self.to_objective:
            sense = self.program.sense
            value = sense * answer.objective
            step = 1e-6 * (abs(value) or 1)
            objective = self.to_objective(value)
            rate = (self.to_objective(value + step) - objective) / step
            duals = {label: dual * rate for label, dual in answer.duals.items()}
            answer = replace(answer, objective=sense * objective, duals=duals)
        symbols = self.model.symbols
        values = self.assembly.values(x, symbols.count)
        for decision in self.model.decisions:
            # An interior-point solver ends a hair outside a bound as often as inside it.
            ids = decision.ids
            inside = np.clip(values[ids], symbols.lower[ids], symbols.upper[ids])
            values[ids] = np.where(symbols.integer[ids], values[ids].round(), inside)
        return replace(answer, values=values, point=Point(self.assembly, x))


def answer_of(
    program: ConicProgram,
    outline: Outline,
    options: SolveOptions,
    audit: Audit | None = None,
    driver: Driver | None = None,
) -> tuple[Answer, Array | None]:
    """The answer without its `values`; and x, if there is a solution or an unbounded ray."""
    from droc.backends.driver import solve

    result = (driver or solve)(program, options, audit)
    notes = () if result.status is Status.OPTIMAL else _first_and_last(result.notes)
    answer = Answer(result.status, outline, result.solver, notes=notes)
    if result.bound is not None:
        answer = replace(answer, bound=program.sense * result.bound + 0.0)
    answer = replace(answer, is_feasible=result.is_feasible)
    if result.status not in (Status.OPTIMAL, Status.INACCURATE) or result.value is None:
        return answer, result.x if result.status is Status.UNBOUNDED else None
    objective = float(program.sense * result.value) + 0.0
    return replace(answer, objective=objective, duals=_duals(program, result.y)), result.x


def lower(
    model: Model, options: SolveOptions | None = None, stages: list[Stage] | None = None
) -> Lowered:
    """The model stays as it is. `options` are for the programs solved while compiling."""
    if statements.maximises_sharpe(model):
        scaled: Lowered = resolve_name("droc.passes.sharpe:lower_model")(model, options, stages)
        return scaled
    ctx, goal = Context.of(model, options or SolveOptions()), model.objective
    ctx.stages, labelled = stages, []
    for requirement in model.requirements:
        with ctx.at(requirement.constraint.span):
            made = statements.require(ctx, requirement)
        if requirement.label and made is not None and made.cone.count:
            labelled.append((requirement, made))
    ids = np.concatenate([np.zeros(0, dtype=np.int64), *(d.ids.ravel() for d in model.decisions)])
    with ctx.at(goal.span if goal else None):
        objective, to_objective = (
            statements.objective_of(ctx, goal) if goal else (Expr.zeros(1), None)
        )
        assembly = assemble(ctx, objective, ids)
    record_unknown_signs(ctx)
    ctx.cache.clear()  # its cells point back at the ctx
    sense = goal.sense if goal else 1
    program = replace(
        assembly.program,
        sense=sense,
        decisions=tuple(
            Columns(d.name, assembly.ids.searchsorted(d.ids), d.part) for d in model.decisions
        ),
        labels=tuple(
            _rows(requirement, assembly.rows(made), sense) for requirement, made in labelled
        ),
        guarantee=ctx.guarantee,
        remarks=(_THROUGH_UTILITY,) if to_objective else (),
    )
    return Lowered(model, ctx, assembly, program, to_objective)


def assemble(ctx: Context, objective: Expr, decisions: Array | None = None) -> Assembly:
    """As `Context.assemble`, for constraints that may still hold a `sup`."""
    using = ctx.model.chance_methods()

    def worst_case(atom: Application, span: Span | None) -> tuple[Expr, list[Constraint]]:
        start = len(ctx.constraints)
        with ctx.at(span):
            ctx.using = using.get(span)
            return worst(ctx, atom.args[0]), ctx.constraints[start:]

    return ctx.assemble(objective, decisions, worst_case)


def _first_and_last(notes: tuple[str, ...]) -> tuple[str, ...]:
    if len(notes) <= 3:
        return notes
    return notes[0], f"{len(notes) - 2} more attempts failed likewise.", notes[-1]


def _duals(program: ConicProgram, y: Array | None) -> dict[str, Array]:
    """A chain of relations has one entry for each, on a leading axis."""
    found: dict[str, list[Array]] = {}
    for rows in program.labels if y is not None else ():
        found.setdefault(rows.label, []).append(rows.scale * np.asarray(y)[rows.index] + 0.0)
    return {
        label: parts[0] if len(parts) == 1 else np.stack(np.broadcast_arrays(*parts))
        for label, parts in found.items()
    }


def _rows(requirement: Requirement, index: Array, sense: int) -> Rows:
    assert requirement.label is not None
    cone, scale = requirement.constraint.cone, np.full(len(index), -sense * requirement.orientation)
    if cone.kind is Kind.PSD:
        entries = np.arange(cone.rows).reshape(cone.count, -1)[:, triangle_index(cone.size)]
        index, scale = (
            index[entries],
            (scale / np.tile(triangle(cone.size)[2], cone.count))[entries],
        )
    shape = requirement.shape if index.size == np.prod(requirement.shape) else index.shape
    return Rows(requirement.label, index.reshape(shape), scale.reshape(shape).astype(float))
