"""Worst cases in SymPy, by Lagrangian duality and convex conjugates.

Facts about the distribution get multipliers, which leaves a constraint for all outcomes. That is
split at each maximum, its concave terms are written as minima of affine ones, and the coefficient
of each outcome must vanish (Ben-Tal, den Hertog and Vial, Deriving robust counterparts of nonlinear
uncertain inequalities).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from droc.symbolic import indexed as ix
from droc.symbolic.ambiguity import CONJUGATES, AmbiguitySet, Fact
from droc.symbolic.indexed import Declined, Formula, Quantity, free, fresh, require, terms, total

Indices = tuple[Formula, ...]
_MOST_PIECES = 12  # that are written out, and maxima in a sum


class Row(NamedTuple):
    """A constraint for each value of its free indices. The relation may also be `>>` or a cone."""

    left: Formula
    relation: Formula
    right: Formula


class Lagrangian:
    """Bounds on the worst cases over one set, which minimising under `rows` makes tight."""

    def __init__(self, quantities: ix.Quantities, facts: AmbiguitySet, rows: list[Row]) -> None:
        self.quantities, self.facts, self.rows = quantities, facts, rows
        self.symbols = facts.symbols
        self.pieces = 0

    def variable(self, letter: str, indices: Indices, meaning: str, kind: str = "") -> Formula:
        symbol = self.quantities.add(Quantity(letter, indices, meaning, None, True, kind))
        return ix.entry(symbol, *indices)

    def level(self, bounds: list[Formula], family: Indices, meaning: str) -> Formula:
        level = self.variable("s", family, meaning)
        self.rows += [Row(level, ">=", bound) for bound in bounds]
        return level

    def bounds(self, formula: Formula) -> list[Formula]:
        """The worst case is the largest of these, over any indices that they add."""
        facts = self.facts
        if formula.has(ix.Mean, ix.CVaR):
            require(
                not facts.relaxed or not any(p.has(*self.symbols) for p in formula.atoms(sp.Pow))
            )
            try:
                return [self._chebyshev(formula)]
            except Declined:
                return [self._expectation(formula, free(formula))]
        require(facts.full_support)
        if facts.scenarios:
            return [self._at_scenario(formula, *fresh(facts.scenarios.shape[0]))]
        return list(self._for_all(formula))

    def _chebyshev(self, formula: Formula) -> Formula:
        """One CVaR of an affine loss under a mean and a covariance (El Ghaoui, Oks and Oustry)."""
        facts, found = self.facts, list(terms(formula, self.symbols))
        require(len(facts.outcomes) == len(facts.means) == 1 and facts.has_two_moments)
        tails = [term for term in found if term.core != 1 and term.core.func != ix.Mean]
        require(len(tails) == 1 and tails[0].core.func == ix.CVaR and not tails[0].indices)
        (loss, eps), ((z, mean),) = tails[0].core.args, facts.means.items()
        require(self.quantities.sign(tails[0].weight) > 0 and ix.is_affine(loss, self.symbols))
        if facts.covariances:
            vector, matrix, _ = facts.covariances[0]
            require(ix.lengths(vector.shape) == ix.lengths(ix.subscripts(z)))
            require(vector.at(*ix.subscripts(z)) == z - mean)
            j, k = fresh(*vector.shape * 2)
            a, b = (self._coefficient(loss, z.base[i]) for i in (j, k))
            spread = sp.sqrt(total(a * total(matrix.at(j, k) * b, k), j))
        else:
            left, right = facts.moments[1][2:]
            require(z.is_Symbol and left == ix.Mean((z - mean) ** 2) and not free(right))
            require(self.quantities.is_data(right) and not facts.moments[1].equality)
            spread = sp.sqrt(right) * ix.Abs(self._coefficient(loss, z))
        means = (t.of(t.core if t.core == 1 else facts.mean_of(t.core.args[0])) for t in found)
        return sp.Add(*means) + tails[0].of(sp.sqrt((1 - eps) / eps) * spread)

    def _expectation(self, formula: Formula, family: Indices) -> Formula:
        facts = self.facts
        formula = self._without_risk(formula, family)
        formula += sum(self._priced(fact, family, "lambda") for fact in facts.moments)
        for vector, matrix, text in facts.covariances:
            j, k = fresh(*matrix.shape)
            price = self.variable("Lambda", (*family, j, k), f"multiplier of {text}", "symmetric")
            formula += total(price * matrix.at(j, k), j, k)
            formula -= ix.Mean(ix.Quadratic(price, j, k, vector.at(j)))
        (i,) = fresh(facts.scenarios.shape[0]) if facts.scenarios else (None,)
        certain = integrand = sp.S.Zero
        for term in self._linearised(formula, family):
            if term.core == 1:
                certain += term.of(1)
            else:
                require(
                    term.core.func == ix.Mean
                    and not term.core.args[0].has(ix.Mean, ix.CVaR, ix.Chance)
                )
                integrand += term.of(
                    self._at_scenario(term.core.args[0], i) if i else term.core.args[0]
                )
        if facts.weights:
            return certain + total(facts.weights.at(i) * integrand, i)
        if ball := facts.wasserstein:
            price = self.variable("lambda", family, f"multiplier of {ball.text}", "nonnegative")
            bounds = list(self._for_all(integrand - price * ball.distance))
            level = self.level(
                bounds, (*family, ball.sample), "worst loss from each sample, net of transport"
            )
            return certain + ball.radius * price + total(ball.weight * level, ball.sample)
        for ball in facts.divergences:
            price = self.variable("lambda", family, f"multiplier of {ball.text}", "nonnegative")
            slope = self.variable("w", (*family, i), f"argument of the conjugate in {ball.text}")
            conjugate, limited = CONJUGATES[ball.distance](slope, price)
            self.rows += [] if limited is None else [Row(limited, "<=", price)]
            fixed, varying = conjugate.as_independent(slope, as_Add=True)  # the weights sum to 1
            weight = ball.weight.xreplace({ball.sample: i})
            certain += ball.radius * price + fixed + total(weight * varying, i)
            integrand -= slope
        bounds = [integrand] if i else list(self._for_all(integrand))
        return certain + self.level(bounds, family, "multiplier of the total probability of 1")

    def _without_risk(self, formula: Formula, family: Indices) -> Formula:
        """A risk measure is a minimum of means, which changes places with the supremum."""
        result = sp.S.Zero
        for term in terms(formula, self.symbols):
            core, indices = term.core, (*family, *term.indices)
            if core.func in (ix.CVaR, ix.Least):
                require(self.quantities.sign(term.weight) > 0)
            if core.func == ix.CVaR:
                t = self.variable("tau", indices, "threshold of a CVaR")
                core = t + ix.Mean(ix.Max(core.args[0] - t, 0)) / core.args[1]
            elif core.func == ix.Least:
                role = ("scale", "nonnegative") if core.args[2] else ("threshold", "")
                t = self.variable("tau", indices, f"{role[0]} of a risk measure", role[1])
                core = self._without_risk(core.args[0].xreplace({core.args[1]: t}), indices)
            result += term.of(core)
        return result

    def _at_scenario(self, formula: Formula, i: Formula) -> Formula:
        (z,), points = self.facts.outcomes, self.facts.scenarios
        assert points is not None
        return ix.substituted(formula, z, points.at(i, *ix.subscripts(z))).xreplace(
            {self.facts.row: i}
        )

    def _priced(self, fact: Fact, family: Indices, letter: str) -> Formula:
        """The fact's term in the Lagrangian. A ball gives its support function, a dual norm."""
        left, right, own = fact.left, fact.right, free(fact.left, fact.right)
        if (
            left.is_Pow
            and left.exp == 2
            and left.base.func == ix.Norm
            and not right.has(*self.symbols)
        ):
            left, right = left.base, sp.sqrt(right)
        if left.func in (ix.Norm, ix.Abs) and not fact.equality and not right.has(*self.symbols):
            pairing, norm = self._dual(left, (*family, *own), f"multiplier of {fact.text}")
            return total(right * norm, *own) - total(pairing, *own)
        kind = "" if fact.equality else "nonnegative"
        price = self.variable(letter, (*family, *own), f"multiplier of {fact.text}", kind)
        return total(price * (right - left), *own)

    def _dual(self, core: Formula, indices: Indices, meaning: str) -> tuple[Formula, Formula]:
        """For the norm of a vector a, or the size of a number: w'a and the dual norm of a new w."""
        w = self.variable("w", (*indices, *ix.bound_by(core)), meaning)
        if core.func != ix.Norm:
            return w * core.args[0], ix.Abs(w)
        a, j, p = core.args
        return total(w * a, j), ix.Norm(w, j, sp.oo if p == 1 else 1 / (1 - 1 / p))

    def _linearised(self, formula: Formula, family: Indices) -> Iterator[ix.Term]:
        """Each concave term becomes a minimum of affine ones, over new variables."""
        for term in terms(formula, self.symbols):
            core, indices = term.core, (*family, *term.indices)
            if core == 1 or core.is_symbol or core.func == ix.Mean:
                yield term
                continue
            sign, pieces = _pieces(core)
            weight = -sign * term.weight
            require(self.quantities.sign(weight) > 0)
            meaning = "dual variable of a concave term in the outcomes"
            if core.func in (ix.Norm, ix.Abs):
                pairing, norm = self._dual(core, indices, meaning)
                self.rows.append(Row(norm, "<=", weight))
                affine = -pairing
            elif core.func in (ix.Max, ix.Min):
                shares = [self.variable("w", indices, meaning, "nonnegative") for _ in pieces[1:]]
                self.rows.append(Row(sp.Add(*shares), "<=", weight))
                affine = -weight * pieces[-1] - sum(
                    w * (a - pieces[-1]) for w, a in zip(shares, pieces, strict=False)
                )
            elif core.is_Pow and core.exp == 2:
                is_norm = core.base.func == ix.Norm
                pairing, norm = self._dual(
                    core.base if is_norm else ix.Abs(core.base), indices, meaning
                )
                affine = (norm if is_norm else norm.args[0]) ** 2 / (4 * weight) - pairing
            else:
                require(core.func == ix.Quadratic and weight == 1)
                matrix, j, k, a = core.args
                w = self.variable("w", (*indices, j), "dual variable of a quadratic term")
                corner = self.variable("t", indices, "largest value of a concave quadratic")
                self.rows.append(Row(ix.Matrix(matrix, j, k, w / 2, corner), ">>", sp.S.Zero))
                affine = corner - total(w * a, j)
            yield from self._linearised(total(affine, *term.indices), family)

    def _coefficient(self, formula: Formula, z: Formula) -> Formula:
        found = sp.S.Zero
        for term in terms(formula, self.symbols):
            if ix.symbol_of(term.core) == ix.symbol_of(z):
                found += term.of(sp.Mul(*map(ix.Delta, ix.subscripts(z), ix.subscripts(term.core))))
        require(ix.is_affine(found, self.quantities.variables))  # else the program is not convex
        return found

    def _for_all(self, formula: Formula) -> Iterator[Formula]:
        found = list(terms(formula, self.symbols))
        for term in found:
            sign, pieces = _pieces(term.core)
            if pieces and self.quantities.sign(sign * term.weight) > 0:
                if term.indices:
                    pieces = [self._choice(pieces, term.indices)]
                rest = sp.Add(*(other.of(other.core) for other in found if other is not term))
                for piece in pieces:
                    yield from self._for_all(rest + term.of(sign * piece))
                return
        self.pieces += 1
        require(self.pieces <= _MOST_PIECES)
        family, known, start = free(formula), len(self.quantities), len(self.rows)
        formula += sum(self._priced(fact, family, "gamma") for fact in self.facts.supports)
        affine = list(self._linearised(formula, family))
        require(not any(term.core.func == ix.Mean for term in affine))
        bound = sp.Add(*(term.of(1) for term in affine if term.core == 1))
        formula = sp.Add(*(term.of(term.core) for term in affine))
        duals = [s for s in list(self.quantities)[known:] if not self.quantities[s].kind]
        slopes = [self._coefficient(formula, z) for z in self.facts.outcomes]
        while slopes:
            slope = slopes.pop()
            if solved := self._solved(slope, duals):
                bound, *slopes = (ix.substituted(f, *solved) for f in (bound, *slopes))
                self.rows[start:] = [
                    row._replace(left=ix.substituted(row.left, *solved))
                    for row in self.rows[start:]
                ]
            elif slope != 0:
                self.rows.append(Row(slope, "==", sp.S.Zero))
        yield bound

    def _choice(self, pieces: list[Formula], indices: Indices) -> Formula:
        """A sum of n maxima of two pieces is the largest of 2^n sums, which a new index counts."""
        require(len(pieces) == 2 and len(indices) == 1 and ix.length(indices[0]) <= _MOST_PIECES)
        k, n = self.quantities.index(2 ** indices[0].args[1]), ix.length(indices[0])
        table = np.arange(2**n)[:, None] >> np.arange(n) & 1
        rows = Quantity("B", (k, *indices), "each row of zeros and ones", table, generated=True)
        chosen = ix.entry(self.quantities.add(rows), k, *indices)
        return chosen * pieces[0] + (1 - chosen) * pieces[1]

    def _solved(self, slope: Formula, duals: list[Formula]) -> tuple[Formula, Formula] | None:
        """A dual variable that `slope == 0` defines, and its value."""
        for dual in duals:
            own = [term for term in terms(slope, [dual]) if term.core != 1]
            if len(own) != 1 or own[0].indices or not own[0].core.is_symbol:
                continue
            weight, w, _ = own[0]
            at, family = ix.subscripts(w), free(slope)
            is_whole = len(at) == len(family) and {*at} == {*family}
            is_plain = not weight.has(ix.Delta, ix.Total)
            if is_whole and is_plain and self.quantities.evaluate(weight).all():
                rest = (term.of(1) for term in terms(slope, [dual]) if term.core == 1)
                return w, -sp.Add(*rest) / weight
        return None


def _pieces(core: Formula) -> tuple[int, list[Formula]]:
    """The core as a sign times the largest of some pieces; none if it is no maximum."""
    if core.func == ix.Largest:
        return 1, [core.args[0].xreplace({core.args[1]: fresh(core.args[1])[0]})]
    if core.func == ix.Abs:
        return 1, [core.args[0], -core.args[0]]
    if core.func == ix.Min:
        return -1, [-a for a in core.args]
    return 1, list(core.args) if core.func == ix.Max else []
