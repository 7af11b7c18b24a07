"""From a syntax tree and data to a model, one statement after another."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from droc import limits
from droc.algebra.intervals import forget_atom_bounds
from droc.frontend import functionals
from droc.frontend.decisions import read_decision
from droc.frontend.declarations import Declarations, Loader
from droc.frontend.evaluator import Evaluator, placed
from droc.frontend.facts import ANY_FACT, FACT_NAMES, FactReader
from droc.frontend.mixtures import settle
from droc.frontend.penalties import read_penalty
from droc.frontend.requirements import chance_method, read_constraint
from droc.frontend.rescaling import finer_scales
from droc.frontend.values import shown
from droc.ir.arrays import Array
from droc.ir.atom import CONCAVE
from droc.ir.errors import DataError, ModelError, did_you_mean
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective
from droc.ir.sets import Regime
from droc.ir.source import Span
from droc.ir.symbols import DISTRIBUTION, OUTCOME
from droc.passes.standardise.blocks import in_users_units, standardise
from droc.passes.standardise.means import read_means
from droc.syntax import tree

_SET_APART = "droc.ambiguity.uncertain_mean.facts:set_apart"


def read(
    parsed: tree.Tree, data: Mapping[str, object], folder: Path, loader: Loader | None = None
) -> Model:
    """`folder` is where `load` looks; `loader` stands in for `load_file`."""
    names, data = list(parameter_names(parsed.statements)), {**parsed.data, **data}
    for name in data:
        if name not in names:
            hint = (
                did_you_mean(str(name), names)
                or f"its parameters are: {', '.join(names) or 'none'}"
            )
            raise DataError(f"the model has no parameter `{name}`", hint=hint)
    model = Reader(Model(parsed.source, parsed), data, folder, loader, {}).read(parsed)
    if scales := finer_scales(model):
        given = model.given()
        again = Reader(Model(parsed.source, parsed), given, folder, loader, scales).read(parsed)
        again.warnings, again.files = model.warnings, model.files
        return again
    return model


def parameter_names(statements: tuple[tree.Node, ...]) -> Iterator[str]:
    for node in statements:
        if isinstance(node, tree.Param):
            yield node.declared.name.id
        elif isinstance(node, tree.Random | tree.Regime):
            yield from parameter_names(node.body)


class Reader:
    evaluator_type = Evaluator

    def __init__(
        self,
        model: Model,
        data: Mapping[str, object],
        folder: Path,
        loader: Loader | None,
        scales: dict[int, Array],
    ) -> None:
        self.model, self.symbols, self.scales = model, model.symbols, scales
        self.evaluator = self.evaluator_type(model)
        self.declarations = Declarations(self.evaluator, data, folder, loader)
        self.labels: dict[str, Span] = {}
        functionals.install(self.evaluator)
        outside_blocks = partial(read_penalty, self.evaluator)
        self.evaluator.forms.update(dict.fromkeys((*FACT_NAMES, ANY_FACT), outside_blocks))

    def read(self, parsed: tree.Tree) -> Model:
        # Every result that is not finite is looked for, and reported with its place.
        with np.errstate(all="ignore"):
            for node in parsed.statements:
                with placed(node.span):
                    self.statement(node)
        return self.finished()

    def statement(self, node: tree.Node) -> None:
        self.evaluator.statement, self.evaluator.label = node.span, None
        if isinstance(node, tree.Param):
            self.declarations.param(node)
        elif isinstance(node, tree.Var):
            read_decision(self.declarations, node)
        elif isinstance(node, tree.Let):
            self.evaluator.define(node)
        elif isinstance(node, tree.Random):
            self._random(node)
        elif isinstance(node, tree.Assertion):
            self._claim_label(node)
            read_constraint(self.evaluator, node)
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
            self.declarations.declare(declared, symbols.expr(raw).take(variables[declared.name.id]))
        root = Regime(node.span)
        evaluator.in_facts = True
        FactReader(self.declarations, raw, root, None).read(node.body)
        evaluator.in_facts = False
        settle(symbols, (root,))
        is_about_a_mean = (
            symbols.depends[raw.min(initial=symbols.count) :] == OUTCOME | DISTRIBUTION
        ).any()
        if is_about_a_mean and np.isnan(read_means(symbols, raw, root).fixed).any():
            resolve_name(_SET_APART)(symbols, variables, raw, root)
        scale = self.scales.get(len(self.model.blocks))
        block = standardise(symbols, variables, raw, root, node.span, scale)
        # A loss that repeats a fact's atom must get its own, since the two are relaxed oppositely.
        symbols.shared.clear()
        self.model.blocks.append(block)
        outcomes = in_users_units(symbols, block)
        evaluator.values.update({name: outcomes.take(at) for name, at in variables.items()})
        evaluator.naming.note_samples(node)
        for declared in node.variables:
            evaluator.naming.rebind(declared.name, evaluator.values[declared.name.id])

    def _claim_label(self, node: tree.Assertion) -> None:
        if node.label and (first := self.labels.setdefault(node.label.id, node.span)) != node.span:
            message = f"the label `{node.label.id}` is already used, on line {first.line}"
            raise ModelError(message, node.label.span)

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
        sense = {"minimize": 1, "maximize": -1}.get(node.verb) or self._direction(expr, node)
        using = chance_method(node.using)
        self.model.objective = Objective(expr, sense, node.span, node.verb == "evaluate", using)

    def _direction(self, expr: Expr, node: tree.Goal) -> int:
        """An upper bound is minimised, a lower one maximised."""
        terms = expr.select(expr.key != 0)
        concave = self.symbols.where(terms.left, lambda atom: atom.op.curvature == CONCAVE)
        signs = set((np.sign(terms.val) * np.where(concave, -1, 1)).tolist())
        if not expr.is_certain or len(signs) > 1:
            raise ModelError(
                "`evaluate` needs one bound, `sup(...)` or `inf(...)`",
                node.body.span,
                "write evaluate sup(...) for the largest value, or evaluate inf(...) for the least",
            )
        return int(signs.pop()) if signs else 1
