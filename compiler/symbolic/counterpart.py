"""A model's robust counterpart as a SymPy program.

Each statement is dualised in the user's names where a symbolic rule accepts it. The others are
compiled, and stand as conic constraints with named coefficient matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from scipy.sparse import csc_array

from droc.frontend.reader import parameter_names
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.ir.source import Span
from droc.passes.pipeline import Lowered, lower
from droc.symbolic import indexed as ix
from droc.symbolic.ambiguity import AmbiguitySet, SetReader
from droc.symbolic.indexed import Declined, Formula, Quantity, free, fresh, require
from droc.symbolic.lagrangian import Lagrangian, Row
from droc.symbolic.translation import Tensor, Translator, entrywise
from droc.syntax import tree

Times = sp.Function("Times")  # a matrix times all entries of an array, row by row


@dataclass
class Counterpart:
    quantities: ix.Quantities
    sense: int = 1
    objective: Formula = sp.S.Zero
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    compiled: list[Span] = field(default_factory=list)  # statements that no symbolic rule accepts


def counterpart_of(plan: Lowered) -> Counterpart:
    reader = _Reader(plan)
    for node in reader.statements:
        reader.translator.steps, start = 0, len(reader.program.rows)
        try:
            reader.statement(node)
        except (Declined, RecursionError):
            del reader.program.rows[start:]
            if isinstance(node, tree.Var | tree.Assertion | tree.Goal):
                reader.program.compiled.append(node.span)
    program = reader.program
    variables = program.quantities.variables
    program.objective = ix.collected(program.objective, variables)
    program.rows = [
        Row(ix.collected(left, variables), relation, ix.collected(right, variables))
        for left, relation, right in program.rows
    ]
    if plan.program.guarantee is not Guarantee.EXACT:
        program.notes.append("The program is conservative: its value is a bound on the model's.")
    if program.compiled:
        _add_compiled(program, plan.model, reader.decisions)
    return program


class _Reader:
    def __init__(self, plan: Lowered) -> None:
        self.model, self.steps = plan.model, plan.outline().steps
        self.statements = self.model.tree.statements
        self.translator = Translator(self.model)
        self.program = Counterpart(self.translator.quantities)
        self.sets: list[AmbiguitySet] = []
        self.decisions: list[tuple[Formula, Array]] = []  # with the compiler's symbols

    def statement(self, node: tree.Node) -> None:
        translator, goal = self.translator, self.model.objective
        match node:
            case tree.Param(declared=declared):
                for name in (*(declared.shape or ()), declared.name):
                    if isinstance(name, tree.Name) and name.id not in translator.data.values:
                        value = translator.data.values[name.id] = self.model.params[name.id]
                        shape = self._shape(declared) if name is declared.name else ()
                        translator.values[name.id] = translator.constant(value, "", name.id, shape)
            case tree.Let(parameters=None):
                try:
                    value = translator.data.values[node.name.id] = translator.number(node.body, {})
                    found = translator.constant(value, f"`{node.body.span.excerpt}`", node.name.id)
                except Declined:
                    found = translator.tensor(node.body, {})
                translator.values[node.name.id] = found
            case tree.Let():
                translator.data.define(node)
                translator.functions[node.name.id] = node
            case tree.Var():
                self._decision(node)
            case tree.Random():
                self._random(node)
            case tree.Assertion(body=tree.Comparison() as body):
                scope = translator.looped(node.loops, {})[0]
                sides = [translator.tensor(side, scope) for side in body.operands]
                for left, relation, right in zip(sides, body.relations, sides[1:], strict=False):
                    self._relation(left, relation, right, node)
            case tree.Goal() if goal:
                self.program.sense = sense = goal.sense
                require(self._is_exact(node))
                value = ix.Sup(sense * translator.tensor(node.body, {}).scalar())
                self.program.objective = sense * self._resolved(value)
            case _:
                raise Declined

    def _is_exact(self, node: tree.Node) -> bool:
        own = (step for step in self.steps if _within(step.span, [node.span]))
        return all(step.guarantee is Guarantee.EXACT for step in own)

    def _shape(self, declared: tree.Declared) -> tuple[Formula, ...]:
        sizes = (self.translator.tensor(size, {}).scalar() for size in declared.shape or ())
        return tuple(map(self.program.quantities.index, sizes))

    def _decision(self, node: tree.Var) -> None:
        translator, name, shape = self.translator, node.declared.name.id, self._shape(node.declared)
        kind = (
            "" if node.adapts else next((k for k in ("binary", "integer") if k in node.kinds), "")
        )
        level, *slopes = (own for own in self.model.decisions if own.name == name)
        meaning = "decision" + f", the constant in the affine rule for `{name}`" * bool(slopes)
        value = translator.named(Quantity(name, shape, meaning, kind=kind))
        self.decisions.append((ix.symbol_of(value.generic()), level.ids))
        for own in slopes:
            require(own.part in translator.values)
            z = translator.values[str(own.part)]
            rates = Quantity(
                "Y", shape + z.shape, f"slopes of `{name}` in `{own.part}`", None, True
            )
            slope = translator.named(rates)
            self.decisions.append((ix.symbol_of(slope.generic()), own.ids))
            value = entrywise(sp.Add, value, _contracted(slope, z))
        if "symmetric" in node.kinds:
            require(not slopes)
            j, k = fresh(*shape)
            self.program.rows.append(Row(value.at(j, k), "==", value.at(k, j)))
        translator.values[name] = value
        for relation, bound in node.bounds:
            self._relation(value, relation, translator.tensor(bound, {}), node)

    def _random(self, node: tree.Random) -> None:
        translator, names = self.translator, list(parameter_names(self.statements))
        require(all(names.count(name) == 1 for name in parameter_names(node.body)))
        outcomes = {
            own.name.id: translator.named(Quantity(own.name.id, self._shape(own)))
            for own in node.variables
        }
        outer = translator.values, translator.functions
        translator.values, translator.functions = outer[0] | outcomes, dict(outer[1])
        reader = SetReader(translator, [z.generic() for z in outcomes.values()])
        try:
            with translator.data.nested():
                for fact in node.body:
                    if isinstance(fact, tree.Param | tree.Let):
                        self.statement(fact)
                facts = reader.read(
                    [n for n in node.body if not isinstance(n, tree.Param | tree.Let)]
                )
        finally:
            translator.values, translator.functions, translator.forms = *outer, {}
        root = next(b.root for b in self.model.blocks if _within(b.span, [node.span]))
        # The compiler adds supports that moments force, as a mean at the end of a range does.
        forced = root.implied or not all(_within(c.span, reader.stated) for c in root.support)
        facts.full_support &= not (forced or facts.scenarios and facts.moments)
        translator.values |= outcomes
        self.sets.append(facts)

    def _relation(self, a: Tensor, relation: str, b: Tensor, node: tree.Node) -> None:
        rows, outcomes = self.program.rows, self.translator.outcomes
        pair = entrywise(sp.Tuple, a, b)
        left, right = pair.at(*(indices := fresh(*pair.shape)))
        if left.has(ix.Chance) or right.has(ix.Chance):
            require(relation in ("<=", ">="))
            return self._chance(left - right if relation == "<=" else right - left, node)
        require(self._is_exact(node))
        if relation in ("<<", ">>"):
            require(len(indices) == 2 and not (left - right).has(*outcomes))
            sides = (side if side == 0 else ix.Matrix(side, *indices) for side in (left, right))
            return rows.append(Row(next(sides), relation, next(sides)))
        # A `sup` that is a whole side needs no variable of its own.
        left = (
            left.args[0]
            if left.func == ix.Sup and relation == "<=" and not right.has(*outcomes)
            else left
        )
        left, right = self._resolved(left), self._resolved(right)
        if not left.has(*outcomes) and not right.has(*outcomes):
            return rows.append(Row(left, relation, right))
        if right.has(*outcomes):
            left, right = (left - right, sp.S.Zero) if left.has(*outcomes) else (-right, -left)
        for sign, own in ((1, "<="), (-1, ">=")):
            if relation in (own, "=="):
                bounds = self._lagrangian(left).bounds(sign * left)
                rows += [Row(sign * bound, own, right) for bound in bounds]
        return None

    def _chance(self, excess: Formula, node: tree.Node) -> None:
        """A bound on the CVaR is safe, and exact for one affine row under convex moments."""
        chance, *others = excess.atoms(ix.Chance)
        eps, gap, lagrangian = 1 - excess - chance, chance.args[0], self._lagrangian(excess)
        using = node.using.id if isinstance(node, tree.Assertion) and node.using else None
        levels, facts = self.program.quantities.evaluate(eps), lagrangian.facts
        require(not others and using in (None, "cvar") and ((levels > 0) & (levels < 1)).all())
        (bound,) = lagrangian.bounds(ix.CVaR(self._resolved(gap), eps))
        if self._is_exact(node):
            require(ix.is_affine(gap, facts.symbols) and not (facts.scenarios or facts.wasserstein))
            require(lagrangian.pieces <= 2)  # more come of a lower bound on a convex moment
        self.program.rows.append(Row(bound, "<=", sp.S.Zero))
        how = "is equivalent" if self._is_exact(node) else "implies it"
        note = f"The chance constraint on line {node.span.line} is stated by a worst-case CVaR"
        self.program.notes.append(f"{note}, which {how}.")

    def _lagrangian(self, formula: Formula) -> Lagrangian:
        sets = [facts for facts in self.sets if formula.has(*facts.symbols)]
        require(len(sets) == 1)
        return Lagrangian(self.program.quantities, sets[0], self.program.rows)

    def _resolved(self, formula: Formula) -> Formula:
        """With a bound for each `sup`, which the compiler has checked to be safe."""

        def bound(inner: Formula) -> Formula:
            if not inner.has(*self.translator.outcomes):
                require(not inner.has(ix.CVaR, ix.Least, ix.Chance, ix.Mean))
                return inner
            lagrangian = self._lagrangian(inner)
            found, family = lagrangian.bounds(inner), free(inner)
            if len(found) == 1 and {*free(*found)} <= {*family}:
                return found[0]
            return lagrangian.level(found, family, "bound on a worst case")

        found = formula.replace(ix.Sup, bound)
        return found if found.has(*self.translator.outcomes) else bound(found)


def _contracted(slopes: Tensor, z: Tensor) -> Tensor:
    def at(*indices: Formula) -> Formula:
        inner = fresh(*z.shape)
        return ix.total(slopes.at(*indices, *inner) * z.at(*inner), *inner)

    return Tensor(slopes.shape[: len(slopes.shape) - len(z.shape)], at)


def _within(span: Span | None, statements: list[Span]) -> bool:
    return span is not None and any(s.start <= span.start < s.end for s in statements)


def _add_compiled(
    program: Counterpart, model: Model, decisions: list[tuple[Formula, Array]]
) -> None:
    quantities, spans, goal = program.quantities, program.compiled, model.objective
    # A declared equality ties a recourse rule to the form in which the compiler holds it.
    kept = [
        own
        for own in model.requirements
        if _within(own.constraint.span, spans)
        or own.declared
        and own.constraint.cone.kind is Kind.ZERO
    ]
    goal = goal if goal and _within(goal.span, spans) else None
    plan = lower(replace(model, requirements=kept, objective=goal, part_of=model))
    model = plan.model

    def named(
        letter: str, shape: tuple[int, ...], meaning: str, value: object = None, kind: str = ""
    ) -> Formula:
        axes = tuple(quantities.index(sp.Integer(size)) for size in shape)
        return quantities.add(Quantity(letter, axes, meaning, value, True, kind))

    added = np.setdiff1d(
        plan.assembly.ids, np.concatenate([[0], *(ids.ravel() for _, ids in decisions)])
    )
    for kind, ids in (
        ("", added[~model.symbols.integer[added]]),
        ("integer", added[model.symbols.integer[added]]),
    ):
        if ids.size:
            decisions = [
                *decisions,
                (named("u", ids.shape, "variables that the compiler adds", None, kind), ids),
            ]

    def affine(expr: Expr, letters: str, meaning: str) -> Iterator[Formula]:
        matrix = csc_array(
            (expr.val, (expr.row, expr.left + expr.right)), shape=(expr.size, model.symbols.count)
        )
        for symbol, ids in decisions:
            # A symmetric matrix has each symbol twice, and counts it once.
            once = np.isin(np.arange(ids.size), np.unique(ids, return_index=True)[1])
            block = csc_array(matrix[:, ids.ravel()] * once)
            if block.count_nonzero():
                yield Times(named(letters[0], block.shape, meaning, block), symbol)
        if expr.constant.any():
            yield named(letters[1], (expr.size,), meaning, expr.constant.ravel())

    groups: dict[tuple[int, Cone], list[Expr]] = {}
    for own in plan.assembly.constraints:
        groups.setdefault((own.span.line if own.span else 0, own.cone.times(1)), []).append(
            own.expr
        )
    for (line, cone), parts in sorted(groups.items(), key=lambda group: group[0][0]):
        expr = Expr.concat(parts)
        relation = {Kind.ZERO: "==", Kind.NONNEGATIVE: ">="}.get(
            cone.kind, cone.times(expr.size // cone.width)
        )
        program.rows.append(
            Row(sp.Add(*affine(expr, "Ab", f"compiled from line {line}")), relation, sp.S.Zero)
        )
    if goal:
        conic = plan.program
        cost = (Expr.units(plan.assembly.ids) * conic.c).sum() + conic.offset
        program.objective = sp.Add(
            *affine(cost.flat * conic.sense, "cd", "compiled from the objective")
        )
        program.notes += [f"{remark[:1].upper()}{remark[1:]}." for remark in conic.remarks]
