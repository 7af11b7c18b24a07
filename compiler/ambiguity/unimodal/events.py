"""Events as seen from the mode: the cells that nature wants to reach, and their walls."""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.algebra.functions import AFFINE
from droc.ambiguity.unimodal.averages import AT_MODE_ERROR, at_mode
from droc.ambiguity.unimodal.parts import Part
from droc.ir.expr import Expr
from droc.passes.elimination.job import INDICATOR
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.conditions import Condition
from droc.passes.geometry.partition import Zone
from droc.passes.geometry.regions import quadratic_form


@dataclass(frozen=True, eq=False)
class Prize:
    """The term `base + gain * 1[the outcome lies in one of the cells]`, with gain >= 0."""

    base: Expr
    gain: Expr
    cells: list[Cell]


@dataclass(frozen=True, eq=False)
class Wall:
    """The condition `height >= distance`, where the height is homogeneous about the mode.

    A ray enters through a wall whose distance is positive, and leaves through one where negative.
    """

    height: Expr
    distance: float
    degree: int


def prizes_of(part: Part, terms: Expr) -> list[Prize] | None:
    """None unless each term is a probability whose weight has a known sign."""
    read, found = part.terms(terms), []
    if (read.role != INDICATOR).any() or not read.sign.all():
        return None
    for k, symbol in enumerate(read.symbol.tolist()):
        atom = part.ctx.symbols.atom_of(symbol).restricted(np.array([symbol]))
        g, payoff = atom.args
        if not payoff.is_constant:
            return None
        weight = read.coefficient.part(k, k + 1) * payoff.constant.item()
        wanted = bool(read.sign[k] * payoff.constant.item() > 0)
        cells = Zone(part.cells, atom.param, g[0]).where(wanted)
        found.append(
            Prize(weight * 0.0, weight, cells) if wanted else Prize(weight, -weight, cells)
        )
    return found


def wall_of(part: Part, condition: Condition) -> Wall | None:
    """None unless the wall is a plane, or a quadric that is centred on the mode."""
    symbols, radial, variables = part.ctx.symbols, part.radial, condition.variables
    if condition.shape == AFFINE:
        distance = at_mode(symbols, condition.g, radial).constant.item()
        return Wall(distance - condition.g, distance, 1)
    form = quadratic_form(symbols, condition.g, variables)
    if form is None:
        return None
    mode = np.append(radial.mode[radial.ids.searchsorted(variables)], 1)
    form /= np.abs(form[:-1, :-1]).max()
    if np.abs(form[:-1] @ mode).max() > AT_MODE_ERROR * np.abs(mode).max():
        return None
    offsets = (symbols.expr(variables) - mode[:-1]).reshape(1, len(variables))
    height = build.quad_form(symbols, offsets, Expr.of(-form[:-1, :-1].reshape(1, -1)))
    return Wall(height, float(mode @ form @ mode), 2)
