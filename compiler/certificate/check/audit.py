"""Every answer is judged against the model as written, by the interpreter.

An entry of a constraint may fail by the tolerance times those of its own terms that hold a
continuous decision, or by what it changes when each such decision moves by the tolerance times its
own size. Constants and integers are exact, so a big M earns no allowance. Only an entry without a
constant, whose terms may all vanish, borrows the decisions' sizes from elsewhere (`magnitudes`).
"""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from droc.backends.audit import Verdict
from droc.certificate.check.allowances import Allowance, finite
from droc.certificate.check.answer import Answer
from droc.certificate.check.batches import NotEvaluated
from droc.certificate.check.interpreter import Unchecked
from droc.certificate.check.magnitudes import magnitudes
from droc.certificate.check.relations import (
    breaches,
)
from droc.certificate.check.residuals import Residual, Residuals, Statements
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.ir.tolerances import SUM_ERROR
from droc.syntax import tree

T = TypeVar("T")
_Place = tuple[int, Hashable]  # a statement's `id`, and a residual's key in it

_MOVES = 8
# A term that is this many times what the tolerance lets it change is no residue of cancellation.
_SOLID = 1e3
# Beside such terms, residues may change the objective by this many tolerances at most.
_RESIDUES = 100
_FAR = 1e30  # along a ray, where no constant counts any more
_NOISE_LEVELS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # of a ray's largest entry
_PASSED = Verdict(0.0)


class Auditor:
    """Statements that need a worst case to be solved are left to `verify`."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self.model, self.tolerance = model, tolerance
        self.ids = np.unique(np.concatenate([[0], *(d.ids.ravel() for d in model.decisions)]))[1:]
        self.is_whole = model.symbols.integer[self.ids]
        self.warnings: dict[int, str] = {}  # by line

    @cached_property
    def statements(self) -> Statements:
        return Statements(self.model)

    def point(self, answer: Answer) -> Verdict:
        assert answer.values is not None
        if not len(self.ids) and not self.model.requirements and self.model.blocks:
            return _PASSED  # a bound alone
        with np.errstate(all="ignore"):
            point = _Point(self, answer)
            verdicts = [point.integrality(), point.objective(), *point.constraints()]
        return max(verdicts, key=lambda verdict: verdict.error)

    def ray(self, direction: Array) -> Verdict:
        """Far along it, no constraint may get worse, and the objective must get better."""
        largest = np.abs(direction[self.ids]).max(initial=0)
        if self.model.blocks or not largest:
            return _PASSED
        with np.errstate(all="ignore"):
            far = direction * (_FAR / largest)
            for level in _NOISE_LEVELS:
                verdict = self._along(np.where(np.abs(far) > level * _FAR, far, 0.0))
                if verdict.passes:
                    break
        return verdict

    def residuals(self, values: Array, nodes: list[tree.Node]) -> dict[int, Residuals]:
        """By the `id` of each statement that can be evaluated."""
        self.statements.move_to(values)
        found = {id(n): self._if_possible(partial(self.statements.residuals, n), n) for n in nodes}
        return {key: residuals for key, residuals in found.items() if residuals}

    def objective_terms(self, values: Array) -> Array | None:
        self.statements.move_to(values)
        goal = self.statements.goal
        return self._if_possible(self.statements.objective_terms, goal) if goal else None

    @cached_property
    def nodes(self) -> list[tree.Node]:
        kinds = tree.Var | tree.Assertion | tree.Goal
        return [node for node in self.statements.nodes if isinstance(node, kinds)]

    def moved(self, values: Array, steps: Array) -> Iterator[Array]:
        """The decisions, each moved by about its step: outwards, upwards, and then at random."""
        own, random = values[self.ids], np.random.default_rng(0)
        for number in range(_MOVES):
            signs = np.sign(own) if number == 0 else 1.0
            if number > 1:
                signs = random.choice([-1, 1], len(own)) * random.uniform(0.5, 1.5, len(own))
            result = values.copy()
            result[self.ids] += signs * steps
            yield result

    def _if_possible(self, evaluate: Callable[[], T], node: tree.Node) -> T | None:
        try:
            return evaluate()
        except NotEvaluated:
            return None
        except Unchecked as gap:
            self.warnings[node.span.line] = f"line {node.span.line} was not audited: {gap.message}"
            return None
        except (LookupError, ValueError, RecursionError, MemoryError) as fault:
            # The answer has passed the back end's checks, so it is not lost over this.
            line = node.span.line
            self.warnings[line] = f"line {line}: this could not be audited ({type(fault).__name__})"
            return None

    def _along(self, far: Array) -> Verdict:
        origin, near = self.residuals(0 * far, self.nodes), self.residuals(far, self.nodes)
        steps = self.tolerance * np.abs(far[self.ids])
        moved = [self.residuals(values, self.nodes) for values in self.moved(far, steps)]
        for statement, residuals in near.items():
            for key, own in residuals.items():
                start = origin[statement][key].value
                changes = [finite(other[statement][key].value - own.value) for other in moved]
                allowed = self.tolerance * own.size + 2 * np.abs(changes).max(axis=0)
                # An entry that is infinite at the origin is at the edge of a domain.
                growth = np.where(np.isfinite(start), own.value - start, 0.0)
                if (error := breaches(growth, own.relation, allowed).max(initial=0)) > 1:
                    return Verdict(error, f"Line {own.span.line} fails along the solver's ray.")
        first, second = self.objective_terms(far), self.objective_terms(2 * far)
        if first is not None and second is not None and self.model.objective:
            change = self.model.objective.sense * (second.sum() - first.sum())
            if change >= 0:
                return Verdict(np.inf, "The objective does not improve along the solver's ray.")
        return _PASSED


class _Point:
    """The audit of one answer."""

    def __init__(self, auditor: Auditor, answer: Answer) -> None:
        assert answer.values is not None
        self.auditor, self.answer, self.values = auditor, answer, answer.values
        self.tolerance, self.own = auditor.tolerance, np.abs(answer.values[auditor.ids])

    def integrality(self) -> Verdict:
        whole = self.own[self.auditor.is_whole]
        if (whole == whole.round()).all():
            return _PASSED
        return Verdict(np.inf, "An integer decision is not a whole number.")

    def constraints(self) -> Iterator[Verdict]:
        auditor = self.auditor
        found = auditor.residuals(self.values, auditor.nodes)
        open_ = {
            (statement, key): Allowance(residual, self.tolerance)
            for statement, residuals in found.items()
            for key, residual in residuals.items()
        }
        if open_ := _failing(open_):
            self._find_constants(open_)
            open_ = _failing(open_)
            borrowing = {place: own for place, own in open_.items() if own.is_homogeneous.any()}
            if borrowing:
                self._widened(borrowing, self._steps, borrowed=True)
            open_ = self._widened(_failing(open_), self._own_steps, borrowed=False)
        return (allowance.verdict() for allowance in open_.values())

    def objective(self) -> Verdict:
        auditor, reported = self.auditor, self.answer.objective
        terms = auditor.objective_terms(self.values)
        if terms is None or reported is None or auditor.model.objective is None:
            return _PASSED
        actual = float(terms.sum())
        is_better = auditor.model.objective.sense * (actual - reported) <= 0
        miss, round_off = (
            abs(actual - reported),
            SUM_ERROR * float(np.abs(finite(terms)).sum()),
        )
        allowed = self.tolerance * abs(reported) + round_off
        if miss <= allowed or is_better and self.answer.outline.guarantee is not Guarantee.EXACT:
            return _PASSED
        steps = self._steps + self._rounding_steps
        moved = [auditor.objective_terms(values) for values in auditor.moved(self.values, steps)]
        changes = np.array([finite(other - terms) for other in moved if other is not None])
        change = np.abs(changes).max(axis=0, initial=0)
        solid = float(np.abs(finite(terms))[np.abs(terms) > _SOLID * change].sum())
        if (is_better or not solid) and np.isfinite(actual) and self._is_residue():
            return _PASSED
        reach = 2 * float(change.sum()) + self.tolerance * solid
        allowed += min(reach, _RESIDUES * self.tolerance * solid) if solid else reach
        remark = f"The objective is {actual:.9g} at these decisions, not {reported:.9g}."
        return Verdict(float(breaches(np.array(miss), "==", np.array(allowed))), remark)

    def _find_constants(self, open_: "_Allowances") -> None:
        """Each entry with its continuous decisions at zero, and the round-off in that value."""
        origin = np.where(self._is_continuous, 0.0, self.values)
        moved = self.auditor.moved(origin, self._rounding_steps)
        others = [self._residuals(v, open_) for v in moved] if self._rounding_steps.any() else []
        for place, own in self._residuals(origin, open_).items():
            changes = [finite(other[place].value - own.value) for other in others]
            round_off = SUM_ERROR * own.size + np.abs(changes).max(axis=0, initial=0)
            open_[place].set_constant(np.abs(own.value), round_off)

    def _widened(self, open_: "_Allowances", steps: Array, borrowed: bool) -> "_Allowances":
        """Those that still fail after each is allowed what such steps change."""
        for values in self.auditor.moved(self.values, steps):
            if not open_:
                break
            for place, residual in self._residuals(values, open_).items():
                open_[place].widen(residual, borrowed)
            open_ = _failing(open_)
        return open_

    def _residuals(self, values: Array, open_: "_Allowances") -> dict[_Place, Residual]:
        wanted = {statement for statement, _ in open_}
        found = self.auditor.residuals(values, [n for n in self.auditor.nodes if id(n) in wanted])
        return {
            (statement, key): found[statement][key]
            for statement, key in open_
            if key in found.get(statement, {})
        }

    @cached_property
    def _is_continuous(self) -> Array:
        mask = np.zeros(len(self.values), dtype=bool)
        mask[self.auditor.ids[~self.auditor.is_whole]] = True
        return mask

    @cached_property
    def _own_steps(self) -> Array:
        return np.where(self.auditor.is_whole, 0.0, self.tolerance * self.own)

    @cached_property
    def _rounding_steps(self) -> Array:
        """Moving the integers by these shows the round-off in sums of their multiples."""
        return np.where(self.auditor.is_whole, SUM_ERROR * self.own, 0.0)

    @cached_property
    def _magnitudes(self) -> Array:
        assert self.answer.point
        return magnitudes(self.answer.point.assembly.program, self.answer.point.x)

    @cached_property
    def _steps(self) -> Array:
        """How far each decision may be off. One that has no size at all may as well be zero."""
        if (point := self.answer.point) is None:
            return self._own_steps
        columns = point.assembly.ids.searchsorted(self.auditor.ids)
        sizes, unclipped = self._magnitudes[columns], np.abs(point.x[columns])
        steps = np.where(np.isinf(sizes), np.maximum(self.own, unclipped), self.tolerance * sizes)
        return np.where(self.auditor.is_whole, 0.0, steps)

    def _is_residue(self) -> bool:
        """Whether the program's value is zero but for the solver's residues."""
        if (point := self.answer.point) is None:
            return False
        program = point.assembly.program
        sizes = self._magnitudes.copy()
        sizes[program.integer] = 0
        return bool((np.abs(point.x) <= self.tolerance * sizes)[program.c != 0].all())


_Allowances = dict[_Place, Allowance]


def _failing(allowances: _Allowances) -> _Allowances:
    return {place: own for place, own in allowances.items() if (own.errors > 1).any()}
