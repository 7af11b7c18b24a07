"""Constraint statements, each relation of a whole family as one requirement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from droc.algebra.boxes import single_terms
from droc.frontend import relations
from droc.frontend.evaluator import Evaluator
from droc.frontend.facts import FACT_NAMES, misplaced
from droc.frontend.values import Numeric
from droc.ir.cones import Cone, Kind
from droc.ir.constraints import Constraint
from droc.ir.errors import ModelError, did_you_mean
from droc.ir.expr import Expr
from droc.ir.model import Model, Requirement
from droc.ir.source import Span
from droc.ir.symbols import DECISION
from droc.syntax import tree


def chance_method(word: tree.Name | None) -> str | None:
    """The word after `using`."""
    if word is None:
        return None
    from droc.passes.chance.table import USING

    if word.id not in USING:
        hint = did_you_mean(word.id, USING) or f"the methods are {', '.join(USING)}"
        raise ModelError(f"unknown method `{word.id}`", word.span, hint)
    return word.id


def read_constraint(evaluator: Evaluator, node: tree.Assertion) -> None:
    label, using = node.label.id if node.label else None, chance_method(node.using)
    evaluator.label = label
    parts = list(_comparisons(node.body))
    operands = [operand for part in parts for operand in part.operands]
    signs = [relation for part in parts for relation in part.relations]
    whole = None if {"<<", ">>"} & set(signs) else evaluator.at_once(node.loops, operands)
    rounds = (list(map(evaluator.numeric, operands)) for _ in evaluator.rounds(node.loops))
    members = [_slacks(parts, sides) for sides in ([whole] if whole else rounds)]
    for k, relation in enumerate(signs if members else ()):
        slacks = [member[k] for member in members]
        for made in _requirements(slacks, relation, bool(node.loops) and not whole, bool(label)):
            _add(evaluator.model, replace(made, label=label, using=using), node.span)


def add_declared(model: Model, slack: Expr, relation: str, span: Span) -> None:
    """A constraint that a `var` statement carries."""
    for made in _requirements([slack], relation, family=False, keep_rows=False):
        _add(model, replace(made, declared=True), span)


def _comparisons(node: tree.Node) -> Iterator[tree.Comparison]:
    if isinstance(node, tree.Comparison):
        yield node
    elif isinstance(node, tree.Logical) and node.operator == "and":
        for operand in node.operands:
            yield from _comparisons(operand)
    elif isinstance(node, tree.Logical | tree.Not):
        message = "`or` and `not` make a constraint that is not convex"
        raise ModelError(message, node.span, "they stand only inside P[...]")
    elif isinstance(node, tree.Call) and node.function.id in FACT_NAMES:
        misplaced(node)
    else:
        hint = "compare it with <=, >= or ==, or start the line with minimize or maximize"
        raise ModelError("this is an expression, not a constraint", node.span, hint)


def _slacks(parts: list[tree.Comparison], sides: list[Numeric]) -> list[Expr]:
    """One for each relation, given the values of all the operands in a row."""
    found: list[Expr] = []
    start = 0
    for part in parts:
        found += map(relations.slack, sides[start:], part.relations, sides[start + 1 :])
        start += len(part.operands)
    return found


def _requirements(
    members: list[Expr], relation: str, family: bool, keep_rows: bool
) -> Iterator[Requirement]:
    """One for a whole family, or one for each size of matrix in it."""
    if relation in ("<<", ">>"):
        by_cone: dict[Cone, list[Expr]] = {}
        for member in members:
            made = relations.constraint(member, relation)
            by_cone.setdefault(made.cone, []).append(made.expr)
        constraints = [
            Constraint(c.times(len(own)), Expr.concat(own)) for c, own in by_cone.items()
        ]
    else:
        whole = Expr.concat(members) if family else members[0]
        constraints = [relations.constraint(whole, relation, keep_rows)]
    regular = len({member.shape for member in members}) == 1
    for constraint in constraints:
        shape = (len(members),) * family + members[0].shape if regular else constraint.expr.shape
        yield Requirement(constraint, shape, orientation=-1 if relation[0] == ">" else 1)


def _add(model: Model, requirement: Requirement, span: Span) -> None:
    """Signs are learnt from a bound wherever it stands, unless its dual may be asked for."""
    symbols, constraint = model.symbols, requirement.constraint
    constraint.span = span
    model.requirements.append(requirement)
    if constraint.cone.kind is Kind.NONNEGATIVE and requirement.label is None:
        rows, ids, factor = single_terms(constraint.expr)
        limit = -constraint.expr.constant[rows] / factor
        plain = (symbols.owner[ids] < 0) & (symbols.depends[ids] == DECISION)
        np.maximum.at(symbols.lower, ids[plain & (factor > 0)], limit[plain & (factor > 0)])
        np.minimum.at(symbols.upper, ids[plain & (factor < 0)], limit[plain & (factor < 0)])
