"""`var` statements: decisions, their bounds and their recourse rules."""

import numpy as np

from droc import limits
from droc.frontend import relations
from droc.frontend.declarations import Declarations
from droc.frontend.requirements import add_declared
from droc.frontend.values import broadcast, shown
from droc.ir.errors import ModelError, did_you_mean
from droc.ir.expr import Expr
from droc.ir.model import Decision, Model
from droc.ir.sets import RandomBlock
from droc.ir.symbols import DECISION
from droc.syntax import tree


def read_decision(declarations: Declarations, node: tree.Var) -> None:
    evaluator, name = declarations.evaluator, node.declared.name
    model, is_whole = evaluator.model, bool({"integer", "binary"} & set(node.kinds))
    if node.adapts and is_whole:
        raise ModelError("a recourse decision is an affine function, so it cannot be integer")
    ids = declarations.symbols_for(node, DECISION)
    model.symbols.integer[ids] = is_whole
    model.decisions.append(Decision(name.id, ids, node.span, "" if node.adapts else None))
    value = _rule(model, node) if node.adapts else model.symbols.expr(ids)
    declarations.declare(node.declared, value)
    bounds = [(relation, evaluator.numeric(bound)) for relation, bound in node.bounds]
    if "binary" in node.kinds:
        bounds += [(">=", np.zeros(())), ("<=", np.ones(()))]
    for relation, bound in bounds:
        if broadcast(value.shape, bound.shape) != value.shape:
            shapes = f"{shown(value.shape)}, but its bound has shape {shown(bound.shape)}"
            raise ModelError(f"`{name.id}` has shape {shapes}")
        add_declared(model, relations.slack(value, relation, bound), relation, node.span)


def _rule(model: Model, node: tree.Var) -> Expr:
    """y = level + slopes (z - centre), which stays well scaled however far z is from zero."""
    symbols, constant = model.symbols, model.decisions[-1]
    distinct, place = np.unique(constant.ids, return_inverse=True)
    place = place.reshape(constant.ids.shape)
    rule = at_zero = symbols.variable(len(distinct))
    for variable in dict.fromkeys(given.id for given in node.adapts):
        block = _block_of(model, variable)
        shape, at = block.variables[variable].shape, block.variables[variable].ravel()
        limits.enforce(len(distinct) * at.size, limits.DECISIONS, "entries of a variable")
        slopes = symbols.variable(len(distinct), at.size)
        ids = slopes.key.reshape(len(distinct), *shape)[place]
        model.decisions.append(Decision(constant.name, ids, node.span, variable))
        rule += (slopes * (symbols.expr(block.ids[at]) * block.scale[at])).sum(axis=1)
        at_zero -= (slopes * block.centre[at]).sum(axis=1)
    add_declared(model, symbols.expr(distinct) - at_zero, "==", node.span)
    return rule.take(place)


def _block_of(model: Model, variable: str) -> RandomBlock:
    blocks = {name: block for block in model.blocks for name in block.variables}
    if variable not in blocks:
        hint = did_you_mean(variable, blocks)
        raise ModelError(f"`{variable}` is not a random variable declared above", hint=hint)
    return blocks[variable]
