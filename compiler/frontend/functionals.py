"""E, P, the risk measures, `sup` and `inf`."""

from functools import partial

import numpy as np

from droc.algebra import build, utilities
from droc.algebra.curvature import curvature
from droc.algebra.graph import footprint
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import CE, COV, SHORTFALL, VAR, VARIANCE, E
from droc.atoms.table import BUILT_IN
from droc.frontend.calls import call
from droc.frontend.evaluator import Evaluator, placed
from droc.frontend.predicates import indicator, predicate
from droc.frontend.values import (
    Compared,
    Conditional,
    Numeric,
    Value,
    broadcast,
    finite,
    numeric,
    settled,
    sized,
)
from droc.ir.atom import CONVEX, Atom
from droc.ir.errors import ModelError, did_you_mean
from droc.ir.events import Indicator, Leaf
from droc.ir.expr import Expr
from droc.ir.model import Utility, WorstCase
from droc.ir.symbols import DECISION, DISTRIBUTION, OUTCOME, Symbols
from droc.passes.blocks import block_numbers
from droc.passes.standardise.means import with_fixed_means
from droc.syntax import tree

# The measures of spread, and what to use on data in their place.
_OF_DATA = {
    "std": "sample_std",
    "variance": "sample_var",
    "cov": "sample_cov",
    "mad_median": "sample_std",
}


def install(evaluator: Evaluator) -> None:
    evaluator.nodes[tree.Expectation] = partial(_expectation, evaluator)
    evaluator.nodes[tree.Probability] = partial(_probability, evaluator)
    for name, op in BUILT_IN.items():
        if op.is_functional and op is not E:
            read = _with_utility if "U" in op.arguments else _measure
            evaluator.forms[name] = partial(read, evaluator, op)
    for name, sign in (("sup", 1), ("inf", -1)):
        evaluator.forms[name] = partial(_worst_case, evaluator, sign)


def central_square(evaluator: Evaluator, operand: Expr, matrix: bool = False) -> Expr:
    """E[(X - E[X])^2], or its outer product; the facts fix the inner mean later."""
    symbols = evaluator.symbols
    centred = operand - build.expectation(symbols, operand)
    if not matrix:
        return build.expectation(symbols, build.square(symbols, centred))
    if operand.ndim > 1:
        raise ModelError("`cov` takes a vector")
    sized([operand.size, operand.size])
    entries = build.expectation(symbols, build.outer(symbols, centred.flat))
    return build.symmetric_matrix(entries, operand.size)


def _operand(evaluator: Evaluator, value: Value) -> Expr:
    """The argument of a functional: about one block, with no functional inside."""
    operand, model = Expr.of(numeric(value)), evaluator.model
    if evaluator.in_facts:
        return operand
    if evaluator.symbols.varies_with(operand) & DISTRIBUTION:
        for block in model.blocks:
            operand = with_fixed_means(evaluator.symbols, operand, block)
        if evaluator.symbols.varies_with(operand) & DISTRIBUTION:
            raise ModelError(
                "a functional inside a functional has no rule, unless it is a mean that a fact "
                "fixes",
                hint="for the spread about an unknown mean use variance, std or mad_median",
            )
    if len(model.blocks) > 1:
        entry, number = np.unique(block_numbers(model, operand), axis=1)
        if len(clash := (entry[1:] == entry[:-1]).nonzero()[0]):
            first, second = (model.blocks[k].names for k in number[clash[0] : clash[0] + 2])
            raise ModelError(
                f"{first} and {second} are in different `random` blocks, so their dependence is "
                "unstated and they may not meet in one functional",
                hint="declare them in one block, which allows every dependence that its facts do",
            )
    return operand


def _expectation(evaluator: Evaluator, node: tree.Expectation) -> Value:
    operand = evaluator.numeric(node.operand)
    if node.given is not None:
        return Conditional(operand, predicate(evaluator.evaluate(node.given)))
    evaluator.mark(node.span)
    return settled(build.expectation(evaluator.symbols, _operand(evaluator, operand)))


def _probability(evaluator: Evaluator, node: tree.Probability) -> Value:
    with placed(node.event.span):
        event = predicate(evaluator.evaluate(node.event))
    if node.given is not None:
        return Conditional(event, predicate(evaluator.evaluate(node.given)))
    evaluator.mark(node.span)
    symbols = evaluator.symbols
    if id(node) in evaluator.batched_events and isinstance(event, Compared):
        return build.expectation(symbols, _operand(evaluator, _indicators(symbols, event)))
    payoff = indicator(symbols, event, evaluator.in_facts)
    if symbols.varies_with(payoff) == DECISION:
        raise ModelError("this event has no random variable in it", hint="state it as a constraint")
    return settled(build.expectation(symbols, _operand(evaluator, payoff)))


def _indicators(symbols: Symbols, family: Compared) -> Expr:
    """One for each member of a family of chance constraints. Other families go one by one."""
    g = family.g
    if (symbols.dependence(g) != DECISION | OUTCOME).any():
        raise ModelError("not every event of this family has both decisions and outcomes")
    event = Indicator(Leaf(0, family.strict), in_fact=False)
    ones = Expr.of(np.ones((g.size, 1)))
    return build.apply(symbols, INDICATOR, g.reshape(g.size, 1), ones, param=event)


def _measure(evaluator: Evaluator, op: Atom, node: tree.Call) -> Numeric:
    name = op.name
    args, keywords = evaluator.arguments(node)
    evaluator.mark(node.span)
    if name in _OF_DATA and (given := [*args, *keywords.values()]):
        _require_outcomes(evaluator, node, numeric(given[0]))
    if "eps" in op.arguments:
        loss, tail = call(name, _loss_and_tail, None, args, keywords)
        return _tail_measure(evaluator, op, _operand(evaluator, loss), tail)
    operand = _operand(evaluator, call(name, _loss, None, args, keywords))
    if evaluator.in_facts and op in (VARIANCE, COV):
        return settled(central_square(evaluator, operand, matrix=op is COV))
    if op is COV:
        raise ModelError(
            "`cov` stands only in facts", hint="variance(x @ z) is the variance of a portfolio"
        )
    return _functional(evaluator, op, operand)


def _require_outcomes(evaluator: Evaluator, node: tree.Call, operand: Numeric) -> None:
    """The spread of something certain is 0, which is never what was meant."""
    is_random = evaluator.symbols.varies_with(Expr.of(operand)) & OUTCOME
    if not is_random and not evaluator.matrices.dataflow.mentions_outcomes(node):
        raise ModelError(
            f"`{node.span.excerpt}` has no random variable in it, so it would be 0; for the "
            f"spread of data, use `{_OF_DATA[node.function.id]}`"
        )


def _loss(_: None, X: Value) -> Value:
    return X


def _loss_and_tail(_: None, X: Value, eps: Value) -> tuple[Value, Value]:
    return X, eps


def _tail_measure(evaluator: Evaluator, op: Atom, loss: Expr, eps: Value) -> Numeric:
    tail = finite(eps, "eps")
    if not ((tail > 0) & (tail < 1) | (tail == 1) & (op is not VAR)).all():
        raise ModelError(
            f"eps must lie between 0 and 1, but is {tail[(tail <= 0) | (tail >= 1)].flat[0]:g}",
            hint="eps is the size of the tail: 0.05 means the worst 5%",
        )
    shape = broadcast(loss.shape, tail.shape)
    if (tail == 1).all():
        return settled(build.expectation(evaluator.symbols, loss.broadcast(shape)))
    return _functional(evaluator, op, loss.broadcast(shape), Expr.of(np.broadcast_to(tail, shape)))


def _functional(evaluator: Evaluator, op: Atom, *args: Expr, param: Utility | None = None) -> Expr:
    columns = (arg.reshape(arg.size, 1) for arg in args)
    return build.functional(evaluator.symbols, op, *columns, param=param).reshape(*args[0].shape)


def _with_utility(evaluator: Evaluator, op: Atom, node: tree.Call) -> Numeric:
    given = [*node.args, *(value for keyword, value in node.keywords if keyword.id == "U")]
    if len(given) != 2 or len(node.args) + len(node.keywords) != 2:
        raise ModelError(f"`{op.name}` takes a loss and the name of a `let` function")
    loss = _operand(evaluator, evaluator.evaluate(given[0]))
    with placed(given[1].span):
        utility = _utility(evaluator, given[1])
    evaluator.mark(node.span)
    if op is CE and (shifted := utilities.as_shortfall(evaluator.symbols, utility)):
        op, utility = SHORTFALL, shifted
    return _functional(evaluator, op, loss, param=utility)


def _utility(evaluator: Evaluator, node: tree.Node) -> Utility:
    symbols = evaluator.symbols
    if not isinstance(node, tree.Name) or node.id not in evaluator.functions:
        hint = (
            did_you_mean(node.span.text, evaluator.functions) or "define it: let U(y) = max(y, 3*y)"
        )
        raise ModelError(f"`{node.span.excerpt}` does not name a `let` function", hint=hint)
    argument = symbols.variable(depends=OUTCOME)
    body = Expr.of(numeric(evaluator.apply(evaluator.functions[node.id], [argument], node.span)))
    own = (footprint(symbols, body)[1] == argument.right[0]).all()
    if body.size != 1 or symbols.varies_with(body) != OUTCOME or not own:
        raise ModelError(
            f"`{node.id}` must map one number to one number, and depend on nothing else"
        )
    if not curvature(symbols, body).item() & CONVEX:
        raise ModelError(f"`{node.id}` must be convex", hint="it is a disutility of a loss")
    utility = Utility(node.id, int(argument.right[0]), body.flat)
    # A convex function that falls anywhere falls all the way from the left.
    for far in 4.0 ** np.arange(-10, 25):
        try:
            left, right = utilities.values(symbols, utility, np.array([-2 * far, -far]))
        except ModelError:
            continue
        if left > right + 1e-12 * abs(right):
            raise ModelError(
                f"`{node.id}` must be non-decreasing, but falls between {-2 * far:g} and {-far:g}"
            )
    return utility


def _worst_case(evaluator: Evaluator, sign: int, node: tree.Call) -> Numeric:
    if evaluator.in_facts:
        raise ModelError(
            f"`{node.function.id}` cannot stand in a fact, which is about one distribution"
        )
    operand = Expr.of(numeric(call(node.function.id, _loss, None, *evaluator.arguments(node))))
    earlier = evaluator.suprema[node.span.start]
    evaluator.suprema[node.span.start] += 1
    if operand.is_certain:
        return settled(operand)
    evaluator.mark(node.span)
    assert evaluator.statement is not None
    site = WorstCase(operand, sign, node.span, evaluator.statement, evaluator.label, earlier)
    evaluator.model.worst_cases.append(site)
    return build.supremum(evaluator.symbols, operand * sign) * sign
