"""The language's functions in plain NumPy.

Every value has one more axis than its shape in the model, the last, which runs over outcomes. It
has length 1 where the value is the same for all.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from droc.ir.arrays import Array

# Decisions miss a bound of zero by the solver's round-off, and `sqrt` must still have a value.
_BELOW_ZERO = 1e-8


def lifted(value: Array | float) -> Array:
    return np.asarray(value, dtype=float)[..., None]


def whole(value: Array) -> int:
    return round(float(value.item()))


def stacked(items: list[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*items)) if items else np.zeros((0, 1))


def entries(value: Array) -> Array:
    """One row for each entry."""
    return value.reshape(-1, value.shape[-1])


def normalised(given: Array | None, count: int) -> Array:
    weights = np.ones(count) if given is None else np.broadcast_to(given.ravel(), count)
    return np.asarray(weights / weights.sum())


def matmul(a: Array, b: Array) -> Array:
    if a.shape[-1] == 1:
        return np.tensordot(a[..., 0], b, 1)
    if b.shape[-1] == 1:
        return np.moveaxis(np.tensordot(a, b[..., 0], (-2, 0)), a.ndim - 2, -1)
    left, right = "i" * (a.ndim - 2), "k" * (b.ndim - 2)
    return np.asarray(np.einsum(f"{left}jn,j{right}n->{left}{right}n", a, b))


def power(base: Array, exponent: Array) -> Array:
    return np.asarray(np.where(exponent % 1 != 0, _in_domain(base), base) ** exponent)


def transposed(value: Array) -> Array:
    return np.moveaxis(value.T, 0, -1)


def relative_entropy(x: Array, y: Array) -> Array:
    x, y = _in_domain(x), _in_domain(y)
    return np.where(x == 0, 0.0, x * np.log(x / y))


OPERATORS: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "@": matmul,
}


def _in_domain(x: Array) -> Array:
    return np.where((x < 0) & (x > -_BELOW_ZERO), 0.0, x)


def _leading(x: Array, axis: Array | None) -> Array:
    """The value with the axis to reduce over in front."""
    return entries(x) if axis is None else np.moveaxis(x, whole(axis) % (x.ndim - 1), 0)


def _reducing(over_first: Callable[[Array], Array]) -> Callable[..., Array]:
    return lambda x, axis=None: over_first(_leading(x, axis))


def _pieces(*parts: Array, axis: Array | None = None) -> Array:
    return _leading(parts[0], axis) if len(parts) == 1 else stacked(list(parts))


def _cumsum(x: Array, axis: Array | None = None) -> Array:
    return entries(x).cumsum(0) if axis is None else x.cumsum(whole(axis) % (x.ndim - 1))


def _diag(x: Array) -> Array:
    return x.diagonal().T if x.ndim == 3 else np.eye(len(x))[..., None] * x


def _sizes(*given: Array) -> list[int]:
    return [round(size) for part in given for size in part.ravel().tolist()]


def _concat(*parts: Array, axis: Array | None = None) -> Array:
    count = max(part.shape[-1] for part in parts)
    full = [np.broadcast_to(part, (*(part.shape[:-1] or (1,)), count)) for part in parts]
    return np.concatenate(full, 0 if axis is None else whole(axis) % (full[0].ndim - 1))


def _norm(x: Array, p: Array | None = None, axis: Array | None = None) -> Array:
    return np.asarray(np.linalg.norm(_leading(x, axis), 2 if p is None else p.item(), axis=0))


def _quad_form(x: Array, Q: Array) -> Array:
    vector = entries(x)
    return matmul(vector, matmul(Q.reshape(len(vector), len(vector), -1), vector))


def _huber(x: Array, delta: Array) -> Array:
    return np.where(np.abs(x) <= delta, x**2 / 2, delta * (np.abs(x) - delta / 2))


def _of_matrix(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda matrix: function(np.atleast_2d(matrix[..., 0])).reshape(matrix.shape)


def _root(matrix: Array) -> Array:
    """By Jacobi's SVD of a factor, which keeps the small components of a matrix in mixed units."""
    from scipy.linalg.lapack import dgejsv

    unit = np.sqrt(np.diag(matrix).clip(0))
    values, vectors = np.linalg.eigh(matrix / np.outer(*[np.where(unit > 0, unit, 1)] * 2))
    factor = unit[:, None] * vectors * np.sqrt(values * (values > 1e-12 * values[-1]))
    singular, _, axes, (top, bottom, *_), *_ = dgejsv(factor.T, joba=0, jobu=3, jobr=0, jobp=0)
    return np.asarray(axes * (singular * top / bottom) @ axes.T)


def _sample_cov(Y: Array) -> Array:
    return np.cov(Y[..., 0], rowvar=False).reshape(*Y.shape[1:-1], *Y.shape[1:-1], 1)


def _quantile(Y: Array, q: Array, axis: Array | None = None) -> Array:
    ordered = np.sort(_leading(Y, axis), axis=0)
    place = q[..., 0] * (len(ordered) - 1)
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    share = np.reshape(place % 1, np.shape(place) + (1,) * (ordered.ndim - 1))
    return np.asarray(below + share * (above - below))


def _pct_change(prices: Array, axis: Array | None = None) -> Array:
    along = 0 if axis is None else whole(axis) % (prices.ndim - 1)
    rows = np.moveaxis(prices, along, 0)
    return np.moveaxis(rows[1:] / rows[:-1] - 1, 0, along)


def _diff(x: Array, n: Array | None = None, axis: Array | None = None) -> Array:
    along = (-1 if axis is None else whole(axis)) % (x.ndim - 1)
    return np.diff(x, min(1 if n is None else whole(n), x.shape[along]), along)


def _normal_quantile(p: Array) -> Array:
    from statistics import NormalDist

    return np.asarray(np.vectorize(NormalDist().inv_cdf, [float])(p))


def _chi2_quantile(p: Array, dof: Array) -> Array:
    from scipy.special import chdtri

    return np.asarray(chdtri(dof, 1 - p))


def _kron(A: Array, B: Array) -> Array:
    a, b = (side.reshape((1, 1, *side.shape)[-3:]) for side in (A, B))
    blocks = np.einsum("ijn,kln->ikjln", a, b)
    shape = len(a) * len(b), a.shape[1] * b.shape[1], blocks.shape[-1]
    return np.asarray(blocks.reshape(shape[-max(A.ndim, B.ndim) :]))


def _triangle(keep: Callable[[Array, int], Array]) -> Callable[..., Array]:
    return lambda X, k=None: np.moveaxis(
        keep(np.moveaxis(X, -1, 0), 0 if k is None else whole(k)), 0, -1
    )


def _matrices(X: Array) -> Array:
    """One symmetric matrix for each outcome, on the first axis."""
    stack = np.moveaxis(X.reshape((1, 1, *X.shape)[-3:]), -1, 0)
    return np.asarray((stack + stack.swapaxes(1, 2)) / 2)


def _lambda_max(X: Array) -> Array:
    stack = _matrices(X)
    is_finite = np.asarray(np.isfinite(stack).all(axis=(1, 2)))
    largest = np.linalg.eigvalsh(np.where(is_finite[:, None, None], stack, 0))[:, -1]
    return np.where(is_finite, largest, np.nan)


def _log_det(X: Array) -> Array:
    """By the pivots of Gaussian elimination, which are all positive only for a definite matrix."""
    stack = _matrices(X)
    total = np.zeros(len(stack))
    while stack.shape[1]:
        pivot = stack[:, :1, :1]
        total = total + np.log(pivot[:, 0, 0])
        stack = stack[:, 1:, 1:] - stack[:, 1:, :1] * stack[:, :1, 1:] / pivot
    return total


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "sum": _reducing(lambda x: x.sum(0)),
    "mean": _reducing(lambda x: x.mean(0)),
    "cumsum": _cumsum,
    "diff": _diff,
    "kron": _kron,
    "tril": _triangle(np.tril),
    "triu": _triangle(np.triu),
    "diag": _diag,
    "trace": lambda x: np.trace(x),
    "reshape": lambda x, shape: x.reshape(*_sizes(shape), x.shape[-1]),
    "concat": _concat,
    "outer": lambda a, b=None: entries(a)[:, None] * entries(a if b is None else b),
    "abs": lambda x: np.abs(x),
    "pos": lambda x: np.maximum(x, 0),
    "neg": lambda x: np.maximum(-x, 0),
    "max": lambda *parts, axis=None: _pieces(*parts, axis=axis).max(0),
    "min": lambda *parts, axis=None: _pieces(*parts, axis=axis).min(0),
    "norm": _norm,
    "sum_squares": _reducing(lambda x: (x**2).sum(0)),
    "quad_form": _quad_form,
    "quad_over_lin": lambda x, y: (entries(x) ** 2).sum(0) / entries(y)[0].clip(1e-300),
    "huber": _huber,
    "exp": lambda x: np.exp(x),
    "log": lambda x: np.log(_in_domain(x)),
    "sqrt": lambda x: np.sqrt(_in_domain(x)),
    "logsumexp": _reducing(lambda x: reduce(np.logaddexp, x)),
    "geo_mean": _reducing(lambda x: np.exp(np.log(_in_domain(x)).mean(0))),
    "rel_entr": relative_entropy,
    "entropy": _reducing(lambda x: -relative_entropy(x, np.ones(1)).sum(0)),
    "softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "sum_largest": lambda x, k, axis=None: np.sort(_leading(x, axis), 0)[-whole(k) :].sum(0),
    "lambda_max": _lambda_max,
    "log_det": _log_det,
    "sin": lambda x: np.sin(x),
    "cos": lambda x: np.cos(x),
    "zeros": lambda *sizes: np.zeros((*_sizes(*sizes), 1)),
    "ones": lambda *sizes: np.ones((*_sizes(*sizes), 1)),
    "eye": lambda n: lifted(np.eye(whole(n))),
    "linspace": lambda a, b, n: lifted(np.linspace(a.item(), b.item(), whole(n))),
    "range": lambda *ends: lifted(np.array(range(*_sizes(*ends)))),
    "len": lambda x: lifted(len(x)),
    "inv": _of_matrix(np.linalg.inv),
    "sqrtm": _of_matrix(_root),
    "sample_cov": _sample_cov,
    "sample_var": lambda Y, axis=None: _leading(Y, axis).var(0, ddof=1),
    "sample_std": lambda Y, axis=None: _leading(Y, axis).std(0, ddof=1),
    "quantile": _quantile,
    "pct_change": _pct_change,
    "normal_quantile": _normal_quantile,
    "chi2_quantile": _chi2_quantile,
}


def _norm_branches(x: Array, p: Array | None = None, axis: Array | None = None) -> Array:
    vectors = _leading(x, axis)
    largest = np.abs(vectors).argmax(0) if p is not None and np.isinf(p.item()) else 0
    return np.asarray((vectors > 0) + 2 * largest)


def _largest_branches(x: Array, k: Array, axis: Array | None = None) -> Array:
    """Which entries are among the k largest."""
    return np.asarray((-_leading(x, axis)).argsort(0).argsort(0) < whole(k))


# For a function with kinks: a number that is constant wherever the function is smooth.
BRANCHES: dict[str, Callable[..., Array]] = {
    "abs": lambda x: x > 0,
    "pos": lambda x: x > 0,
    "neg": lambda x: x > 0,
    "max": lambda *parts, axis=None: _pieces(*parts, axis=axis).argmax(0),
    "min": lambda *parts, axis=None: _pieces(*parts, axis=axis).argmin(0),
    "sum_largest": _largest_branches,
    "norm": _norm_branches,
    "huber": lambda x, delta: np.sign(x) * (np.abs(x) > delta),
}
