"""Reading the facts of a `random` block into regimes."""

from typing import Any

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.boxes import single_terms
from droc.algebra.graph import footprint
from droc.algebra.substitution import first_arguments
from droc.atoms.risk import STD
from droc.frontend import relations
from droc.frontend.calls import call
from droc.frontend.declarations import Declarations
from droc.frontend.evaluator import placed
from droc.frontend.functionals import central_square
from droc.frontend.functions import FUNCTIONS
from droc.frontend.mixtures import Chain, borrow, unknown_ids
from droc.frontend.predicates import indicator
from droc.frontend.site import Fact, Site, outcomes
from droc.frontend.values import (
    Compared,
    Conditional,
    Joined,
    Numeric,
    Value,
    broadcast,
    finite,
    numeric,
    scalar,
)
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import Regime, Structure
from droc.ir.symbols import DECISION, DISTRIBUTION, OUTCOME
from droc.passes import registry
from droc.syntax import tree

FACT_NAMES = tuple(registry.FACTS)
ANY_FACT = ""  # the form that the evaluator calls for the word of a plug-in


class FactReader:
    """Reads the statements of one regime."""

    def __init__(
        self, declarations: Declarations, ids: Array, regime: Regime, outer: "FactReader | None"
    ) -> None:
        self.declarations, self.ids, self.regime, self.outer = declarations, ids, regime, outer
        self.evaluator, self.symbols = declarations.evaluator, declarations.evaluator.symbols
        self.span = regime.span  # of the statement being read
        self.chain: Chain = (*(outer.chain if outer else ()), regime)
        self._laws: list[tree.Membership] = []

    def read(self, body: tuple[tree.Node, ...]) -> None:
        self._laws = [node for node in body if isinstance(node, tree.Membership)]
        with self.evaluator.nested():
            self.evaluator.forms.update(dict.fromkeys((*FACT_NAMES, ANY_FACT), self._value))
            for node in body:
                self.span = node.span
                with placed(node.span):
                    self._statement(node)

    def _visible(self) -> list[Structure]:
        """Facts may come in any order, so the laws that are still ahead are read first."""
        while self._laws:
            self._law(self._laws[0])
        return self.regime.structures + (self.outer._visible() if self.outer else [])

    def _statement(self, node: tree.Node) -> None:
        if isinstance(node, tree.Param):
            self.declarations.param(node)
        elif isinstance(node, tree.Let):
            self.evaluator.define(node)
        elif isinstance(node, tree.Var):
            self._unknown(node)
        elif isinstance(node, tree.Membership):
            if any(node is law for law in self._laws):
                self._law(node)
        elif isinstance(node, tree.Regime):
            for _ in self.evaluator.rounds(node.loops):
                self._regime(node)
        elif isinstance(node, tree.Assertion):
            if node.using:
                raise ModelError(
                    "`using` applies to a chance constraint, not to a fact", node.using.span
                )
            for _ in self.evaluator.rounds(node.loops):
                self._fact(node.body)
        else:
            raise ModelError("this statement cannot stand inside a `random` block")

    def _law(self, node: tree.Membership) -> None:
        self._laws = [law for law in self._laws if law is not node]
        for _ in self.evaluator.rounds(node.loops):
            self._one_law(node)

    def _one_law(self, node: tree.Membership) -> None:
        with placed(node.target.span):
            target = outcomes(self.evaluator.evaluate(node.target), self.ids)
        law = node.law
        if not isinstance(law, tree.Call) or not (fact := _declared(law, node.operator)):
            hint = "write z in rows(Y), z ~ empirical(Y) or z ~ sos_density(reference, degree = 8)"
            raise ModelError(
                f"`{law.span.excerpt}` cannot follow `{node.operator}`", law.span, hint
            )
        outer, self.span = self.span, node.span
        with placed(node.span):
            self._read(fact, law, target=target)
        self.span = outer

    def _read(
        self, fact: Fact, node: tree.Call, target: Array | None = None, radius: float | None = None
    ) -> Any:
        where = self.evaluator, self.ids, self.regime, self._visible, self._add, self.span
        site = Site(*where, node, self.ids[:0] if target is None else target, radius)
        if fact.takes_syntax:
            return fact.read(site)
        return call(site.word, fact.read, site, *self.evaluator.arguments(node))

    def _unknown(self, node: tree.Var) -> None:
        if node.adapts or set(node.kinds) - {"symmetric"}:
            raise ModelError("an unknown of a set cannot be integer, binary or adaptive")
        unknown = self.symbols.expr(self.declarations.symbols_for(node, DISTRIBUTION))
        self.declarations.declare(node.declared, unknown)
        self.regime.unknowns[node.declared.name.id] = unknown
        for relation, bound in node.bounds:
            self._relate(unknown, relation, self.evaluator.numeric(bound))

    def _regime(self, node: tree.Regime) -> None:
        limits.enforce(len(self.regime.regimes) + 1, limits.REGIMES, "regimes")
        weight = Expr.of(self.evaluator.numeric(node.weight))
        own = np.isin(weight.symbols(), unknown_ids(self.regime))
        if weight.size != 1 or not own.all() or not np.isfinite(weight.val).all():
            raise ModelError(
                "a regime's weight is one constant, or an unknown declared beside it",
                node.weight.span,
            )
        inner = Regime(node.span, weight.reshape())
        self.regime.regimes.append(inner)
        FactReader(self.declarations, self.ids, inner, self).read(node.body)

    def _fact(self, node: tree.Node) -> None:
        if isinstance(node, tree.Call) and (fact := _declared(node, "statement")):
            self._read(fact, node)
        elif isinstance(node, tree.Logical) and node.operator == "and":
            for operand in node.operands:
                self._fact(operand)
        elif not isinstance(node, tree.Comparison):
            self.evaluator.evaluate(node)
            raise ModelError(
                "this is not a fact",
                hint="a fact is a comparison; for a union of supports use regimes",
            )
        elif not self._ball(node):
            sides = [self.evaluator.evaluate(operand) for operand in node.operands]
            self.evaluator.mark(node.span)
            for a, relation, b in zip(sides, node.relations, sides[1:], strict=False):
                self._compare(a, relation, b)

    def _ball(self, node: tree.Comparison) -> bool:
        """Read `distance <= radius`, for which a radius of 0 or inf is a special case."""
        if node.relations not in (("<=",), (">=",)):
            return False
        left, right = node.operands[:: 1 if node.relations == ("<=",) else -1]
        if not isinstance(left, tree.Call) or self._is_function(left.function.id):
            return False
        if not (fact := _declared(left, "ball")):
            return False
        radius = self.evaluator.numeric(right)
        if isinstance(radius, Expr) and "value" in fact.forms:
            return False
        size = scalar(radius, "the radius")
        if size < 0 and not fact.is_signed:
            raise ModelError(f"a radius cannot be negative, but is {size:g}", right.span)
        with placed(left.span):
            self._read(fact, left, radius=size)
        return True

    def _is_function(self, name: str) -> bool:
        """A function hides a plug-in's word, so installing a package changes no model."""
        is_built_in = name in FUNCTIONS or name in self.evaluator.forms
        return name in self.evaluator.functions or is_built_in and name not in FACT_NAMES

    def _value(self, node: tree.Call) -> Value:
        fact = _declared(node, "value")
        value: Value = self._read(fact, node) if fact else misplaced(node)
        return value

    def _compare(self, a: Value, relation: str, b: Value) -> None:
        if isinstance(a, Conditional):
            self._relate(self._excess(a, b), relation, np.zeros(()))
        elif isinstance(b, Conditional):
            self._relate(np.zeros(()), relation, self._excess(b, a))
        else:
            self._relate(numeric(a), relation, numeric(b))

    def _excess(self, conditional: Conditional, level: Value) -> Expr:
        """E[(X - level); given], which has the sign of E[X | given] - level."""
        symbols, operand, given = self.symbols, conditional.operand, conditional.given
        bound = finite(level, "what a conditional mean or probability is compared with")
        if isinstance(operand, Compared | Joined):
            both = indicator(symbols, Joined("and", (operand, given)), True)
            return build.expectation(symbols, both - indicator(symbols, given, True) * bound)
        broadcast(operand.shape, bound.shape)
        return build.expectation(symbols, indicator(symbols, given, True, Expr.of(operand) - bound))

    def _relate(self, a: Numeric, relation: str, b: Numeric) -> None:
        self._add(relations.constraint(self._squared(relations.slack(a, relation, b)), relation))

    def _squared(self, slack: Expr) -> Expr:
        """A bound on std is one on the variance."""
        if not self.symbols.is_op(slack.right, STD).any():
            return slack
        rows, ids, factor = single_terms(slack)
        own = self.symbols.is_op(ids, STD)
        if not own.any():
            return slack
        rows, ids, factor = rows[own], ids[own], factor[own]
        known = np.unique(ids)
        self.symbols.origin = self.symbols.atom_of(known[0]).origin
        variance = central_square(self.evaluator, first_arguments(self.symbols, known)).take(
            known.searchsorted(ids)
        )
        level = -slack.constant.ravel()[rows] / factor
        squared = (variance - level * np.abs(level)) * np.sign(factor)
        return slack.select(~np.isin(slack.row, rows)) + squared.scatter(rows, *slack.shape)

    def _add(self, fact: Constraint) -> None:
        symbols, regime = self.symbols, self.regime
        fact.span, depends = self.span, symbols.varies_with(fact.expr)
        if depends & DECISION:
            raise NoRuleError(
                "a fact cannot depend on a decision",
                hint="for an unknown of the set, declare a `var` inside the block",
            )
        if depends & OUTCOME and depends & DISTRIBUTION:
            raise NoRuleError(
                "a support cannot depend on a mean or on an unknown of the set",
                hint="bound the outcomes by constants, or put them inside E[...]",
            )
        if self.outer or self.evaluator.model.blocks:
            variables = np.unique(footprint(symbols, fact.expr)[1])
            if not np.isin(variables[symbols.depends[variables] == OUTCOME], self.ids).all():
                raise ModelError("a fact can only be about the random variables of its own block")
            borrow(self.chain, variables)
        if fact.cone.count:
            (regime.support if depends & OUTCOME else regime.moments).append(fact)


def _declared(node: tree.Call, form: str) -> Fact | None:
    fact = registry.fact(node.function.id)
    if not isinstance(fact, Fact | None):
        raise DrocError(
            f"the plug-in `{node.function.id}` is not a `droc.extending.Fact`", node.span
        )
    return fact if fact and form in fact.forms else None


def misplaced(node: tree.Call) -> Value:
    name, fact = node.function.id, registry.fact(node.function.id)
    usage = f"as {fact.usage}, " if fact and fact.usage else ""
    raise ModelError(f"`{name}` stands only {usage}as a fact in a `random` block", node.span)
