"""Which samples a chance constraint may give up."""

from dataclasses import dataclass

import numpy as np

from droc.ir.arrays import Array

TIE = 1e-10  # a sum of weights within this share of a tail counts as equal to it


@dataclass(frozen=True, eq=False)
class Knapsack:
    """The samples that constraint c gives up weigh at most `capacity[c]` by `weights[:, c]`.

    Every choice that is allowed fits. If it `suffices`, every choice that fits is allowed.
    """

    weights: Array
    capacity: Array
    suffices: bool

    @staticmethod
    def of(weights: Array, capacity: Array, suffices: bool) -> "Knapsack":
        """With equal weights it counts samples, so that no solver's tolerance decides a tie."""
        if (weights == weights[0]).all():
            weights, capacity = np.ones(len(weights)), np.floor(capacity / weights[0])
        return Knapsack(weights[:, None].repeat(len(capacity), axis=1), capacity, suffices)


def least_kept(values: Array, weights: Array, capacity: Array | float) -> Array:
    """A bound on the least value among the samples that are kept, whichever those are.

    Samples lie along the first axis. With equal weights and room for k, it is the (k + 1)-th least.
    """
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=0)
    lost = np.minimum((ranked.cumsum(axis=0) <= capacity).sum(axis=0), len(values) - 1)
    result: Array = np.take_along_axis(values, np.take_along_axis(order, lost[None], 0), 0)[0]
    return result
