"""`steps = R`: solve R times, and multiply each optimal density into the reference.

In: a bound to evaluate, over densities of degree 2r.
Out: the value under a density of degree 2rR that meets all the facts.
Formula: d mu_(k+1) = h_k d mu_k, where h_k is the worst density relative to mu_k.
Theorem: de Klerk, Kuhn and Postek, Algorithm 1.
Exact when: R = 1. Otherwise the value is attained, but may fall short of the bound at degree 2rR.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.ambiguity.density.duality import DensityTrace
from droc.ambiguity.density.reweighting import Reweighted
from droc.ambiguity.density.space import Space
from droc.ambiguity.density.structure import SquaresDensity
from droc.atoms.risk import SUP
from droc.backends.options import SolveOptions
from droc.ir.derivation import DE_KLERK, Step, Theorem
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.measures import Duals, Measure, Mixture
from droc.ir.model import Objective
from droc.ir.program import Guarantee, Status
from droc.ir.sets import RandomBlock, Regime
from droc.methods.method import Plan
from droc.passes import statements
from droc.passes.cones.assembly import Assembly
from droc.passes.context import Context, Solved
from droc.passes.duality.lagrangian import MixtureTrace
from droc.passes.pipeline import Answer, Judge, Outline
from droc.passes.rule import Declined

RULE = Theorem(
    "multiply each worst density into the reference",
    f"{DE_KLERK}, Algorithm 1",
    r"d\mu_{k+1} = h_k \, d\mu_k",
)


@dataclass(frozen=True, eq=False)
class _Round:
    ctx: Context
    assembly: Assembly
    to_objective: Callable[[float], float] | None


class Reweighting(Plan):
    name = "reweighting"

    @staticmethod
    def match(ctx: Context) -> "Reweighting | Declined":
        model, goal = ctx.model, ctx.model.objective
        stepped = [
            (block, regime, fact)
            for block in model.blocks
            for regime in block.root.walk()
            for fact in regime.every(SquaresDensity)
            if (fact.steps or 1) > 1
        ]
        if not stepped:
            return Declined()
        if goal is None or not goal.evaluate or model.requirements:
            raise ModelError(
                "`steps` goes with `evaluate` only, and with no constraints: its result is no safe "
                "bound",
                stepped[0][2].span,
                "leave out `steps`, and raise the degree instead",
            )
        return Reweighting(ctx, goal, stepped)

    def __init__(
        self,
        ctx: Context,
        goal: Objective,
        stepped: list[tuple[RandomBlock, Regime, SquaresDensity]],
    ) -> None:
        self.ctx, self.model, self.goal = ctx, ctx.model, goal
        self.block = stepped[0][0]
        self.facts = {regime: fact for _, regime, fact in stepped}
        self._blocks = {regime: block for block, regime, _ in stepped}

    def objection(self) -> DrocError | None:
        return NoRuleError(
            "there is no single conic program: each of the `steps` is built from the solution of "
            "the one before",
            next(iter(self.facts.values())).span,
            "solve the model instead, or leave out `steps`",
        )

    def outline(self) -> Outline:
        first = self._first
        own = [Step(RULE, f.span, _promise(f), Guarantee.HEURISTIC) for f in self.facts.values()]
        name = first.assembly.program.problem_class if first.ctx.constraints else "SDP"
        return Outline.of(first.ctx, name).with_steps(*own)

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        current = self._first
        spaces: dict[SquaresDensity, Space] = {}
        answer, solved = self._solve(current, options)
        for done in range(1, max(fact.steps or 1 for fact in self.facts.values())):
            if answer.objective is None:
                break
            for regime, fact in self.facts.items():
                if done < (fact.steps or 1):
                    (trace,) = _traces(current.ctx, regime)
                    root = trace.space.root(trace.vectors(solved.dual))
                    spaces[fact] = Reweighted(self._full[regime], root, trace.space.free)
            current, before = self._round(spaces), answer
            answer, solved = self._solve(current, options)
            if before.status is Status.INACCURATE and answer.status is Status.OPTIMAL:
                answer = replace(answer, status=before.status, notes=before.notes)
        if answer.objective is None:
            return answer
        return replace(answer, measure=_measure(current.ctx, self.block.root, solved.dual))

    @cached_property
    def _full(self) -> dict[Regime, Space]:
        """For each fact, the space that holds the product of all its steps."""
        return {
            regime: Space(self.model.symbols, self._blocks[regime], fact, fact.steps or 1)
            for regime, fact in self.facts.items()
        }

    @cached_property
    def _first(self) -> _Round:
        _ = self._full  # too many steps are refused before the first is solved
        return self._round({})

    def _round(self, spaces: dict[SquaresDensity, Space]) -> _Round:
        ctx, goal = self.ctx.fork(witness=True), self.goal
        ctx.cache, ctx.steps = dict(spaces), dict(self.ctx.steps)
        with ctx.at(goal.span):
            objective, to_objective = statements.objective_of(ctx, goal)
            for regime, fact in self.facts.items():
                traces = _traces(ctx, regime)
                is_single = len(traces) == 1 and traces[0].count == 1
                if not is_single or self.model.symbols.is_op(objective.symbols(), SUP).any():
                    raise NoRuleError(
                        "`steps` needs an objective that is one worst case, over this density",
                        fact.span,
                        "evaluate sup(E[...]) or sup(P[...]), or leave out `steps`",
                    )
            return _Round(ctx, ctx.assemble(objective), to_objective)

    def _solve(self, current: _Round, options: SolveOptions) -> tuple[Answer, Solved]:
        from droc.backends.driver import solve

        result = solve(current.assembly.program, options)
        status = Status.UNBOUNDED if result.status is Status.INFEASIBLE else result.status
        solver = result.solver if current.ctx.constraints else "eigenvalue"
        answer = Answer(status, self.outline(), solver, notes=result.notes)
        values = np.eye(1, self.model.symbols.count)[0]
        solved = Solved(status, np.nan, current.assembly, values, result.y)
        if solved.found and result.value is not None:
            value = current.to_objective(result.value) if current.to_objective else result.value
            answer = replace(answer, objective=float(self.goal.sense * value) + 0.0, values=values)
        return answer, solved


def _promise(fact: SquaresDensity) -> str:
    return (
        f"the value is attained by a density of degree {fact.degree * (fact.steps or 1)} that "
        "meets the facts, but others of that degree may be worse, so it is no safe bound"
    )


def _traces(ctx: Context, regime: Regime) -> list[DensityTrace]:
    return [trace for trace in ctx.traces.get(regime, []) if isinstance(trace, DensityTrace)]


def _measure(ctx: Context, regime: Regime, duals: Duals) -> Measure | None:
    """None if a regime has no density."""
    for trace in ctx.traces.get(regime, []):
        if isinstance(trace, DensityTrace):
            return trace.recover(duals, 1.0)
        if isinstance(trace, MixtureTrace):
            masses = [
                duals(trace.masses[r]).item() if r in trace.masses else 0 for r in regime.regimes
            ]
            parts = [_measure(ctx, r, duals) for r in regime.regimes]
            if all(
                part or r not in trace.masses for r, part in zip(regime.regimes, parts, strict=True)
            ):
                return Mixture(np.array(masses) / sum(masses), tuple(parts))
    return None
