"""Whether a solution keeps its promises on held-out samples."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from droc.atoms.table import BUILT_IN
from droc.certificate.check.holdout import Evaluation, evaluate
from droc.certificate.check.tolerance import ERROR
from droc.frontend.dataflow import Dataflow, children
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.solving import Run
from droc.syntax import tree


def lines_with_functionals(parsed: tree.Tree) -> frozenset[int]:
    """The constraints that speak of the distribution, and not of each outcome."""
    flow = Dataflow(parsed.statements)
    functionals = [name for name, atom in BUILT_IN.items() if atom.is_functional]

    def inputs(node: tree.Node) -> list[tree.Node]:
        return [] if isinstance(node, tree.Var) else children(node)

    return frozenset(
        node.span.line
        for node in parsed.statements
        if isinstance(node, tree.Assertion)
        and any(
            isinstance(source, tree.Expectation | tree.Probability)
            or flow.is_built_in(source, *functionals)
            for source in flow.sources([node.body], inputs)
        )
    )


def are_kept(
    run: Run, found: Evaluation, samples: Mapping[str, object], lines: frozenset[int]
) -> bool:
    """The objective is no worse than promised, and the constraints on these lines hold.

    A miss is forgiven if the solver's error explains it: a portfolio that is all cash but for
    residues of 1e-10 promises 0 and delivers 0.
    """
    slack, size = _slacks(run, found, lines)
    allowed = run.options.accuracy * size
    if (slack >= -allowed).all():
        return True
    assert run.answer.values is not None
    step = _errors(run.model, run.answer.values)
    for values in (run.answer.values + step, run.answer.values - step):
        moved = evaluate(run.model, replace(run.answer, values=values), samples)
        with np.errstate(invalid="ignore"):
            change = np.abs(_slacks(run, moved, lines)[0] - slack)
        allowed = np.maximum(allowed, np.nan_to_num(change, posinf=0))
    return bool((slack >= -allowed).all())


def _slacks(run: Run, found: Evaluation, lines: frozenset[int]) -> tuple[Array, Array]:
    """By how much each promise is kept, and the size of its sides."""
    goal, promised = run.model.objective, run.answer.objective
    assert goal and promised is not None and found.objective is not None
    slacks, sizes = [np.array([goal.sense * (promised - found.objective)])], [np.abs([promised])]
    for own in found.constraints.values():
        if own.line in lines:
            slack, size = np.ravel(own.slack), np.maximum(np.abs(own.left), np.abs(own.right))
            size = np.nan_to_num(np.ravel(size), posinf=0)
            slacks.append(slack)
            sizes.append(size if len(size) == len(slack) else np.full(len(slack), size.max()))
    return np.concatenate(slacks), np.concatenate(sizes)


def _errors(model: Model, values: Array) -> Array:
    """How far a solver may leave each continuous decision from its optimum."""
    errors, random = np.zeros(len(values)), np.random.default_rng(0)
    unit = min(1.0, max(block.scale.max() for block in model.blocks))
    for decision in model.decisions:
        size = max(unit, np.abs(values[decision.ids]).max())
        errors[decision.ids] = ERROR * size * random.uniform(0.1, 1, decision.ids.shape)
    errors[model.symbols.integer[: len(values)]] = 0
    return errors
