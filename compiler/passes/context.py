"""The state of one compilation: its constraints, derivation, options and cache."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.derivation import Step
from droc.ir.errors import BackendError
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.sets import Regime
from droc.ir.source import Span
from droc.ir.symbols import Origin
from droc.passes.cones.assembly import Assembly, assemble
from droc.passes.cones.convexity import check
from droc.passes.cones.lowering import Lowering, WorstCaseForm

_T = TypeVar("_T")
_DEFAULTS = SolveOptions()

# What a pass handed on, for which statement.
Stage = tuple[str, Span | None, Expr]


@dataclass(frozen=True, eq=False)
class Solved:
    """A solved program, read in terms of expressions and constraints."""

    status: Status
    value: float
    assembly: Assembly
    values: Array
    duals: Array | None

    @property
    def found(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INACCURATE)

    def value_of(self, expr: Expr) -> Array:
        return expr.evaluate(self.values)

    def dual(self, constraint: Constraint) -> Array:
        """The duals of a pinned constraint."""
        assert self.duals is not None
        if not constraint.cone.count:
            return np.zeros(0)
        result: Array = self.duals[self.assembly.rows(constraint)]
        return result


@dataclass(eq=False)
class Context:
    """With `witness`, rules take no shortcut that would hide the worst-case distribution."""

    model: Model
    span: Span | None = None
    witness: bool = False
    options: SolveOptions = _DEFAULTS
    using: str | None = None  # how the statement at hand asks to treat a chance constraint
    constraints: list[Constraint] = field(default_factory=list)
    steps: dict[Step, int] = field(default_factory=dict)
    step: int = -1
    multipliers: list[tuple[Expr, list[Span | None], Array]] = field(default_factory=list)
    traces: dict[Regime, list[Any]] = field(default_factory=dict)
    stages: list[Stage] | None = None  # filled for `explain`, unless None
    cache: dict[Any, Any] = field(default_factory=dict)  # shared with every fork
    solves: list[Span | None] = field(default_factory=list)  # where each arose; shared likewise
    attached: dict[type, Any] = field(default_factory=dict)  # a pass's own state, by its class
    has_fallback: bool = False  # the caller has a better way than a loose bound

    def __post_init__(self) -> None:
        self.symbols = self.model.symbols
        self._lowered: tuple[Lowering, list[Constraint], list[int]] | None = None

    @staticmethod
    def of(model: Model, options: SolveOptions = _DEFAULTS, witness: bool = False) -> "Context":
        """A context with its own symbols and warnings, so that the model stays as it is."""
        own = replace(model, symbols=model.symbols.fork(), warnings=list(model.warnings))
        steps = {step: number for number, step in enumerate(dict.fromkeys(model.steps))}
        return Context(own, None, witness, options.started(), steps=steps)

    def fork(self, witness: bool = False) -> "Context":
        """An empty context for an auxiliary program, with the same symbols, cache and options."""
        return Context(
            self.model, self.span, witness, self.options, cache=self.cache, solves=self.solves
        )

    @contextmanager
    def at(self, span: Span | None) -> Iterator[None]:
        saved = self.span, self.symbols.origin, self.step
        self.span, self.symbols.origin, self.step = span, Origin(span), -1
        try:
            yield
        finally:
            self.span, self.symbols.origin, self.step = saved

    def derive(self, step: Step, apply: Callable[[], _T]) -> _T:
        """Apply a matched rule. The constraints that it adds are counted as its step's."""
        saved, self.step = self.step, self.steps.setdefault(step, len(self.steps))
        try:
            return apply()
        finally:
            self.step = saved

    def cached(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        if key not in self.cache:
            self.cache[key] = compute()
        found: _T = self.cache[key]
        return found

    def warn(self, message: str) -> None:
        if message not in self.model.warnings:
            self.model.warnings.append(message)

    def show(self, stage: str, expr: Expr) -> None:
        if self.stages is not None:
            self.stages.append((stage, self.span, expr))

    def trace(self, regime: Regime, trace: object) -> None:
        """Keep a rule's way back from the duals."""
        if self.witness:
            self.traces.setdefault(regime, []).append(trace)

    def add(self, constraint: Constraint) -> Constraint:
        constraint.span, constraint.step = self.span, self.step
        constraint.pinned |= self.witness
        if constraint.cone.count:
            self.constraints.append(constraint)
        return constraint

    def at_most_zero(self, expr: Expr) -> Constraint:
        return self.add(nonnegative(-expr))

    def variable(self, *shape: int) -> Expr:
        return self.symbols.variable(*shape)

    def nonnegative_variable(self, *shape: int) -> Expr:
        variable = self.symbols.variable(*shape, lower=0.0)
        self.add(nonnegative(variable))
        return variable

    @property
    def guarantee(self) -> Guarantee:
        return max(
            (step.guarantee for step in self.steps),
            key=list(Guarantee).index,
            default=Guarantee.EXACT,
        )

    def assemble(
        self,
        objective: Expr,
        decisions: Array | None = None,
        worst_case: WorstCaseForm | None = None,
    ) -> Assembly:
        """The program that minimises a convex scalar under the constraints so far.

        Constraints are lowered once, so a cut that is added after a solve costs only its own work.
        """
        check(self.symbols, objective, np.ones(1), self.span)
        ids = objective.symbols()
        atoms = ids[self.symbols.owner[ids] >= 0].tolist()
        lowering, done, defined = self._lowered or (Lowering(self.symbols), [], atoms)
        if defined != atoms or self.constraints[: len(done)] != done:
            # The atoms of another objective would restrict this one to their domains.
            lowering, done = Lowering(self.symbols), []
        self._lowered, lowering.worst_case = None, worst_case
        new = self.constraints[len(done) :]
        lowering.define(ids, self.span)
        lowering.add(new)
        self._lowered, lowering.worst_case = (lowering, list(self.constraints), atoms), None
        affine = [item.constraint for item in lowering.affine]
        kept = np.zeros(0, dtype=np.int64) if decisions is None else decisions
        return assemble(self.symbols, objective, affine, kept)

    def solve(
        self, objective: Expr, solver: str | None = None, tolerance: float | None = None
    ) -> Solved:
        """Minimise a convex scalar under the constraints so far, with the user's options.

        Name a `solver` or a `tolerance` only where the caller's argument needs that one.
        """
        options = self.options
        if tolerance is not None:
            options = replace(options, tolerance=min(tolerance, options.accuracy))
        if solver is None and (options.solver or options.options):
            with suppress(BackendError):  # the user's solver may lack this program's cones
                return self._solve(objective, options)
        return self._solve(objective, replace(options, solver=solver, options={}))

    def _solve(self, objective: Expr, options: SolveOptions) -> Solved:
        from droc.backends.driver import solve

        assembly = self.assemble(objective)
        result = solve(assembly.program, options)
        self.solves.append(self.span)
        x = np.zeros(len(assembly.ids)) if result.x is None else result.x
        endless = {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}
        value = endless.get(result.status, np.nan if result.value is None else result.value)
        values = assembly.values(x, self.symbols.count)
        return Solved(result.status, value, assembly, values, result.y)
