"""`using descent`: improve the CVaR solution while the chance constraints stay true.

In: a model with chance constraints marked `using descent`.
Out: the best checked point of a sequence of programs, each with CVaR(max_j tau_j g_j) <= 0 in the
place of such a constraint. The first has tau = 1. Each round then fixes the decisions and finds the
tau that give the least bound sup E[(1 + max_j tau_j g_j)_+] on the chance of failing. Where that
bound is not tight, as under a shape or a Wasserstein ball, the tail of the CVaR is then widened by
bisection, for as long as the true worst-case probability allows.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, section 5.
Exact when: never known to be. The point is feasible, and no worse than the start.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.algebra import build
from droc.algebra.substitution import first_arguments, substitute
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import CVAR, VAR
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.derivation import HANASUSANTO, Step, Theorem
from droc.ir.errors import DrocError, LimitError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.model import Model, Requirement
from droc.ir.program import Guarantee, Status
from droc.ir.source import Span
from droc.ir.symbols import DECISION
from droc.methods.method import Plan
from droc.passes import statements
from droc.passes.chance import edges, events
from droc.passes.chance.batches import WEAK, Batch, Rows, batches, opened
from droc.passes.chance.probe import Probe, failure, probe
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Judge, Lowered, Outline, lower
from droc.passes.rule import Declined

RULE = Theorem(
    "block coordinate descent",
    f"{HANASUSANTO}, section 5",
    r"\sup \mathbb{E}[(1 + \max_j \tau_j g_j(x, z))_+] \le \epsilon, \quad \tau, x \text{ in turn}",
)
_PROMISE = (
    "`using descent` returns a point whose worst-case probability was checked, and which is at "
    "least as good as that of `using cvar`; it may not be optimal"
)

_ROUNDS = 60
_WIDENINGS = 12
_PROGRESS = 1e-7  # as a share of the objective
_SLACK = 1e-6  # as a share of the tail, and of the size of a row
_STEEPEST = 1e6
_FLATTEST = 1e-4  # the least weight of a row, beside the largest


@dataclass(eq=False)
class _Target:
    """Chance constraints, and the weights and tails of the CVaR that stands in for them."""

    batch: Batch
    span: Span | None
    weights: Array
    tails: Array


class Descent(Plan):
    name = "descent"

    @staticmethod
    def match(ctx: Context) -> "Descent | Declined":
        has_chances = any(atom.is_op(INDICATOR, VAR) for atom in ctx.symbols.atoms)
        return Descent(ctx) if has_chances else Declined()

    def __init__(self, ctx: Context) -> None:
        self.model = model = ctx.model
        self.side = ctx.fork()
        self.others: list[Requirement] = []
        self.targets: list[_Target] = []
        self.spans = [r.constraint.span for r in model.requirements if r.using == "descent"]
        for requirement in model.requirements:
            if requirement.using == "descent":
                with self.side.at(requirement.constraint.span):
                    self._take(requirement)
            else:
                self.others.append(requirement)

    def objection(self) -> DrocError:
        return NoRuleError(
            "there is no single program to compile, since `using descent` solves a sequence of "
            "them",
            self.spans[0],
            "solve the model, or compile it with `using cvar`, which is where the descent starts",
        )

    def outline(self) -> Outline:
        own = (Step(RULE, span, _PROMISE, Guarantee.HEURISTIC) for span in self.spans)
        return self._start.outline().with_steps(*own)

    @cached_property
    def _start(self) -> Lowered:
        return lower(self._program(), self.side.options)

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        outline, start = self.outline(), self._start.run(options)
        if start.status is Status.INFEASIBLE:
            best = self._widened(None, options)
            note = "the descent found no feasible point, though the model may have one"
            return replace(best or replace(start, notes=(note,)), outline=outline, duals={})
        if start.values is None:
            return replace(start, outline=outline)
        best = self._descended(start, options)
        if best is None:
            note = "no point of the descent passed the check of its worst-case probability"
            return Answer(Status.SOLVER_FAILED, outline, start.solver, notes=(note,))
        if self.model.objective:
            best = self._widened(best, options) or best
        return replace(best, outline=outline, duals={})

    def _take(self, requirement: Requirement) -> None:
        """Sort a statement's rows into targets, and ordinary constraints for what is left."""
        symbols, given = self.model.symbols, requirement.constraint
        rows = statements.peeled(symbols, -given.expr)
        found = statements.chances(symbols, rows) if given.cone.kind is Kind.NONNEGATIVE else []
        parts = [events.as_rows(self.side, [item[:3] for item in found])] if found else []
        rest = rows.take(np.delete(np.arange(rows.size), [item[3] for item in found]))
        if rest.size and (thresholds := self._thresholds(rest, given.cone.kind)):
            parts.append(thresholds)
        elif rest.size:
            self.others.append(
                replace(requirement, constraint=self._bound(rest)) if found else requirement
            )
        for part in parts:
            part = opened(symbols, part.where(part.tails[part.owner] < 1))
            sure = (symbols.dependence(part.g) <= DECISION) | (part.tails[part.owner] <= 0)
            if sure.any():
                self.others.append(Requirement(self._bound(part.where(sure).g), (int(sure.sum()),)))
            edges.warn(self.side, part.where(part.edges[part.owner] != WEAK).g)
            self.targets += [
                _Target(batch, given.span, np.ones(batch.g.shape), batch.tails)
                for batch in batches(self.side, part.where(~sure))
            ]

    def _thresholds(self, rows: Expr, kind: Kind) -> Rows | None:
        """Rows k VaR(X, eps) + h(x) as the chance constraints on k X + h(x)."""
        symbols, risks = self.model.symbols, rows.select(rows.right != 0)
        plain = (risks.counts == 1).all() and (risks.val > 0).all() and not risks.left.any()
        if kind is not Kind.NONNEGATIVE or not plain or not symbols.is_op(risks.right, VAR).all():
            return None
        ids, at = np.unique(risks.right, return_inverse=True)
        atoms = [atom.restricted(own) for atom, own in symbols.by_atom(ids)]
        tails = np.concatenate([atom.args[1].constant[:, 0] for atom in atoms])[at]
        g = first_arguments(symbols, ids).take(at) * risks.val + rows.select(rows.right == 0)
        return Rows.weak(g, tails)

    def _bound(self, rows: Expr) -> Constraint:
        return replace(nonnegative(-rows), span=self.side.span)

    def _program(self) -> Model:
        symbols, made = self.model.symbols, []
        for target in self.targets:
            with self.side.at(target.span):
                largest = build.largest(symbols, target.batch.g * target.weights)
                args = (part.reshape(part.size, 1) for part in (largest, Expr.of(target.tails)))
                risk = build.functional(symbols, CVAR, *args)
                made.append(Requirement(self._bound(risk), risk.shape))
        return replace(self.model, requirements=self.others + made)

    def _descended(self, point: Answer, options: SolveOptions) -> Answer | None:
        best = None
        for _ in range(_ROUNDS):
            if point.values is None:
                break
            bounds = [self._bounds(target, point.values) for target in self.targets]
            holds = all(
                self._holds(target, point.values, chance).all()
                for target, (chance, _) in zip(self.targets, bounds, strict=True)
            )
            if best is not None and not (holds and self._improves(point, best)):
                break
            if holds:
                best = point
            joint = any(target.batch.is_joint for target in self.targets)
            if not joint or not self.model.objective or options.expired:
                break
            for target, (_, weights) in zip(self.targets, bounds, strict=True):
                target.weights = weights
            point = lower(self._program(), options).run(options)
        return best

    def _widened(self, best: Answer | None, options: SolveOptions) -> Answer | None:
        """Bisect the tail of each CVaR between the true one and 1."""
        low = [target.batch.tails for target in self.targets]
        high = [np.ones(len(tails)) for tails in low]
        if best is not None and best.values is not None:
            # A constraint that is tight already has nothing to gain.
            chances = [self._chance(target, best.values) for target in self.targets]
            high = [np.where(p > t * (1 - 1e-3), t, 1) for p, t in zip(chances, low, strict=True)]
        for _ in range(_WIDENINGS):
            if all(map(np.array_equal, low, high)) or options.expired:
                break
            for k, target in enumerate(self.targets):
                target.tails = np.sqrt(low[k] * high[k])
            point = lower(self._program(), options).run(options)
            holds = [
                np.full(len(target.tails), point.status is Status.INFEASIBLE)
                if point.values is None
                else self._holds(target, point.values, np.ones(len(target.tails)))
                for target in self.targets
            ]
            for k, target in enumerate(self.targets):
                low[k] = np.where(holds[k], target.tails, low[k])
                high[k] = np.where(holds[k], high[k], target.tails)
            checked = point.status is Status.OPTIMAL and all(part.all() for part in holds)
            if checked and (best is None or self._improves(point, best)):
                best = point
        return best

    def _improves(self, point: Answer, best: Answer) -> bool:
        goal = self.model.objective
        if not goal or point.objective is None or best.objective is None:
            return False
        gain = goal.sense * (best.objective - point.objective)
        return point.status is Status.OPTIMAL and gain > _PROGRESS * abs(best.objective)

    def _holds(self, target: _Target, values: Array, bound: Array) -> Array:
        limit = target.batch.tails * (1 + _SLACK)
        chance = (
            bound if (bound <= limit).all() else np.minimum(bound, self._chance(target, values))
        )
        return np.asarray(chance <= limit)

    def _fixed(self, target: _Target, values: Array) -> tuple[Expr, Array]:
        """The rows at these decisions, less the solver's noise, each divided by its size."""
        symbols, g = self.model.symbols, target.batch.g
        inside = [arg.symbols() for atom in symbols.closure(g.symbols()) for arg in atom.args]
        ids = np.unique(np.concatenate([g.symbols(), *inside]))
        ids = ids[(symbols.depends[ids] == DECISION) & (symbols.owner[ids] < 0)]
        rows = substitute(symbols, g, ids, Expr.of(values[ids])) if len(ids) else g
        size = np.maximum(rows.magnitudes(), np.abs(rows.constant))
        size = np.where(size > 0, size, 1.0)
        return rows / size - _SLACK / 10, size

    def _bounds(self, target: _Target, values: Array) -> tuple[Array, Array]:
        """The least bound on the chance of failing that weights can give, and those weights."""
        side, tails = self.side.fork(), target.batch.tails
        with side.at(target.span):
            rows, size = self._fixed(target, values)
            slopes = side.nonnegative_variable(*rows.shape)
            side.at_most_zero(slopes / _STEEPEST - 1)
            pieces = Expr.side_by_side(1 + slopes * rows, 0.0)
            bound = _attempt(side, build.largest(side.symbols, pieces), tails)
        if bound is None:
            return np.ones(len(tails)), target.weights
        found = bound.solved.value_of(slopes)
        found = np.maximum(found, _FLATTEST * found.max(axis=1, keepdims=True) + 1e-300) / size
        return bound.ratios * tails, found / found.max(axis=1, keepdims=True)

    def _chance(self, target: _Target, values: Array) -> Array:
        """The worst-case chance of failing, or 1 where no rule bounds it."""
        side, tails = self.side.fork(), target.batch.tails
        with side.at(target.span):
            bound = _attempt(side, failure(side.symbols, self._fixed(target, values)[0]), tails)
        return np.ones(len(tails)) if bound is None else bound.ratios * tails


def _attempt(side: Context, payoffs: Expr, tails: Array) -> Probe | None:
    try:
        bound = probe(side, payoffs, tails)
    except (NoRuleError, LimitError):
        return None
    return bound if bound.found else None
