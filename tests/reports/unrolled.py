"""A SymPy counterpart with its numbers put in, as a model without random variables.

Every family is written out entry by entry, so nothing of the symbolic derivation is shared.
"""

from itertools import product

import numpy as np
import sympy as sp

from droc.ir.cones import Cone, Kind, triangle, triangle_index
from droc.symbolic import indexed as ix


class Unrolled:
    def __init__(self, program):
        self.quantities, self.names, self.lines, self.data = program.quantities, {}, [], {}
        rows = [self.row(row, at) for row in program.rows for at in grid(ix.free(*row[::2]))]
        verb = "minimize" if program.sense > 0 else "maximize"
        goal = f"{verb} sum({self.text(program.objective, {})})"
        self.source = "\n".join([*self.lines, *rows, goal])

    def name(self, symbol):
        if symbol not in self.names:
            own, name = self.quantities[symbol], f"v{len(self.names)}"
            self.names[symbol], shape = name, [ix.length(j) for j in own.shape]
            if own.value is not None:
                self.data[name] = own.value.toarray() if hasattr(own.value, "nnz") else own.value
                self.lines.append(f"param {name}{shape or ''}")
            elif own.kind == "symmetric":
                self.lines.append(f"var {name}{shape}")
                for lead in np.ndindex(*shape[:-2]):
                    matrix = f"{name}{list(lead) or ''}"
                    self.lines.append(f"{matrix} == {matrix}.T")
            else:
                self.lines.append(
                    f"var {name}{shape or ''} {own.kind.replace('nonnegative', '>= 0')}"
                )
        return self.names[symbol]

    def row(self, row, at):
        left, cone = self.text(row.left, at), row.relation
        if cone in ("<<", ">>"):
            gap = f"({left} - {self.text(row.right, at)})"
            return f"{gap} == {gap}.T; {gap} + {gap}.T {cone} 0"
        if not isinstance(cone, Cone):
            return f"{left} {cone} {self.text(row.right, at)}"
        name = f"k{len(self.lines)}"
        self.lines.append(f"let {name} = reshape({left}, [{cone.count}, {cone.width}])")
        a, b, c = (f"{name}[:, {k}]" for k in range(3))
        if cone.kind is Kind.PSD:
            weights, index = (
                triangle(cone.size)[2].tolist(),
                triangle_index(cone.size).ravel().tolist(),
            )
            matrix = f"reshape(({name}[i]/{weights})[{index}], [{cone.size}, {cone.size}])"
            return f"{matrix} >> 0 for i in range({cone.count})"
        if cone.kind is Kind.POWER:
            top, parts = sp.nsimplify(cone.alpha, tolerance=1e-9, rational=True).as_numer_denom()
            factors = ", ".join([f"{a}[i]"] * top + [f"{b}[i]"] * (parts - top))
            return f"abs({c}[i]) <= geo_mean([{factors}]) for i in range({cone.count})"
        if cone.kind is Kind.ROTATED:
            vector = f"concat([{a}[i] - {b}[i]], sqrt(2)*{name}[i, 2:])"
            return f"norm({vector}) <= {a}[i] + {b}[i] for i in range({cone.count})"
        if cone.kind is Kind.EXPONENTIAL:
            return f"rel_entr({b}, {c}) <= -{a}"
        return f"norm({name}[:, 1:], axis = 1) <= {a}"

    def varies(self, formula):
        return any(self.quantities[s].value is None for s in formula.atoms(sp.Symbol))

    def text(self, f, at):
        def each(body, j):
            return [self.text(body, at | own) for own in grid([j])]

        kind, args = f.func.__name__, f.args
        if f.is_Number:
            return "inf" if f == sp.oo else f"({float(f)!r})"
        if kind == "Index":
            return str(at[f])
        if f.is_symbol:
            places = ", ".join(f"{self.text(j, at)} - 1" for j in ix.subscripts(f))
            return self.name(ix.symbol_of(f)) + (f"[{places}]" if places else "")
        if kind == "Total" and (root := self.root(f, at)):
            return f"{root}^2"
        if kind == "Total":
            return f"({' + '.join(each(*args))})"
        if kind in ("Largest", "Norm"):
            order = f", {self.text(args[2], at)}" if kind == "Norm" else ""
            return f"{'norm' if order else 'max'}([{', '.join(each(*args[:2]))}]{order})"
        if kind == "Matrix":
            body, j, k, *border = args
            rows = [[self.text(body, at | a | b) for b in grid([k])] for a in grid([j])]
            if border:
                side = each(border[0], j)
                rows = [[*row, end] for row, end in zip(rows, side, strict=True)]
                rows.append([*side, self.text(border[1], at)])
            return str(rows).replace("'", "")
        if kind == "Times":
            size = self.quantities[args[0]].value.shape[1]
            return f"({self.name(args[0])} @ reshape({self.name(args[1])}, [{size}]))"
        if (f.is_Mul or f.is_Pow) and self.varies(f) and (found := self.perspective(f, at)):
            return found
        parts = [self.text(arg, at) for arg in args]
        if kind == "Delta":
            return f"pos(1 - abs({parts[0]} - {parts[1]}))"
        joint = {"Add": " + ", "Mul": "*", "Pow": "^"}.get(kind)
        return f"({joint.join(parts)})" if joint else f"{kind}({', '.join(parts)})"

    def perspective(self, f, at):
        """Convex products of variables, in the functions that the language has for them."""
        factors = [a for a in sp.Mul.make_args(f) if self.varies(a)]
        rest = (
            self.text(sp.Mul(*(a for a in sp.Mul.make_args(f) if a not in factors)), at)
            if f.is_Mul
            else "1"
        )
        if len(factors) == 1 and factors[0].is_Pow and factors[0].exp == sp.S.Half:
            inner = factors[0].base
            if inner.is_Mul and len(inner.args) == 2 and all(map(self.varies, inner.args)):
                return f"{rest}*geo_mean([{', '.join(self.text(a, at) for a in inner.args)}])"
            if self.varies(inner) and inner.has(ix.Total) and (root := self.root(inner, at)):
                return f"{rest}*{root}"
        for a, b in (factors, factors[::-1]) if len(factors) == 2 else ():
            if a.func == ix.Total:
                return f"{rest}*{self.text(ix.Total(a.args[0] * b, a.args[1]), at)}"
            if a.func == sp.exp:
                bound, x = f"e{len(self.lines)}", self.text(sp.cancel(a.args[0] * b), at)
                self.lines += [f"var {bound}", f"rel_entr({self.text(b, at)}, {bound}) <= -{x}"]
                return f"{rest}*{bound}"
            if a.func == sp.log:
                return f"{rest}*rel_entr({self.text(b, at)}, {self.text(b / a.args[0], at)})"
            if a.is_Pow and a.exp == 2 and b.is_Pow and b.exp == -1:
                return f"{rest}*quad_over_lin({self.text(a.base, at)}, {self.text(b.base, at)})"
        return None

    def root(self, quadratic, at):
        """The square root of a sum of products, as a norm."""
        scale, outer = quadratic.as_independent(ix.Total, as_Add=False)
        body, j = outer.args
        for inner in sp.Mul.make_args(body):
            for matrix in sp.Mul.make_args(inner.args[0]) if inner.func == ix.Total else ():
                k = inner.args[1]
                if (
                    ix.subscripts(matrix) == (j, k)
                    and self.varies(body / inner)
                    and self.varies(inner)
                ):
                    a = [self.text(body / inner, at | own) for own in grid([j])]
                    assert a == [self.text(inner.args[0] / matrix, at | own) for own in grid([k])]
                    root = f"sqrtm({self.text(scale, at)}*{self.name(ix.symbol_of(matrix))})"
                    return f"norm({root} @ [{', '.join(a)}])"
        return None


def grid(indices):
    sizes = (range(1, ix.length(j) + 1) for j in indices)
    return [dict(zip(indices, at, strict=True)) for at in product(*sizes)]
