"""A robust counterpart in LaTeX, with vectors in place of indices where that is shorter."""

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, count, product

import sympy as sp
from sympy.printing.latex import LatexPrinter

from droc.ir.cones import Cone, Kind
from droc.reports.latex import GREEK, prose
from droc.symbolic import indexed as ix
from droc.symbolic.counterpart import Counterpart, Times
from droc.symbolic.indexed import Declined, Formula, Quantity, free, require
from droc.symbolic.lagrangian import Row

_WIDTH = 66  # of a line, in visible characters
_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", ">>": r"\succeq", "<<": r"\preceq"}
_DOMAINS = {
    "": r"\mathbb{R}",
    "nonnegative": r"\mathbb{R}_+",
    "integer": r"\mathbb{Z}",
    "binary": r"\{0, 1\}",
}
_CONES = {
    Kind.SECOND_ORDER: (r"\mathcal{{Q}}^{{{0.size}}}", r"$(t, v)$ with $\|v\|_2 \le t$"),
    Kind.ROTATED: (
        r"\mathcal{{Q}}_{{\mathrm{{r}}}}^{{{0.size}}}",
        r"$(s, t, v)$ with $v^\top v \le 2st$ and $s, t \ge 0$",
    ),
    Kind.EXPONENTIAL: (
        r"\mathcal{{K}}_{{\exp}}",
        r"the closure of $(r, s, t)$ with $s e^{r/s} \le t$ and $s > 0$",
    ),
    Kind.POWER: (
        r"\mathcal{{P}}_{{{0.alpha:.12g}}}",
        r"$(r, s, t)$ with $|t| \le r^a s^{1 - a}$, for the subscript $a$",
    ),
    Kind.PSD: (
        r"\mathcal{{S}}_+^{{{0.size}}}",
        r"semidefinite matrices: the upper triangle by columns, times $\sqrt{2}$ off the diagonal",
    ),
}
_CONVENTIONS = (
    r"Indices start at 1, the row $M_i$ of a matrix is a column vector, $\circ$ multiplies entry "
    r"by entry, and $[i = j]$ is 1 or 0. The form rests on the signs that the data have."
)
_Text = sp.Function("Text")  # LaTeX, as the name of a symbol


def section(program: Counterpart) -> str:
    printer = _Printer(program)
    verb = "minimise" if program.sense > 0 else "maximise"
    lines = [rf"\text{{{verb}}} \quad & {_broken(printer.summands(program.objective))}"]
    rows = [*dict.fromkeys(map(printer.row, program.rows))]
    domains: dict[str, list[str]] = {}
    for name, own in printer.used:
        if own.value is None:
            domains.setdefault(printer.domain(own), []).append(f"{name},")
    parts = [
        text
        for domain, (*first, last) in domains.items()
        for text in (*first, rf"{last[:-1]} \in {domain}, \quad")
    ]
    rows += [_broken(parts, "").removesuffix(r", \quad")] * bool(parts)
    lines += [r"\text{subject to} \quad " * (not k) + f"& {row}" for k, row in enumerate(rows)]
    notes = [_CONVENTIONS, *map(prose, program.notes)]
    display = "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"
    return "\n\n".join(
        [r"\section*{Robust counterpart}", display, " ".join(notes), *_legend(printer, program)]
    )


def _legend(printer: "_Printer", program: Counterpart) -> Iterator[str]:
    items: dict[str, list[str]] = {}
    for name, own in printer.used:
        if own.value is not None and not own.shape:
            name += f" = {float(own.value):.12g}" if own.meaning == "" else ""
        elif own.value is not None:
            name += rf" \in {printer.domain(own)}"
        items.setdefault(prose(own.meaning) or "data", []).append(f"${name}$")
    for cone in dict.fromkeys(
        row.relation.times(1) for row in program.rows if isinstance(row.relation, Cone)
    ):
        items.setdefault(_CONES[cone.kind][1], []).append(f"${_CONES[cone.kind][0].format(cone)}$")
    return (rf"\hangindent=2em {', '.join(names)}: {meaning}." for meaning, names in items.items())


def _broken(parts: list[str], indent: str = r"\qquad {}") -> str:
    lines = [""]
    for part in parts:
        is_full = lines[-1] and _width(lines[-1] + part) > _WIDTH
        lines += [""] * bool(is_full)
        lines[-1] += f" {part}"
    return f" \\\\\n& {indent}".join(lines).strip()


def _width(text: str) -> int:
    text = re.sub(r"\\(left|right|textit|frac|mathbb|top)|_\{[^{}]*=1\}", "", text)
    return len(re.sub(r"[{}_^ ]", "", re.sub(r"\\[a-zA-Z]+", "x", text)))


def _letter(name: str) -> str:
    if name in GREEK.split():
        return "\\" + name
    return (
        name
        if len(name) == 1 and name.isascii() and name.isalpha()
        else rf"\textit{{{prose(name)}}}"
    )


class _Printer(LatexPrinter):  # type: ignore[misc]
    def __init__(self, program: Counterpart) -> None:
        super().__init__()
        self.quantities = quantities = program.quantities
        sides = (side for row in program.rows for side in (row.left, row.right))
        formulas = sp.Tuple(program.objective, *sides)
        used = formulas.atoms(sp.Symbol)
        used |= sp.Tuple(*(j for symbol in used for j in quantities[symbol].shape)).atoms(sp.Symbol)
        own = {symbol: quantity for symbol, quantity in quantities.items() if symbol in used}
        taken = {prose(q.name) for q in own.values() if not q.generated}
        taken |= {
            greek for greek in GREEK.split() if any(f"{{\\{greek}}}" in name for name in taken)
        }
        stems = {
            s: rf"\tilde{{{_letter(q.name)}}}"
            if q.generated and q.name in taken
            else _letter(q.name)
            for s, q in own.items()
        }
        repeats, numbers = Counter(stems.values()), {stem: count(1) for stem in stems.values()}
        self.names = {
            s: stem + (f"^{{({next(numbers[stem])})}}" if repeats[stem] > 1 else "")
            for s, stem in stems.items()
        }
        self.used = [(self.names[symbol], quantity) for symbol, quantity in own.items()]
        self.alphabet = [letter for letter in "ijklmpqh" if letter not in taken]
        self.letters: dict[Formula, str] = {}

    def row(self, row: Row) -> str:
        self.letters = {}
        family = free(row.left, row.right)
        ranges = [rf"{self._bind(j)} = 1, \dots, {self._print(j.args[1])}" for j in family]
        parts = self.summands(row.left)
        if isinstance(cone := row.relation, Cone):
            name = _CONES[cone.kind][0].format(cone)
            parts.append(rf"\in ({name})^{{{cone.count}}}" if cone.count > 1 else rf"\in {name}")
        else:
            first, *others = self.summands(row.right)
            parts += [f"{_RELATIONS[row.relation]} {first}", *others]
        return _broken(parts + [r"\qquad " + r", \; ".join(ranges)] * bool(ranges))

    def domain(self, own: Quantity) -> str:
        sizes = [self.parenthesize(j.args[1], 50) for j in own.shape]
        name = _DOMAINS.get(own.kind, "")
        if own.kind == "symmetric":
            name, sizes = rf"\mathbb{{S}}^{{{sizes[-1]}}}", sizes[:-2]
            name = f"({name})" if sizes else name
        return name + ("^{" + r" \times ".join(sizes) + "}") * bool(sizes)

    def summands(self, formula: Formula) -> list[str]:
        """Each with its sign. Those that are added come first, and numbers last."""

        def place(term: tuple[bool, Formula]) -> tuple[bool, bool, list[str]]:
            ages = [s.name[-6:] for s in term[1].atoms(sp.Symbol) if s in self.names]
            return term[0], not ages, sorted(ages, reverse=True)

        ordered = sorted(map(_signed, sp.Add.make_args(formula)), key=place)
        parts = [f"{'-' if minus else '+'} {self._factor(size)}" for minus, size in ordered]
        return [parts[0].removeprefix("+ "), *parts[1:]]

    def _bind(self, j: Formula) -> str:
        letters = chain(self.alphabet, (f"i_{{{k}}}" for k in count(1)))
        self.letters[j] = next(letter for letter in letters if letter not in self.letters.values())
        return self.letters[j]

    def _over(self, form: str, body: Formula, j: Formula) -> str:
        outer = dict(self.letters)
        text = form.format(
            self._bind(j), self._print(j.args[1]), self._factor(body), self._print(body)
        )
        self.letters = outer
        return text

    def _factor(self, formula: Formula) -> str:
        text = self._print(formula)
        return rf"\left({text}\right)" if formula.is_Add or text.startswith("-") else str(text)

    def _is_whole(self, formula: Formula, *indices: Formula) -> bool:
        """Whether it is an entry whose last axes these indices run over in full."""
        at, count = ix.subscripts(formula), len(indices)
        if at[-count:] != indices or {*indices} & {*free(*at[:-count])}:
            return False
        return ix.lengths(self.quantities[formula.base.label].shape[-count:]) == ix.lengths(indices)

    def _vector(self, formula: Formula, j: Formula) -> Formula:
        """The vector of these entries, without its index."""
        if j not in free(formula):
            return formula * _Text(sp.Symbol(r"\mathbf{1}"))
        if self._is_whole(formula, j):
            return _Text(ix.entry(formula.base.label, *formula.indices[:-1]))
        if formula.is_Add:
            return sp.Add(*(self._vector(term, j) for term in formula.args))
        if formula.func == ix.Total:
            body, k = formula.args
            for matrix, (axes, form) in product(
                sp.Mul.make_args(body), (((j, k), "{}"), ((k, j), r"{{{}}}^\top"))
            ):
                if self._is_whole(matrix, *axes) and j not in free(body / matrix):
                    name = form.format(
                        self._print(ix.entry(matrix.base.label, *matrix.indices[:-2]))
                    )
                    return _Text(sp.Symbol(f"{name} {self._operand(body / matrix, k, sp.Mul)}"))
        require(formula.is_Mul)
        vectors = self._ordered([factor for factor in formula.args if j in free(factor)])
        joined = r" \circ ".join(self._operand(factor, j, ix.Total) for factor in vectors)
        vector = _Text(sp.Symbol(joined)) if vectors[1:] else self._vector(vectors[0], j)
        return formula / sp.Mul(*vectors) * vector

    def _operand(self, formula: Formula, j: Formula, *bracketed: Formula) -> str:
        text = self._print(self._vector(formula, j))
        return rf"\left({text}\right)" if formula.func in (sp.Add, *bracketed) else str(text)

    def _column(self, formula: Formula, j: Formula) -> str:
        try:
            return str(self._print(self._vector(formula, j)))
        except Declined:
            return self._over(r"\left({3}\right)_{{{0}=1}}^{{{1}}}", formula, j)

    def _ordered(self, factors: list[Formula]) -> list[Formula]:
        """Numbers, then data, then variables; what takes a sum sign comes last."""

        def place(factor: Formula) -> tuple[bool, ...]:
            is_sum, is_data = (
                factor.func in (ix.Total, ix.Largest, _Text),
                self.quantities.is_data(factor),
            )
            return is_sum, not factor.is_Number, not is_data, not factor.is_symbol

        return sorted(factors, key=place)

    def _print_Add(self, formula: Formula) -> str:
        return " ".join(self.summands(formula))

    def _print_Mul(self, formula: Formula) -> str:
        if formula.could_extract_minus_sign():
            return f"- {self._factor(-formula)}"
        number, rest = formula.as_coeff_Mul()
        factors = sp.Mul.make_args(rest)
        below = [1 / f for f in factors if f.is_Pow and f.exp.is_negative]
        above = [f for f in factors if not (f.is_Pow and f.exp.is_negative)]
        if not _is_decimal(number) or below and number.p == 1:
            number, below = sp.Integer(number.p), [sp.Integer(number.q), *below]
        above, below = (
            self._ordered([f for f in own if f != 1]) for own in ([number, *above], below)
        )
        if not below:
            return self._product(above)
        beside = [f for f in above if f.has(ix.Total, ix.Largest, ix.Max, ix.Min, sp.exp, _Text)]
        top = [f for f in above if f not in beside] or [sp.S.One]
        parts = (self._product(own) if own[1:] else self._print(*own) for own in (top, below))
        return r"\frac{{{}}}{{{}}} ".format(*parts) + self._product(beside)

    def _product(self, factors: list[Formula]) -> str:
        text = ""
        for k, factor in enumerate(factors, 1):
            own = self._factor(factor)
            # A sum sign reaches to the end of its product.
            if factor.func in (ix.Total, ix.Largest) and k < len(factors):
                own = rf"\left({own}\right)"
            is_word = re.match(r"\{*\\textit", own) or re.search(r"\\textit\S*$", text)
            text += (r" \cdot " if is_word or own[0].isdigit() else r" \, ") * bool(text) + own
        return text

    def _print_Pow(self, formula: Formula) -> str:
        base, p = formula.args
        if p.is_negative:
            return rf"\frac{{1}}{{{self._print(base**-p)}}}"
        if p == sp.S.Half:
            return rf"\sqrt{{{self._print(base)}}}"
        text = self._print(base)
        is_tight = (base.is_symbol or base.func in (ix.Norm, ix.Abs)) and "^" not in text
        return (text if is_tight else rf"\left({text}\right)") + f"^{{{self._print(p)}}}"

    def _print_Rational(self, number: Formula) -> str:
        return (
            f"{Decimal(number.p) / number.q:f}"
            if _is_decimal(number)
            else str(super()._print_Rational(number))
        )

    def _print_exp(self, formula: Formula) -> str:
        return rf"\exp\left({self._print(formula.args[0])}\right)"

    def _print_Symbol(self, symbol: Formula) -> str:
        return str(self.names.get(symbol, symbol.name))

    def _print_Indexed(self, formula: Formula) -> str:
        at = ",".join(map(self._print, formula.indices))
        return f"{self._print(formula.base.label)}_{{{at}}}"

    def _print_AppliedUndef(self, formula: Formula) -> str:
        kind, (body, *rest) = formula.func, formula.args
        if kind == ix.Index:
            return self.letters[formula]
        if kind == ix.Total:
            try:
                *first, last = self._ordered(list(sp.Mul.make_args(body)))
                require(first)
                a = self._operand(sp.Mul(*first), rest[0], sp.Mul, ix.Total)
                return rf"{{{a}}}^\top {self._operand(last, rest[0])}"
            except Declined:
                return self._over(r"\sum_{{{0}=1}}^{{{1}}} {2}", body, *rest)
        if kind == ix.Largest:
            return self._over(r"\max_{{1 \le {0} \le {1}}} {2}", body, *rest)
        if kind == ix.Norm:
            return rf"\left\|{self._column(body, rest[0])}\right\|_{{{self._print(rest[1])}}}"
        if kind == ix.Matrix:
            return self._matrix(*formula.args)
        if kind == Times:
            is_matrix = len(self.quantities[rest[0]].shape) > 1
            return str(self._print(body)) + (
                r" \operatorname{{vec}}({})" if is_matrix else r" \, {}"
            ).format(self._print(rest[0]))
        forms = {
            _Text: "{}",
            ix.Abs: r"\left|{}\right|",
            ix.Delta: r"[{}]",
            ix.Max: r"\max\left\{{{}\right\}}",
            ix.Min: r"\min\left\{{{}\right\}}",
        }
        return forms[kind].format(
            (" = " if kind == ix.Delta else ", ").join(map(self._print, formula.args))
        )

    def _matrix(self, body: Formula, j: Formula, k: Formula, *border: Formula) -> str:
        outer = dict(self.letters)
        if self._is_whole(body, j, k):
            text = self._print(ix.entry(body.base.label, *body.indices[:-2]))
        else:
            axes = f"_{{{self._bind(j)},{self._bind(k)}=1}}^{{{self._print(j.args[1])}}}"
            text = rf"\left({self._print(body)}\right){axes}"
        self.letters = outer
        if not border:
            return str(text)
        column = self._column(ix.collected(border[0], self.quantities.variables), j)
        corner = self._print(border[1])
        return rf"\begin{{pmatrix}} {text} & {column} \\ \ast & {corner} \end{{pmatrix}}"


def _signed(term: Formula) -> tuple[bool, Formula]:
    """Whether it is written with a minus, and what follows that."""
    for factor in sp.Mul.make_args(term):
        if factor.is_Add and all(part.could_extract_minus_sign() for part in factor.args):
            minus, rest = _signed(term / factor)
            return not minus, rest * -factor
    return (True, -term) if term.could_extract_minus_sign() else (False, term)


def _is_decimal(number: Formula) -> bool:
    return bool(10**20 % number.q == 0)
