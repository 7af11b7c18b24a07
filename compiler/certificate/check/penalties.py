"""The value of a distance or a divergence that stands outside its block, as a penalty."""

from collections.abc import Hashable, Iterator
from functools import partial

import numpy as np

from droc.certificate.check import distances
from droc.certificate.check.batches import BatchInterpreter, NotEvaluated
from droc.certificate.check.block_reader import BlockReader, Fact, split_subject
from droc.certificate.check.distributions import Discrete, Law
from droc.certificate.check.functions import lifted
from droc.certificate.check.interpreter import Names
from droc.certificate.check.kinds import scenarios, wasserstein
from droc.certificate.check.script import Script
from droc.ir.arrays import Array
from droc.syntax import tree

_LEAST = 1e-12  # the probability of a scenario that no sample is nearest to


def define_penalties(script: Script) -> None:
    penalty = partial(_penalty, script, {})
    script.interpreter.forms.update(dict.fromkeys(("wasserstein", *distances.ARGUMENTS), penalty))


def _penalty(
    script: Script, known: dict[Hashable, tuple[Law, float]], node: tree.Call, names: Names
) -> Array:
    """Under the distribution of the current world. `known` has the last value of each call."""
    interpreter, (subject, call) = script.interpreter, split_subject(node)
    if isinstance(interpreter, BatchInterpreter):
        raise NotEvaluated
    marks = interpreter.watched(partial(interpreter.value, subject, names))[1]
    block = next(k for k in range(len(script.blocks)) if ("outcome", k) in marks)
    law, key = interpreter.world.nature.laws[block], names.key(node)
    if key not in known or known[key][0] is not law:
        reader = BlockReader(script, block, interpreter.world)
        fact = Fact(reader, subject, call, names, law, False, {})
        measure = wasserstein.distance if node.function.id == "wasserstein" else _divergence
        known[key] = law, interpreter.watched(lambda: lifted(measure(fact)))[0].item()
    interpreter.marks |= {("law", block), ("penalty", block)}
    return lifted(known[key][1])


def _divergence(fact: Fact) -> float:
    """Outcomes that name no scenario, such as held-out samples, count for the nearest one."""
    key = tuple(sorted(fact.columns.tolist()))
    columns, rows = next(
        (own, rows) for own, rows in _finite_supports(fact.reader) if set(own) == set(key)
    )
    fact.supports[key] = rows
    if not scenarios.probabilities(fact).any():
        nodes, scale = fact.law.outcomes(), fact.reader.scale[columns]
        gaps = distances.between_all(
            nodes.values[columns].T, rows, lambda a, b: np.abs((a - b) / scale).sum(axis=-1)
        )
        p = np.bincount(gaps.argmin(axis=1), nodes.weights, len(rows)).clip(_LEAST)
        fact.law = Discrete(fact.law.variables, p, rows, {key: np.arange(len(rows))})
    return scenarios.distance(fact)


def _finite_supports(reader: BlockReader) -> Iterator[tuple[Array, Array]]:
    script, names = reader.script, reader.script.names.inner()
    body = script.blocks[reader.block].body
    for node in body:
        if isinstance(node, tree.Param | tree.Let):
            script.declare(node, names)
    for node in body:
        if isinstance(node, tree.Membership) and isinstance(node.law, tree.Call):
            for inner in reader.interpreter.rounds(node.loops, names):
                columns = reader.columns(node.target, inner)
                given = reader.interpreter.named(node.law, inner, "Y", "weights")
                yield columns, given["Y"].reshape(-1, len(columns))
