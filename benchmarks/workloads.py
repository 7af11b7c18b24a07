"""The five workloads: their models, sizes and seeded data."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Data = dict[str, Any]
Size = tuple[int, ...]


@dataclass(frozen=True)
class Workload:
    """`for_rsome` is the largest size tried at which RSOME ends within minutes and 6 GB."""

    name: str
    data: Callable[..., Data]
    small: Size
    middle: Size
    large: Size
    for_rsome: Size

    @property
    def source(self) -> str:
        return (Path(__file__).parent / "models" / f"{self.name}.dro").read_text("utf-8")


def _means(assets: int) -> Any:
    return 0.03 * np.arange(1, assets + 1) / assets


def _returns(assets: int, samples: int) -> Data:
    draws = np.random.default_rng(0).normal(_means(assets), 0.05, (samples, assets))
    return {"Y": draws.clip(min=-0.89)}


def _factor_model(assets: int) -> Data:
    rng = np.random.default_rng(0)
    loadings, own = rng.normal(0, 0.02, (assets, 3)), rng.uniform(0.03, 0.06, assets)
    slopes, kinks = 2.0 ** np.arange(-1, 4), 0.02 * np.arange(-2, 2)
    levels = np.append(0, -(np.diff(slopes) * kinks).cumsum())
    covariance = loadings @ loadings.T + np.diag(own**2)
    return {"mu": _means(assets), "Sigma": covariance, "a": slopes, "b": levels}


def _products(count: int) -> Data:
    rng = np.random.default_rng(0)
    data: Data = {"mu": rng.uniform(20, 40, count)}
    for name, least, most in (("lo", 0.2, 0.5), ("hi", 1.5, 2), ("mad", 0.1, 0.3)):
        data[name] = data["mu"] * rng.uniform(least, most, count)
    for name, least, most in (("c", 1, 2), ("b", 4, 8), ("h", 0.5, 1)):
        data[name] = rng.uniform(least, most, count)
    return data | {"budget": 0.8 * float(data["c"] @ data["mu"])}


def _packing(rows: int, columns: int) -> Data:
    rng = np.random.default_rng(0)
    usage = rng.uniform(0.1, 1, (rows, columns))
    room = usage.sum(axis=1) * rng.uniform(0.4, 0.6, rows)
    return {"A": usage, "b": room, "c": -rng.uniform(1, 2, columns)}


WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("wasserstein_cvar", _returns, (10, 100), (50, 1000), (50, 10_000), (50, 250)),
        Workload("kl_cvar", _returns, (10, 200), (50, 2000), (50, 20_000), (50, 2000)),
        Workload("moment_pwl", _factor_model, (10,), (50,), (100,), (100,)),
        Workload("mad_newsvendor", _products, (10,), (100,), (1000,), (1000,)),
        Workload("robust_lp", _packing, (50, 50), (50, 50), (500, 200), (500, 200)),
    )
}
