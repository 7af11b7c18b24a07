"""The worst joint distribution, from the worst marginals and the mass of each piece of the loss."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.algebra.points import values_at
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.measures import Atoms
from droc.passes.recovery.reading import NoWitness, ReadableTrace, Reading
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class CouplingTrace(ReadableTrace):
    """`parts` has each group's term in each piece. The duals of `masses` weigh the pieces."""

    ids: Array
    scopes: list[Scope]
    parts: list[Expr]
    masses: Constraint | None

    def read(self, reading: Reading, mass: float) -> Atoms:
        weights = np.ones(1) if self.masses is None else reading.duals(self.masses).clip(0)
        weights = weights / weights.sum()
        marginals, plans = [], []
        for scope, part in zip(self.scopes, self.parts, strict=True):
            if not isinstance(atoms := reading.measure(scope, mass), Atoms):
                raise NoWitness("a marginal is not made of point masses")
            gains = values_at(reading.ctx.symbols, part, scope.ids, atoms.points)
            marginals.append(atoms)
            plans.append(_transport(atoms.weights / atoms.weights.sum(), weights, gains))
        masses, choices = _joined(plans, weights)
        points, rows = np.zeros((len(masses), len(self.ids))), {}
        for scope, atoms, choice in zip(self.scopes, marginals, choices, strict=True):
            columns = self.ids.searchsorted(scope.ids)
            points[:, columns] = atoms.points[choice]
            for key, row in atoms.rows.items():
                rows[tuple(columns[list(key)].tolist())] = row[choice]
        return Atoms(masses, points, rows=rows)


def _transport(atoms: Array, pieces: Array, gains: Array) -> Array:
    """The mass of each atom in each piece that gains the most."""
    from scipy.optimize import linprog

    count, size = gains.shape
    if size == 1:
        return atoms[:, None]
    # The unknowns are shares of the atoms, since one of next to no mass may lie far out.
    profit = atoms[:, None] * gains
    by_atom = sp.kron(sp.eye_array(count), np.ones((1, size)))
    by_piece = sp.kron(atoms[None], sp.eye_array(size))
    found = linprog(
        -profit.ravel() / (np.abs(profit).max() or 1),
        by_piece,
        pieces + 1e-10,
        by_atom,
        np.ones(count),
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not found.success:
        raise NoWitness("the marginals could not be coupled")
    return np.asarray(atoms[:, None] * found.x.reshape(count, size).clip(0))


def _joined(plans: list[Array], weights: Array) -> tuple[Array, Array]:
    """Within each piece the groups' atoms are paired in order: the masses, and each one's atoms."""
    masses, choices = [], []
    for piece in np.all([plan.sum(axis=0) > 0 for plan in plans], axis=0).nonzero()[0]:
        ends = [(sums := plan[:, piece].cumsum()) / sums[-1] for plan in plans]
        cuts = np.unique(np.concatenate([[0], *ends]))
        masses.append(weights[piece] * np.diff(cuts))
        choices.append([own.searchsorted(cuts[:-1], side="right") for own in ends])
    return np.concatenate(masses), np.hstack(choices)
