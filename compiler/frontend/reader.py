"""From a syntax tree and data to a model, one statement after another."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from droc import limits
from droc.algebra.boxes import single_terms
from droc.algebra.functions import CONCAVE
from droc.algebra.intervals import forget_atom_bounds
from droc.frontend import functionals, relations
from droc.frontend.declarations import Declarations, Loader
from droc.frontend.evaluator import Evaluator, placed
from droc.frontend.facts import FACT_NAMES, FactReader, check_densities
from droc.frontend.standardise import in_users_units, standardise
from droc.frontend.values import Numeric, Value, broadcast, shown
from droc.ir.arrays import Array, Shape
from droc.ir.cones import Kind
from droc.ir.errors import DataError, ModelError, did_you_mean
from droc.ir.expr import Expr
from droc.ir.model import Decision, Model, Objective, Requirement
from droc.ir.sets import Regime
from droc.ir.source import Span
from droc.ir.symbols import DECISION, OUTCOME
from droc.passes.cones.convexity import bend
from droc.syntax import tree

_METHODS = ("cvar", "bonferroni", "descent")


def read(
    parsed: tree.Tree, data: Mapping[str, object], folder: Path, loader: Loader | None = None
) -> Model:
    """`folder` is where `load` looks; `loader` stands in for `load_file`."""
    names = list(parameter_names(parsed.statements))
    for name in data:
        if name not in names:
            hint = (
                did_you_mean(str(name), names)
                or f"its parameters are: {', '.join(names) or 'none'}"
            )
            raise DataError(f"the model has no parameter `{name}`", hint=hint)
    reader = _Reader(Model(parsed.source), data, folder, loader)
    # Every result that is not finite is looked for, and reported with its place.
    with np.errstate(all="ignore"):
        for node in parsed.statements:
            with placed(node.span):
                reader.statement(node)
    return reader.finished()


def parameter_names(statements: tuple[tree.Node, ...]) -> Iterator[str]:
    for node in statements:
        if isinstance(node, tree.Param):
            yield node.declared.name.id
        elif isinstance(node, tree.Random | tree.Regime):
            yield from parameter_names(node.body)


class _Reader:
    def __init__(
        self, model: Model, data: Mapping[str, object], folder: Path, loader: Loader | None
    ) -> None:
        self.model, self.symbols = model, model.symbols
        self.evaluator = Evaluator(model)
        self.declarations = Declarations(self.evaluator, data, folder, loader)
        self.labels: dict[str, Span] = {}
        functionals.install(self.evaluator)
        self.evaluator.forms.update(dict.fromkeys(FACT_NAMES, _misplaced))

    def statement(self, node: tree.Node) -> None:
        self.evaluator.statement, self.evaluator.label = node.span, None
        if isinstance(node, tree.Param):
            self.declarations.param(node)
        elif isinstance(node, tree.Var):
            self._decision(node)
        elif isinstance(node, tree.Let):
            self.evaluator.define(node)
        elif isinstance(node, tree.Random):
            self._random(node)
        elif isinstance(node, tree.Assertion):
            self._constraint(node)
        elif isinstance(node, tree.Goal):
            self._objective(node)
        else:
            raise ModelError("this statement stands only inside a `random` block")

    def finished(self) -> Model:
        model, goal = self.model, self.model.objective
        if goal and goal.evaluate and model.decisions:
            raise ModelError(
                f"`evaluate` is for a model with no decisions, but `{model.decisions[0].name}` "
                "is one",
                goal.span,
                "use minimize or maximize, or make it a `param`",
            )
        if not goal and not model.requirements and not model.decisions:
            raise ModelError(
                "the model has no decision, constraint or objective", Span(model.source, 0, 0)
            )
        forget_atom_bounds(self.symbols)
        self.evaluator.close()
        return model

    def _decision(self, node: tree.Var) -> None:
        name = node.declared.name
        if node.adapts:
            value = self._recourse(node)
        else:
            value = self.declarations.variable(node, DECISION)
            self.model.decisions.append(
                Decision(name.id, value.key.reshape(value.shape), node.span)
            )
            self.symbols.integer[value.key] = bool({"integer", "binary"} & set(node.kinds))
        bounds = [(relation, self.evaluator.numeric(bound)) for relation, bound in node.bounds]
        if "binary" in node.kinds:
            bounds += [(">=", np.zeros(())), ("<=", np.ones(()))]
        for relation, bound in bounds:
            if broadcast(value.shape, bound.shape) != value.shape:
                raise ModelError(
                    f"`{name.id}` has shape {shown(value.shape)}, but its bound has shape "
                    f"{shown(bound.shape)}"
                )
            self._require(
                [relations.slack(value, relation, bound)], relation, node.span, declared=True
            )

    def _recourse(self, node: tree.Var) -> Expr:
        """y = level + slopes (z - centre), which stays well scaled however far z is from zero."""
        symbols, name = self.symbols, node.declared.name
        if {"integer", "binary"} & set(node.kinds):
            raise ModelError("a recourse decision is an affine function, so it cannot be integer")
        constant = self.declarations.symbols_for(node, DECISION)
        self.model.decisions.append(Decision(name.id, constant, node.span, ""))
        distinct, place = np.unique(constant, return_inverse=True)
        place = place.reshape(constant.shape)
        rule = at_zero = symbols.variable(len(distinct))
        for variable in dict.fromkeys(given.id for given in node.adapts):
            block = next((b for b in self.model.blocks if variable in b.variables), None)
            if block is None:
                hint = did_you_mean(
                    variable, (known for b in self.model.blocks for known in b.variables)
                )
                raise ModelError(f"`{variable}` is not a random variable declared above", hint=hint)
            at = block.variables[variable]
            limits.enforce(len(distinct) * at.size, limits.DECISIONS, "entries of a variable")
            slopes = symbols.variable(len(distinct), at.size)
            ids = slopes.key.reshape(len(distinct), *at.shape)[place]
            self.model.decisions.append(Decision(name.id, ids, node.span, variable))
            at = at.ravel()
            rule += (slopes * (symbols.expr(block.ids[at]) * block.scale[at])).sum(axis=1)
            at_zero -= (slopes * block.centre[at]).sum(axis=1)
        self._require([symbols.expr(distinct) - at_zero], "==", node.span, declared=True)
        self.evaluator.declare(name, rule.take(place))
        return rule.take(place)

    def _random(self, node: tree.Random) -> None:
        evaluator, symbols = self.evaluator, self.symbols
        shapes = [self.declarations.shape(declared) for declared in node.variables]
        starts = np.cumsum([0, *(np.prod(shape, dtype=np.int64) for shape in shapes)])
        limits.enforce(starts[-1], limits.DECISIONS, "entries of a variable")
        raw = symbols.allocate(int(starts[-1]), OUTCOME)
        variables: dict[str, Array] = {}
        for declared, shape, start, stop in zip(
            node.variables, shapes, starts, starts[1:], strict=False
        ):
            variables[declared.name.id] = np.arange(start, stop).reshape(shape)
            evaluator.declare(declared.name, symbols.expr(raw).take(variables[declared.name.id]))
        root = Regime(node.span)
        evaluator.in_facts = True
        FactReader(self.declarations, raw, root, None).read(node.body)
        evaluator.in_facts = False
        check_densities(root)
        block = standardise(symbols, variables, raw, root, node.span)
        # A loss that repeats a fact's atom must get its own, since the two are relaxed oppositely.
        symbols.shared.clear()
        self.model.blocks.append(block)
        outcomes = in_users_units(symbols, block)
        evaluator.values.update({name: outcomes.take(at) for name, at in variables.items()})

    def _constraint(self, node: tree.Assertion) -> None:
        evaluator = self.evaluator
        label = evaluator.label = node.label.id if node.label else None
        if node.label and self.labels.setdefault(node.label.id, node.span) is not node.span:
            raise ModelError(
                f"the label `{label}` is already used, on line {self.labels[node.label.id].line}",
                node.label.span,
            )
        if node.using and node.using.id not in _METHODS:
            hint = did_you_mean(node.using.id, _METHODS) or f"the methods are {', '.join(_METHODS)}"
            raise ModelError(f"unknown method `{node.using.id}`", node.using.span, hint)
        parts = list(self._comparisons(node.body))
        operands = [operand for part in parts for operand in part.operands]
        signs = [relation for part in parts for relation in part.relations]
        whole = None if {"<<", ">>"} & set(signs) else evaluator.at_once(node.loops, operands)
        members = (
            [_slacks(parts, whole)]
            if whole
            else [
                _slacks(parts, list(map(evaluator.numeric, operands)))
                for _ in evaluator.rounds(node.loops)
            ]
        )
        using, family = node.using.id if node.using else None, bool(node.loops) and not whole
        for k, relation in enumerate(signs):
            self._require(
                [slacks[k] for slacks in members], relation, node.span, label, using, family
            )

    def _comparisons(self, node: tree.Node) -> Iterator[tree.Comparison]:
        if isinstance(node, tree.Comparison):
            yield node
        elif isinstance(node, tree.Logical) and node.operator == "and":
            for operand in node.operands:
                yield from self._comparisons(operand)
        elif isinstance(node, tree.Logical | tree.Not):
            raise ModelError(
                "`or` and `not` make a constraint that is not convex",
                node.span,
                "they stand only inside P[...]",
            )
        else:
            if isinstance(node, tree.Call) and node.function.id in FACT_NAMES:
                _misplaced(node)
            raise ModelError(
                "this is an expression, not a constraint",
                node.span,
                "compare it with <=, >= or ==, or start the line with minimize or maximize",
            )

    def _require(
        self,
        members: list[Expr],
        relation: str,
        span: Span,
        label: str | None = None,
        using: str | None = None,
        family: bool = False,
        declared: bool = False,
    ) -> None:
        """One requirement for a whole family, or one for each size of matrix in it."""
        if not members:
            return
        shapes = {member.shape for member in members}
        shape: Shape = (len(members),) * family + members[0].shape
        if relation in ("<<", ">>"):
            made = [relations.constraint(member, relation) for member in members]
            alike = [
                [c for c in made if c.cone == cone] for cone in dict.fromkeys(c.cone for c in made)
            ]
            constraints = [
                replace(
                    cs[0], cone=cs[0].cone.times(len(cs)), expr=Expr.concat([c.expr for c in cs])
                )
                for cs in alike
            ]
        else:
            whole = Expr.concat(members) if family else members[0]
            constraints = [relations.constraint(whole, relation, keep_rows=label is not None)]
        for constraint in constraints:
            constraint.span = span
            own = shape if len(shapes) == 1 else (constraint.expr.size,)
            orientation = -1 if relation[0] == ">" else 1
            self.model.requirements.append(
                Requirement(constraint, own, label, orientation, using, declared)
            )
            if constraint.cone.kind is Kind.NONNEGATIVE and label is None:
                self._learn_bounds(constraint.expr)

    def _learn_bounds(self, slack: Expr) -> None:
        """Signs may come from a bound wherever it stands, unless its dual may be asked for."""
        symbols = self.symbols
        rows, ids, factor = single_terms(slack)
        limit = -slack.constant[rows] / factor
        plain = (symbols.owner[ids] < 0) & (symbols.depends[ids] == DECISION)
        np.maximum.at(symbols.lower, ids[plain & (factor > 0)], limit[plain & (factor > 0)])
        np.minimum.at(symbols.upper, ids[plain & (factor < 0)], limit[plain & (factor < 0)])

    def _objective(self, node: tree.Goal) -> None:
        if self.model.objective:
            raise ModelError(
                f"the model already has an objective, on line {self.model.objective.span.line}"
            )
        self.evaluator.label = "objective"
        value = self.evaluator.numeric(node.body)
        if value.size != 1:
            raise ModelError(
                f"the objective must be one number, but has shape {shown(value.shape)}",
                node.body.span,
                "sum(...) adds the entries",
            )
        expr = Expr.of(value).reshape()
        if not np.isfinite(expr.val).all():
            raise ModelError("the objective is infinite", node.body.span)
        sense = (
            self._direction(expr, node)
            if node.verb == "evaluate"
            else -1
            if node.verb == "maximize"
            else 1
        )
        self.model.objective = Objective(expr, sense, node.span, node.verb == "evaluate")

    def _direction(self, expr: Expr, node: tree.Goal) -> int:
        """An upper bound is minimised, a lower one maximised."""
        terms = expr.select(expr.key != 0)
        concave = self.symbols.where(terms.left, lambda atom: bend(atom) == CONCAVE)
        signs = set((np.sign(terms.val) * np.where(concave, -1, 1)).tolist())
        if not expr.is_certain or len(signs) > 1:
            raise ModelError(
                "`evaluate` needs one bound, `sup(...)` or `inf(...)`",
                node.body.span,
                "write evaluate sup(...) for the largest value, or evaluate inf(...) for the least",
            )
        return int(signs.pop()) if signs else 1


def _slacks(parts: list[tree.Comparison], sides: list[Numeric]) -> list[Expr]:
    """One for each relation, given the values of all the operands in a row."""
    found: list[Expr] = []
    start = 0
    for part in parts:
        found += map(relations.slack, sides[start:], part.relations, sides[start + 1 :])
        start += len(part.operands)
    return found


def _misplaced(node: tree.Call) -> Value:
    name = node.function.id
    form = "as wasserstein(z, Y) <= radius, " if name == "wasserstein" else ""
    raise ModelError(f"`{name}` stands only {form}as a fact in a `random` block", node.span)
