"""The fact `gelbrich(z, mu, S) <= radius`."""

import numpy as np

from droc.algebra import build
from droc.ambiguity.gelbrich.structure import GelbrichBall
from droc.frontend.site import Fact, Site, point
from droc.frontend.values import Value, finite, shown
from droc.ir.arrays import Array
from droc.ir.cones import triangle
from droc.ir.constraints import zero
from droc.ir.errors import ModelError
from droc.passes.analysis.covariance import factorised


def _ball(site: Site, z: Value, mu: Value, S: Value) -> None:
    assert site.radius is not None
    given = site.outcomes(z)
    ids, order = np.sort(given), given.argsort()
    mean = point(mu, len(ids), "mu")[order]
    covariance = _covariance(S, len(ids))[np.ix_(order, order)]
    root = factorised(covariance)[0]
    if root is None:
        raise ModelError("`S` must be positive semidefinite")
    if site.radius == 0:
        _fix_moments(site, ids, mean, covariance)
    elif site.radius < np.inf:
        root = root if root.size else np.zeros((len(ids), 1))
        site.add(GelbrichBall(ids, mean, root, np.full(len(ids), site.radius), site.span))


def _covariance(S: Value, size: int) -> Array:
    """The evaluator has mended a rounded matrix."""
    matrix = finite(S, "`S`")
    if matrix.shape != (size, size) and not matrix.size == size == 1:
        raise ModelError(
            f"`S` has shape {shown(matrix.shape)}, but must be a covariance matrix of order {size}",
            hint="for a vector of variances, write diag(v)" if matrix.shape == (size,) else None,
        )
    matrix = matrix.reshape(size, size)
    if not np.array_equal(matrix, matrix.T):
        raise ModelError("`S` must be symmetric")
    return matrix


def _fix_moments(site: Site, ids: Array, mean: Array, covariance: Array) -> None:
    symbols, (row, column, _) = site.evaluator.symbols, triangle(len(ids))
    outcomes = symbols.expr(ids)
    site.require(zero(build.expectation(symbols, outcomes) - mean))
    products = build.expectation(symbols, build.outer(symbols, outcomes - mean))
    site.require(zero(products - covariance[row, column]))


FACTS = {"gelbrich": Fact(_ball, ("ball",), "gelbrich(z, mu, S) <= radius")}
