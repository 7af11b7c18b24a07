"""A Gelbrich ball as rows that are linear in the first two moments and in an unknown matrix."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.certificate.check.block_reader import split_subject
from droc.certificate.check.functions import FUNCTIONS, entries, lifted, matmul, transposed
from droc.certificate.check.interpreter import Interpreter, Names
from droc.certificate.check.kinds.gelbrich import ARGUMENTS, root
from droc.ir.arrays import Array
from droc.syntax import tree


def moment_matrix(
    interpreter: Interpreter,
    node: tree.Call,
    names: Names,
    radius: float,
    unknown: Callable[[], Array],
) -> Array:
    """The ball holds the moments for which some `unknown` makes this matrix semidefinite, with a
    trace of at most 1 in its first block.

    That is the joint moment matrix of the move from a nominal outcome, in radii; of the standard
    noise behind that outcome; and of 1.
    """
    subject, rest = split_subject(node)
    given = dict(zip(ARGUMENTS, rest.args, strict=False)) | {k.id: v for k, v in rest.keywords}
    centred = tree.Chain(subject.span, (subject, given["mu"]), ("-",))
    square = replace(
        node, function=replace(node.function, id="outer"), args=(centred,), keywords=()
    )
    mean = entries(interpreter.value(tree.Expectation(subject.span, centred, None), names))
    second = interpreter.value(tree.Expectation(node.span, square, None), names)
    size, cross = len(mean), unknown()
    covariance = interpreter.value(given["S"], names).reshape(size, size)
    mixed = matmul(cross, lifted(root(covariance)))
    moves = (second - lifted(covariance)) / radius**2 - (mixed + transposed(mixed)) / radius
    beside = FUNCTIONS["concat"](cross, mean[:, None] / radius, axis=lifted(1))
    top = FUNCTIONS["concat"](moves, beside, axis=lifted(1))
    bottom = FUNCTIONS["concat"](transposed(beside), lifted(np.eye(size + 1)), axis=lifted(1))
    return FUNCTIONS["concat"](top, bottom)
