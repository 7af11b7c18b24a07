"""Models with a density that are answered otherwise than by one conic program."""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.graph import footprint
from droc.backends.options import SolveOptions
from droc.ir.cones import Cone, Kind, problem_class
from droc.ir.errors import DrocError, ModelError
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.methods.method import Method
from droc.methods.reweighting import Steps
from droc.passes import statements
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Outline


@dataclass(frozen=True)
class Eigenvalue:
    """With no facts and no decisions, the bound needs no solver."""

    answer: Answer

    def objection(self) -> DrocError | None:
        return None

    def outline(self) -> Outline:
        return self.answer.outline

    def run(self, options: SolveOptions) -> Answer:
        return self.answer


def method_for(model: Model) -> Method | None:
    stepped = [
        (block, regime)
        for block in model.blocks
        for regime in block.root.walk()
        if regime.density and (regime.density.steps or 1) > 1
    ]
    if not stepped:
        return _eigenvalue(model)
    goal, fact = model.objective, stepped[0][1].density
    if goal is None or not goal.evaluate or model.requirements:
        raise ModelError(
            "`steps` goes with `evaluate` only, and with no constraints: its result is no safe "
            "bound",
            fact.span if fact else None,
            "leave out `steps`, and raise the degree instead",
        )
    return Steps(model, goal, stepped)


def _eigenvalue(model: Model) -> Eigenvalue | None:
    goal, symbols = model.objective, model.symbols
    if goal is None or model.decisions or model.requirements:
        return None
    row = statements.peeled(symbols, goal.expr.flat * goal.sense)
    if row.is_certain or not symbols.is_op(row.symbols(), "E").all():
        return None
    outcomes = footprint(symbols, row)[1]
    roots = [block.root for block in model.blocks if np.isin(block.ids, outcomes).any()]
    if any(root.moments or root.regimes or root.implied or not root.density for root in roots):
        return None
    ctx = Context(model, witness=True)
    with ctx.at(goal.span):
        value = statements.objective_of(ctx, goal)[0]
    if not value.is_constant:
        return None
    orders = [trace.space.order for root in roots for trace in ctx.traces.get(root, [])]
    kinds = {1: Kind.NONNEGATIVE, 2: Kind.ROTATED}
    name = problem_class([Cone(kinds.get(order, Kind.PSD)) for order in orders], False)
    outline = Outline(name, Guarantee.EXACT, tuple(ctx.steps))
    answer = Answer(Status.OPTIMAL, outline, "eigenvalue", goal.sense * value.constant.item() + 0.0)
    return Eigenvalue(replace(answer, values=np.eye(1, symbols.count)[0]))
