"""Centring and scaling the unknowns of a set, which come in the units of what they bound."""

from dataclasses import replace

import numpy as np

from droc.algebra.graph import footprint
from droc.algebra.substitution import substitute
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by, max_by, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import Symbols
from droc.passes.standardise.means import about_means_only
from droc.passes.standardise.units import HARMLESS, guess


class UnknownUnits:
    """Guessed from the facts about unknowns alone, and completed from all the facts later."""

    def __init__(self, symbols: Symbols, root: Regime) -> None:
        self.symbols, self.root = symbols, root
        declared = (unknown for regime in root.walk() for unknown in regime.unknowns.values())
        self.ids = Expr.concat(list(declared)).symbols()
        self.centre = self.size = np.zeros(0)
        if len(self.ids):
            own = [fact for fact in self._facts() if self._is_own(fact)]
            with np.errstate(all="ignore"):
                self.centre, self.size = guess(symbols, self.ids, Regime(root.span, support=own))
            self._size_from(own)

    def typical(self, regime: Regime) -> Regime:
        """The regime with typical values for its unknowns, to guess the outcomes' units from."""
        if not len(self.ids):
            return regime
        large = np.abs(np.nan_to_num(self.centre)) + np.nan_to_num(self.size)
        symbols, moments = self.symbols, []
        for fact in regime.moments:
            values = self.centre if about_means_only(self.symbols, fact) else large
            known = ~np.isnan(values)
            if not self._is_own(fact) and fact.cone.kind in (Kind.ZERO, Kind.NONNEGATIVE, Kind.PSD):
                terms = fact.expr.right
                linear = fact.expr.select(symbols.is_op(terms, E) | (symbols.owner[terms] < 0))
                expr = substitute(symbols, linear, self.ids[known], Expr.of(values[known]))
                moments.append(replace(fact, expr=expr))
        return replace(regime, moments=moments, regimes=[self.typical(r) for r in regime.regimes])

    def apply(self) -> None:
        """Restate the facts, which are in standardised outcomes by now."""
        if not len(self.ids):
            return
        self._centre_from_means()
        centre = np.nan_to_num(self.centre)
        centred = [replace(f, expr=self._moved(f.expr, centre, 1.0)) for f in self._facts()]
        self._size_from(centred, afresh=True)
        size = np.where(np.isnan(self.size), 1.0, self.size)
        scale = np.where(
            np.abs(np.log(size)) > np.log(HARMLESS), np.exp2(np.round(np.log2(size))), 1.0
        )
        centre = np.where(np.abs(centre) > HARMLESS * size, centre, 0.0)
        if not centre.any() and (scale == 1).all():
            return
        for regime in self.root.walk():
            for fact in regime.moments:
                fact.expr = self._moved(fact.expr, centre, scale)
            regime.unknowns = {
                name: self._moved(u, centre, scale) for name, u in regime.unknowns.items()
            }
            regime.weight = regime.weight and self._moved(regime.weight, centre, scale)

    def _facts(self) -> list[Constraint]:
        return [fact for regime in self.root.walk() for fact in regime.moments]

    def _is_own(self, fact: Constraint) -> bool:
        return bool((positions(self.ids, footprint(self.symbols, fact.expr)[1]) >= 0).all())

    def _moved(self, expr: Expr, centre: Array, scale: Array | float) -> Expr:
        return substitute(
            self.symbols, expr, self.ids, self.symbols.expr(self.ids) * scale + centre
        )

    def _centre_from_means(self) -> None:
        """An unknown that equals a mean lies where the outcomes are centred."""
        for fact in self._facts():
            if fact.cone.kind is Kind.ZERO and about_means_only(self.symbols, fact):
                expr, at = fact.expr, positions(self.ids, fact.expr.right)
                with_mean = any_by(expr.row, self.symbols.is_op(expr.right, E), expr.size)
                has_one = np.bincount(expr.row, at >= 0, expr.size) == 1
                alone = (at >= 0) & (with_mean & has_one)[expr.row]
                self.centre[at[alone]] = -expr.constant[expr.row[alone]] / expr.val[alone]

    def _size_from(self, facts: list[Constraint], afresh: bool = False) -> None:
        """An unknown is about as large as the rest of a row in which it stands.

        With `afresh`, a row with a mean overrules a larger guess, such as half of a loose bound.
        """
        rows = Expr.concat([fact.expr for fact in facts])
        at, row = positions(self.ids, rows.right), rows.row
        is_mean = self.symbols.is_op(rows.right, E)
        rest = max_by(row, np.abs(rows.val) * (is_mean | (rows.key == 0)), rows.size)
        found = np.full((2, len(self.ids)), np.nan)
        for sizes, usable in zip(found, (any_by(row, is_mean, rows.size), rest > 0), strict=True):
            terms = (at >= 0) & usable[row]
            np.fmin.at(sizes, at[terms], rest[row[terms]] / np.abs(rows.val[terms]))
        self.size = np.where(np.isnan(self.size), found[1], self.size)
        if afresh:
            self.size = np.where(np.isnan(found[0]), self.size, found[0])
