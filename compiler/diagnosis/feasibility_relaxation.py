"""A conflict with one clause eased: by how much it must give way, if any amount will do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from droc.algebra import build
from droc.diagnosis.clauses import Clause, Role, keeping
from droc.diagnosis.iis import Verdict
from droc.diagnosis.trials import Trials, feasibility
from droc.ir.cones import Kind, triangle
from droc.ir.constraints import nonnegative
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective, Requirement, WorstCase
from droc.ir.program import Guarantee, Status
from droc.ir.source import Span
from droc.syntax import tree

# A label keeps the front end from learning signs from the clause, and no user can write this one.
_MARK = "#eased"


@dataclass(frozen=True)
class Eased:
    """`part` narrows the clause to one `sup` or `inf` in it, which need only be finite."""

    trials: Trials
    conflict: list[Clause]
    clause: Clause
    part: Span | None = None
    loosened: bool = True

    def statements(self) -> tuple[tree.Node, ...]:
        node = self.clause.node
        if isinstance(node, tree.Assertion):
            node = replace(node, label=tree.Name(node.span, _MARK))
        others = [clause for clause in self.conflict if clause != self.clause]
        return keeping(self.trials.statements, [*others, replace(self.clause, node=node)])

    def model(
        self,
        statements: tuple[tree.Node, ...] | None = None,
        data: Mapping[str, object] | None = None,
    ) -> Model:
        """Its objective is the amount, unless the clause is the objective or is not loosened."""
        model = self.trials.read(statements or self.statements(), data)
        if not self.loosened or self.clause.role is Role.OBJECTIVE and self.part is None:
            return model
        own = [r for r in model.requirements if r.label == _MARK]
        model.requirements = [r for r in model.requirements if r.label != _MARK]
        if self.part is not None:
            own = [_finite(model, case) for case in model.worst_cases if case.span == self.part]
        amount = model.symbols.variable(1)
        model.requirements.append(Requirement(nonnegative(amount), (1,)))
        for requirement in own:
            model.requirements += _loosened(model, requirement, amount)
        model.objective = Objective(amount.reshape(), 1, self.clause.span)
        return model

    def verdict(self) -> Verdict:
        """It fails if no amount is enough."""
        return self.trials.judge(lambda: feasibility(self.trials.solve(self.model(), False)))

    def amount(self) -> float | None:
        """The least that ends the conflict, if it is known exactly."""
        if self.trials.expired() or self.clause.relation is None:
            return None
        try:
            answer = self.trials.solve(self.model())
        except DrocError:
            return None
        exact = answer.status is Status.OPTIMAL and answer.outline.guarantee is Guarantee.EXACT
        return answer.objective if exact else None


def _finite(model: Model, case: WorstCase) -> Requirement:
    bound = nonnegative(-build.supremum(model.symbols, case.operand * case.sign))
    return Requirement(replace(bound, span=case.statement), case.operand.shape)


def _loosened(model: Model, requirement: Requirement, amount: Expr) -> list[Requirement]:
    given = requirement.constraint
    room, limits = amount, []
    if given.cone.kind is Kind.PSD:
        row, column, _ = triangle(given.cone.size)
        room = amount * np.tile(row == column, given.cone.count)
    elif given.cone.kind is Kind.ZERO:
        room = model.symbols.variable(given.expr.size)
        within = nonnegative(Expr.concat([amount - room, amount + room]))
        limits = [Requirement(within, within.expr.shape)]
    eased = replace(given, expr=given.expr + room)
    return [replace(requirement, constraint=eased, label=None), *limits]
