"""Statistics of data, and quantiles of standard distributions. They take constants only."""

import numpy as np

from droc.frontend.calls import Function
from droc.frontend.constants import axis_of
from droc.frontend.values import Value, broadcast, checked, finite, shown, sized
from droc.ir.arrays import Array
from droc.ir.errors import ModelError
from droc.ir.symbols import Symbols


def _sample_variance(name: str, Y: Value, axis: Value | None) -> Array:
    samples = finite(Y, f"the argument of `{name}`")
    along = None if axis is None else axis_of(samples, axis)
    if (samples.size if along is None else samples.shape[along]) < 2:
        raise ModelError(f"`{name}` needs two or more values, but has shape {shown(samples.shape)}")
    return checked(samples.var(axis=along, ddof=1), samples)


def _sample_cov(_: Symbols, Y: Value) -> Array:
    samples = finite(Y, "the argument of `sample_cov`")
    if not 0 < samples.ndim <= 2 or len(samples) < 2:
        raise ModelError(
            f"`sample_cov` needs two or more rows, but has shape {shown(samples.shape)}"
        )
    sized([*samples.shape[1:]] * 2)
    centred = samples - samples.mean(axis=0)
    return np.asarray(centred.T @ centred / (len(samples) - 1))


def _quantile(_: Symbols, Y: Value, q: Value, axis: Value | None = None) -> Array:
    samples = finite(Y, "the argument of `quantile`")
    level = _level(q, "q", ends=True)
    if not samples.size or level.ndim > 1:
        raise ModelError(
            "`quantile` takes some values, and one level or a vector of them, but has shapes "
            f"{shown(samples.shape)} and {shown(level.shape)}"
        )
    along = None if axis is None else axis_of(samples, axis)
    sized([level.size, 1 if along is None else samples.size // samples.shape[along]])
    return checked(np.quantile(samples, level, axis=along), samples)


def _pct_change(_: Symbols, prices: Value, axis: Value | None = None) -> Array:
    given = finite(prices, "the argument of `pct_change`")
    along = 0 if axis is None else axis_of(given, axis)
    if not given.ndim or given.shape[along] < 2:
        raise ModelError(f"`pct_change` needs two or more rows, but has shape {shown(given.shape)}")
    earlier = np.delete(given, -1, along)
    if not earlier.all():
        place = np.argwhere(earlier == 0)[0].tolist()
        raise ModelError(f"`pct_change` would divide by the zero at index {place}")
    return checked(np.diff(given, axis=along) / earlier, given)


def _normal_quantile(_: Symbols, p: Value) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(_level(p, "p")))


def _chi2_quantile(_: Symbols, p: Value, dof: Value) -> Array:
    from scipy.special import gammaincinv

    level, freedom = _level(p, "p"), finite(dof, "dof")
    broadcast(level.shape, freedom.shape)
    if (freedom <= 0).any():
        raise ModelError(f"dof must be positive, but is {freedom.min():g}")
    return checked(2 * gammaincinv(freedom / 2, level), freedom)


def _level(value: Value, name: str, ends: bool = False) -> Array:
    level = finite(value, name)
    outside = (level < 0) | (level > 1) if ends else (level <= 0) | (level >= 1)
    if outside.any():
        raise ModelError(
            f"{name} must lie {'' if ends else 'strictly '}between 0 and 1, but is "
            f"{level[outside][0]:g}",
            hint="95% is written 0.95",
        )
    return level


FUNCTIONS = {
    "sample_cov": Function(_sample_cov, "The covariance matrix of the N rows of Y, over N - 1."),
    "sample_var": Function(
        lambda _, Y, axis=None: _sample_variance("sample_var", Y, axis),
        "The variance of N numbers, over N - 1.",
    ),
    "sample_std": Function(
        lambda _, Y, axis=None: np.asarray(_sample_variance("sample_std", Y, axis) ** 0.5),
        "The square root of sample_var.",
    ),
    "quantile": Function(_quantile, "The q-quantile of data, interpolated between its values."),
    "pct_change": Function(_pct_change, "The relative change from each row to the next."),
    "normal_quantile": Function(_normal_quantile, "The p-quantile of the standard normal.", True),
    "chi2_quantile": Function(_chi2_quantile, "The p-quantile of a chi-squared variable.", True),
}
