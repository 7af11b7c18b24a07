"""An expression as a function of its functionals, and each functional's influence function."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.certificate.check import risk_measures
from droc.certificate.check.functions import entries
from droc.certificate.check.interpreter import Functional, Interpreter, Nature, World
from droc.ir.arrays import Array, Sparse

# From points in columns to values in columns.
Batched = Callable[[Array], Array]

# A step beside which any constant vanishes, so that a difference gives a slope to the last bit.
_HUGE = 2.0**150
_MOST_ENTRIES = 500_000


class Outer:
    """`quantity` with its functionals as free inputs. `point` has their values in `world`."""

    def __init__(self, interpreter: Interpreter, world: World, quantity: Callable[[], Array]):
        self.interpreter, self.quantity = interpreter, quantity
        nature = Nature(world.nature.laws)
        self.world = replace(world, nature=nature)
        with interpreter.within(self.world):
            value, marks = interpreter.watched(quantity)
        self.value, self.shape = entries(value)[:, 0], value.shape[:-1]
        self.kinds = {kind for kind, _ in marks}
        self.functionals = dict(nature.asked)
        self._shapes = {key: nature.known[key][0].shape[:-1] for key in self.functionals}
        values = [nature.known[key][0].ravel() for key in self.functionals]
        self.point = np.concatenate([np.zeros(0), *values])
        ends = np.cumsum([0, *map(len, values)]).tolist()
        self.places = dict(zip(self.functionals, map(slice, ends, ends[1:]), strict=True))
        # The mean of an expression with an unknown in it moves with that unknown.
        self._with_unknowns: dict[Hashable, Array] = {}
        with interpreter.within(self.world):
            for key, functional in self.functionals.items():
                if functional.name == "E" and ("unknown", None) in nature.known[key][1]:
                    self._with_unknowns[key] = interpreter.watched(functional.operand)[0]

    def __call__(self, inputs: Array) -> Array:
        nature, count = Nature(self.world.nature.laws), inputs.shape[1]
        for key, functional in self.functionals.items():
            value = inputs[self.places[key]].reshape(*self._shapes[key], count)
            nature.known[key] = value, {("law", None)}
            nature.known[functional.given_key] = np.ones(1), set()
        with self.interpreter.within(replace(self.world, nature=nature)):
            for key, plain in self._with_unknowns.items():
                shift = self.interpreter.watched(self.functionals[key].operand)[0] - plain
                nature.known[key] = nature.known[key][0] + shift, {("law", None)}
            found = entries(self.interpreter.watched(self.quantity)[0])
        return np.broadcast_to(found, (len(found), count))

    def parts(self) -> list[tuple[Hashable, Functional, slice]]:
        return [(key, each, self.places[key]) for key, each in self.functionals.items()]


def slopes(function: Batched, point: Array, steps: Array, central: bool = True) -> Sparse:
    """The Jacobian by finite differences, a few columns at a time to bound the memory."""
    here = function(point[:, None])
    chunk = max(1, _MOST_ENTRIES // max(len(point), len(here), 1))
    found = [sp.csr_array((len(here), 0))]
    for start in range(0, len(point), chunk):
        own = steps[start : start + chunk]
        moves = np.eye(len(point), len(own), -start) * own
        above = function(point[:, None] + moves)
        below = function(point[:, None] - moves) if central else here
        change = np.where(np.isfinite(below), (above - below) / (1 + central), above - here)
        found.append(sp.csr_array(np.nan_to_num(change / own, posinf=0, neginf=0)))
    return sp.hstack(found, format="csr")


def affine_form(function: Batched, size: int) -> tuple[Sparse, Array, Array]:
    """Slopes, constants, and for each row whether they describe it at all scales."""
    origin = np.zeros(size)
    constant = function(origin[:, None])[:, 0]
    matrix = slopes(function, origin, np.full(size, _HUGE), central=False)
    sizes = np.array([_HUGE, 1e9, 1e3, 1, 1e-3, 1e-9])
    probes = np.random.default_rng(0).normal(size=(size, len(sizes))) * sizes
    probes = np.hstack([probes, -probes, -np.abs(probes)])
    error = np.abs(function(probes) - matrix @ probes - constant[:, None])
    terms = abs(matrix) @ np.abs(probes) + np.abs(constant)[:, None]
    return matrix, constant, np.isinf(constant) | (error <= 1e-11 * terms).all(axis=1)


def influence(functional: Functional, weights: Array, x: Array, value: Array) -> Batched:
    """The rate at which the functional changes as mass moves to each value of its operand.

    It is taken at the distribution of the weighted columns of `x`, up to a constant. VaR has none.
    """
    name, utility, tails = functional.name, functional.utility, functional.tails
    mean = (x @ weights)[:, None]
    deviation = np.sqrt(risk_measures.variance(weights, x))[:, None] + 1e-300
    if name == "E":
        return lambda y: y - mean
    if name in ("variance", "std"):
        return lambda y: (y - mean) ** 2 / (1 if name == "variance" else 2 * deviation)
    if name == "sharpe":
        return lambda y: (y - mean) / deviation - mean * (y - mean) ** 2 / (2 * deviation**3)
    if name == "mad_median":
        median = risk_measures.quantile(weights, x, 0.5)[:, None]
        return lambda y: np.abs(y - median)
    if name == "CVaR" and tails is not None:
        threshold = risk_measures.quantile(weights, x, tails)[:, None]
        return lambda y: np.maximum(y - threshold, 0) / tails[:, None]
    if name == "EVaR" and tails is not None:
        unit = np.maximum(risk_measures.entropic_bound(weights, x, tails)[1], deviation[:, 0] / 30)
        top, unit = x.max(axis=1, keepdims=True), unit[:, None]
        total = (np.exp((x - top) / unit) @ weights)[:, None]
        return lambda y: unit * np.exp(((y - top) / unit).clip(max=30)) / total
    if utility is None:
        raise NoSearch(f"`{name}` has no influence function")
    if name == "OCE":
        shift = risk_measures.optimised_equivalent(weights, x, utility)[1][:, None]
        return lambda y: utility(y - shift)
    t, step = value[:, None], 1e-4 * deviation
    if name == "CE":
        rate = (utility(t + step) - utility(t - step)) / (2 * step)
        return lambda y: utility(y) / (rate + 1e-300)
    rate = (utility(x - t + step) - utility(x - t - step)) / (2 * step) @ weights
    return lambda y: utility(y - t) / (rate[:, None] + 1e-300)


class NoSearch(Exception):
    """The search has no way to build members of this set, or to rank them."""
