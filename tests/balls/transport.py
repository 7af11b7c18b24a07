"""Worst cases as linear programs over transport plans, and models that state them in odd units."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import droc

CENTRE, UNIT = np.array([5000.0, -0.03]), np.array([70.0, 0.002])
SAMPLES = np.array([[0.9, -0.4], [-0.7, 0.3], [0.2, 1.1]])
LABELS, WEIGHTS = np.array([1.0, -1.0, 1.0]), np.array([0.5, 0.3, 0.2])

_FUNCTIONS = {
    "max": lambda *parts: np.max(np.broadcast_arrays(*parts), axis=0),
    "pos": lambda x: np.maximum(x, 0),
    "softplus": lambda x: np.logaddexp(0, x),
    "huber": lambda x, d: np.where(abs(x) < d, x**2 / 2, d * (abs(x) - d / 2)),
    "exp": np.exp,
}


@dataclass
class Ball:
    """In the plain coordinates (a, b), and a label y if `flip` gives its scale."""

    radius: float
    norm: float = 2
    order: float = 1
    scale: list = field(default_factory=lambda: [1.0, 1.0])
    groups: list | None = None
    flip: float | None = None
    box: float = np.inf

    def costs(self, moves, flipped):
        scale = np.array(self.scale)
        with np.errstate(invalid="ignore"):
            scaled = moves @ scale.T if scale.ndim == 2 else np.where(moves == 0, 0, moves * scale)
        if self.flip is not None:
            scaled = np.column_stack([scaled, np.where(flipped, 2 * self.flip, 0)])
        groups = np.zeros(scaled.shape[1]) if self.groups is None else np.array(self.groups)
        return sum(np.linalg.norm(scaled[:, groups == g], self.norm, axis=1) for g in set(groups))

    def routes(self):
        """Each sample, with points on rays from it: also where those meet the box or the radius."""
        angles = np.linspace(0, 2 * np.pi, 240, endpoint=False)
        ways = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)
        diagonals = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / np.abs(self.scale).max(axis=0)
        if np.ndim(self.scale) == 1:
            diagonals = np.sign(diagonals) / self.scale
        ways = np.vstack([ways, diagonals])
        lengths = self.costs(ways, np.zeros(len(ways), dtype=bool))
        usable = (lengths > 0) & (lengths < np.inf)
        ways = ways[usable] / lengths[usable, None]
        reaches = [0, self.radius]
        if self.order == np.inf and self.flip is not None and 2 * self.flip < self.radius:
            reaches += [self.radius - 2 * self.flip, np.sqrt(self.radius**2 - 4 * self.flip**2)]
        elif self.order < np.inf:
            reaches += [1e7] if self.order == 1 else list(self.radius * np.arange(1, 41) / 15)
            reaches += list(np.linspace(0.1, 4, 14)) * (self.box < np.inf)
        steps = (ways[:, None] * np.array(reaches)[:, None]).reshape(-1, 2)
        for i, sample in enumerate(SAMPLES):
            points = np.unique((sample + steps).clip(-self.box, self.box), axis=0)
            for label in (LABELS[i],) if self.flip is None else (1.0, -1.0):
                costs = self.costs(points - sample, np.full(len(points), label != LABELS[i]))
                kept = costs <= (self.radius * (1 + 1e-9) if self.order == np.inf else 1e300)
                yield i, points[kept], label, costs[kept]

    def primal(self, loss, price=None):
        """The largest mean within the radius, or else net of the cost at this price."""
        gains, costs, rows = [], [], []
        for i, points, y, lengths in self.routes():
            gains.append(value_of(loss, a=points[:, 0], b=points[:, 1], y=y))
            costs.append(lengths**self.order if self.order < np.inf else 0 * lengths)
            rows.append(np.full(len(points), i))
        gains, costs, rows = map(np.concatenate, (gains, costs, rows))
        size = np.maximum(costs, 1)  # far routes carry next to no mass
        shares = sparse.csr_array((1 / size, (rows, np.arange(len(rows)))))
        budget = self.radius**self.order if self.order < np.inf else 1
        limit = (None, None) if price else ([costs / size], [budget])
        return -linprog(((price or 0) * costs - gains) / size, *limit, shares, WEIGHTS).fun

    def distance(self):
        scale, data = np.array(self.scale) / UNIT, CENTRE + UNIT * SAMPLES
        subject = "z"
        if self.flip is not None:
            subject, scale = "concat(z, [y])", np.append(scale, self.flip)
            data = np.column_stack([data, LABELS])
        options = f"norm = {self.norm}, order = {self.order}, scale = {scale.tolist()}"
        options += f", weights = {WEIGHTS.tolist()}"
        options += f", groups = {self.groups}" if self.groups else ""
        return f"wasserstein({subject}, {data.tolist()}, {options})"

    def block(self, with_ball=True):
        facts = [f"{self.distance()} <= {self.radius}"] * with_ball
        facts += ["y in rows([-1, 1])"] * (self.flip is not None)
        ends = (CENTRE + side * self.box * UNIT for side in (-1, 1))
        facts += ["{} <= z <= {}".format(*(end.tolist() for end in ends))] * (self.box < np.inf)
        return (
            f"random z[2]{', y' * (self.flip is not None)} {{ {'; '.join(facts)} }}\n"
            f"let a = (z[0] - {CENTRE[0]})/{UNIT[0]}\nlet b = (z[1] + {-CENTRE[1]})/{UNIT[1]}\n"
        )


def value_of(loss, **outcomes):
    return eval(loss.replace("^", "**"), _FUNCTIONS, outcomes) * 1.0


def solved(source, **data):
    solution = droc.solve(source=source, data=data)
    assert solution.status == "optimal", solution
    return solution
