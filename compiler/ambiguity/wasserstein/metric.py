"""The length of a move between two outcomes: a norm after a scale, added over groups."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.algebra import build
from droc.algebra.linear import premultiply
from droc.ir.arrays import Array
from droc.ir.constraints import zero
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.context import Context


@dataclass(frozen=True, eq=False)
class Metric:
    """Moves and slopes are rows of matrices. A component whose scale is infinite is fixed."""

    norm: float
    scale: Array  # a factor for each component, or a matrix of full column rank
    groups: Array  # of each component, after the scale

    @staticmethod
    def of(norm: float, scale: Array, groups: Array) -> "Metric":
        """The simplest form of these options."""
        count = len(np.unique(groups))
        if norm == 1 or 1 < count == len(groups):
            return Metric(1.0, scale, np.zeros_like(groups))
        if scale.ndim == 2 and norm == 2 and count == 1 and len(scale) > scale.shape[1]:
            return Metric(norm, np.linalg.qr(scale).R, groups[: scale.shape[1]])
        return Metric(norm, scale, groups)

    @staticmethod
    def plain(norm: float, size: int) -> "Metric":
        return Metric(norm, np.ones(size), np.zeros(size, dtype=np.int64))

    @property
    def is_diagonal(self) -> bool:
        return self.scale.ndim == 1

    @property
    def is_invertible(self) -> bool:
        return bool(len(self.scale) == self.scale.shape[-1])

    @property
    def is_ungrouped(self) -> bool:
        """Whether a single norm measures all the components that move."""
        return len(self._members) <= 1

    @property
    def fixed(self) -> Array:
        result: Array = np.isinf(np.atleast_2d(self.scale)).any(axis=0)
        return result

    @property
    def dual_norm(self) -> float:
        norm = self.norm
        return np.inf if norm == 1 else 1.0 if norm == np.inf else norm / (norm - 1)

    @property
    def reach(self) -> Array:
        """About how far a move of length 1 can change each component."""
        if self.is_diagonal:
            return 1 / self.scale
        result: Array = np.linalg.norm(self._inverse, axis=1)
        return result

    def times(self, factor: Array) -> "Metric":
        """The metric of d, where this one measures factor * d."""
        return replace(self, scale=self.scale * (np.abs(factor) if self.is_diagonal else factor))

    def fixing(self, components: Array) -> "Metric":
        """With these components fixed as well, which needs a diagonal scale."""
        if not components.any():
            return self
        return replace(self, scale=np.where(components, np.inf, self.scale))

    def lengths(self, moves: Array) -> Array:
        scaled = moves[:, self._free] * self._factors if self.is_diagonal else moves @ self.scale.T
        parts = (np.linalg.norm(scaled[:, own], self.norm, axis=1) for own in self._members)
        return np.where(moves[:, self.fixed].any(axis=1), np.inf, sum(parts, 0.0))

    def scaled(self, moves: Expr) -> Expr:
        """The moves after the scale, without the fixed components."""
        if self.is_diagonal:
            return moves[:, self._free] * self._factors
        return premultiply(self.scale, moves.T).T

    def of_moves(self, symbols: Symbols, moves: Expr) -> Expr:
        """The lengths, where the fixed components are known not to move."""
        scaled = self.scaled(moves)
        parts = (build.norm(symbols, scaled[:, own], self.norm) for own in self._members)
        return sum(parts, Expr.zeros(moves.shape[0]))

    def scaled_slopes(self, ctx: Context, slopes: Expr) -> Expr:
        """The slopes along the scaled components. A tall matrix leaves a choice of them."""
        if self.is_diagonal:
            return slopes[:, self._free] / self._factors
        if self.is_invertible:
            return premultiply(self._inverse.T, slopes.T).T
        chosen = ctx.variable(slopes.shape[0], len(self.scale))
        ctx.add(zero(premultiply(self.scale.T, chosen.T).T - slopes))
        return chosen

    def dual(self, ctx: Context, slopes: Expr) -> Expr:
        """A convex bound on the most that each slope gains over a move of length 1."""
        if not self._members:
            return Expr.zeros(slopes.shape[0])
        scaled = self.scaled_slopes(ctx, slopes)
        parts = (build.norm(ctx.symbols, scaled[:, own], self.dual_norm) for own in self._members)
        return build.maximum(ctx.symbols, *parts)

    def limit_dual(self, ctx: Context, slopes: Expr, limits: Expr) -> None:
        """Require the dual norm of each slope to be at most its limit."""
        if self.norm == 1:
            scaled = self.scaled_slopes(ctx, slopes)
            ctx.at_most_zero(Expr.side_by_side(scaled, -scaled) - limits.reshape(limits.size, 1))
        else:
            ctx.at_most_zero(self.dual(ctx, slopes) - limits)

    def steepest(self, slopes: Array) -> Array:
        """For each slope, a move of length at most 1 that gains the most. Needs an inverse."""
        scaled = (
            slopes[:, self._free] / self._factors if self.is_diagonal else slopes @ self._inverse
        )
        best, gain = np.zeros(scaled.shape), np.zeros(len(scaled))
        for own in self._members:
            way = np.zeros(scaled.shape)
            way[:, own] = _steepest(scaled[:, own], self.norm)
            is_better = (way * scaled).sum(axis=1) > gain
            best[is_better], gain[is_better] = way[is_better], (way * scaled).sum(axis=1)[is_better]
        if not self.is_diagonal:
            return np.asarray(best @ self._inverse.T)
        moves = np.zeros(slopes.shape)
        moves[:, self._free] = best / self._factors
        return moves

    @cached_property
    def _free(self) -> Array:
        return (~self.fixed).nonzero()[0]

    @cached_property
    def _factors(self) -> Array:
        result: Array = self.scale[self._free]
        return result

    @cached_property
    def _members(self) -> list[Array]:
        """The places of each group among the scaled components."""
        groups = self.groups[self._free] if self.is_diagonal else self.groups
        return [(groups == group).nonzero()[0] for group in np.unique(groups)]

    @cached_property
    def _inverse(self) -> Array:
        unit = np.abs(self.scale).max(axis=0)
        balanced = self.scale / unit
        inverse = np.linalg.inv(balanced) if self.is_invertible else np.linalg.pinv(balanced)
        result: Array = inverse / unit[:, None]
        return result


def _steepest(slopes: Array, norm: float) -> Array:
    size = np.abs(slopes) / np.abs(slopes).max(axis=1, keepdims=True).clip(1e-300)
    if norm == 1:
        way = np.sign(slopes) * (np.arange(slopes.shape[1]) == size.argmax(axis=1)[:, None])
    else:
        way = np.sign(slopes) * size ** (1 / (norm - 1))
    result: Array = way / np.linalg.norm(way, norm, axis=1, keepdims=True).clip(1e-300)
    return result
