"""Probabilities in an integrand, as unions of cells whose faces are measured from the mode."""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.ambiguity.unimodal.averages import AT_MODE_ERROR, at_mode
from droc.ambiguity.unimodal.parts import Part
from droc.ir.atom import AFFINE
from droc.ir.expr import Expr
from droc.passes.elimination.job import INDICATOR
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.conditions import Condition
from droc.passes.geometry.partition import Zone
from droc.passes.geometry.regions import quadratic_form


@dataclass(frozen=True, eq=False)
class EventTerm:
    """The term `base + gain * 1[the outcome lies in one of the cells]`, with gain >= 0."""

    base: Expr
    gain: Expr
    cells: list[Cell]


@dataclass(frozen=True, eq=False)
class Face:
    """The condition `height >= distance`, where the height is homogeneous about the mode.

    A ray enters through a face whose distance is positive, and leaves through one where negative.
    """

    height: Expr
    distance: float
    degree: int


def event_terms(part: Part, terms: Expr) -> list[EventTerm] | None:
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
        base, gain = (weight * 0.0, weight) if wanted else (weight, -weight)
        found.append(EventTerm(base, gain, cells))
    return found


def face_of(part: Part, condition: Condition) -> Face | None:
    """None unless the face is a plane, or a quadric that is centred on the mode."""
    symbols, radial, variables = part.ctx.symbols, part.radial, condition.variables
    if condition.shape == AFFINE:
        distance = at_mode(symbols, condition.g, radial).constant.item()
        return Face(distance - condition.g, distance, 1)
    form = quadratic_form(symbols, condition.g, variables)
    if form is None:
        return None
    mode = np.append(radial.mode[radial.ids.searchsorted(variables)], 1)
    form /= np.abs(form[:-1, :-1]).max()
    if np.abs(form[:-1] @ mode).max() > AT_MODE_ERROR * np.abs(mode).max():
        return None
    offsets = (symbols.expr(variables) - mode[:-1]).reshape(1, len(variables))
    height = build.quad_form(symbols, offsets, Expr.of(-form[:-1, :-1].reshape(1, -1)))
    return Face(height, float(mode @ form @ mode), 2)
