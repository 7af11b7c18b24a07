"""A model that is built by calls, one for each statement of a model file."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from droc import api
from droc.modelling import mathematics
from droc.modelling.expression import Condition, Expression, Operand, built, called, value_of
from droc.modelling.inspection import abridged
from droc.modelling.interoperation import let_pandas_defer
from droc.modelling.places import here, misuse
from droc.modelling.saving import save
from droc.modelling.shapes import ShapeLike, axes_of
from droc.modelling.terms import (
    Axis,
    Declaration,
    Kind,
    Section,
    Statement,
    Term,
    conjuncts,
    is_name,
    postorder,
)
from droc.modelling.writer import Writer
from droc.program import Program
from droc.solution import Solution
from droc.syntax.printer import printed
from droc.syntax.tree import Tree

# A fact such as `unimodal(z, mode=0)` is a call, and so an expression.
Conditions: TypeAlias = "Condition | Expression | Iterable[Conditions]"


class Regime:
    """A part of a mixture, whose facts hold given that part. `Model.regime` makes one."""

    def __init__(self, section: Section, names: dict[str, int]) -> None:
        self._section, self._names = section, names

    def assume(self, *facts: Conditions, label: str | None = None) -> None:
        """State facts that hold in this regime."""
        self._section.body += _statements(list(_conditions(facts)), label, None)

    def unknown(
        self,
        name: str,
        shape: ShapeLike | None = None,
        *,
        lower: "Operand | None" = None,
        upper: "Operand | None" = None,
        symmetric: bool = False,
    ) -> Expression:
        """Declare an unknown that nature chooses, for the facts of this regime."""
        own = Declaration("var", name, axes_of(shape), self._section, here())
        own.kinds, own.bounds = ("symmetric",) * bool(symmetric), _bounds(lower, upper)
        return _declared(own, self._names, self._section.body)

    def regime(self, weight: Operand, *facts: Conditions) -> "Regime":
        """Add a part to the mixture that this regime is."""
        inner = Regime(Section(here(), self._section, weight=value_of(weight)), self._names)
        inner.assume(*facts)
        self._section.body.append(inner._section)
        return inner


class Model:
    """A model in Python. It means what the model file that it prints as means.

    Examples
    --------
    >>> from droc.modelling import E, inf, min, std
    >>> m = Model()
    >>> order, demand = m.var("order", lower=0), m.random("demand")
    >>> m.assume(demand >= 0, E(demand) == 100, std(demand) <= 20)
    >>> m.maximize(inf(E(12 * min(order, demand) - 5 * order)))
    >>> round(m.solve()[order], 1)
    103.4
    """

    def __init__(self) -> None:
        self._top = Section(here())
        self._names: dict[str, int] = {}  # with the line that declares each
        self._blocks: list[Section] = []

    def param(
        self,
        name: str,
        value: "Operand | os.PathLike[str] | None" = None,
        shape: ShapeLike | None = None,
    ) -> Expression:
        """Declare a constant that `data=`, sweeps and `Program.with_data` may replace.

        Parameters
        ----------
        name : str
        value : optional
            A number, an array, a pandas object, an expression of parameters, or a data file's path.
        shape : optional
            As for `var`; a size of None is read from the value. A number fills a known shape.
        """
        if isinstance(value, str | os.PathLike):
            value = called("load", os.path.abspath(value))
        term = None if value is None else value_of(value)
        axes = None if shape is None else axes_of(shape, may_be_open=True)
        own = Declaration("param", name, axes, self._top, here(), term)
        if term and term.kind is Kind.DATA and axes is None:
            own.axes = [Axis(length, is_fixed=False) for length in term.detail.values.shape]
            own.holds_data = True
        return _declared(own, self._names, self._top.body)

    def var(
        self,
        name: str,
        shape: ShapeLike | None = None,
        *,
        lower: "Operand | None" = None,
        upper: "Operand | None" = None,
        integer: bool = False,
        binary: bool = False,
        symmetric: bool = False,
        adapts: Expression | Iterable[Expression] = (),
        after: Expression | Iterable[Expression] | None = None,
    ) -> Expression:
        """Declare a decision.

        Parameters
        ----------
        name : str
        shape : optional
            A size, names such as `frame.columns`, or a tuple of those. By default it is a scalar.
        lower, upper : optional
            Bounds on its entries.
        integer, binary, symmetric : bool
        adapts : random variable, or several
            It is then an affine function of those.
        after
            Not supported: droc has no decisions in stages.
        """
        if after is not None:
            hint = "adapts= makes it an affine function of the random variables"
            raise misuse("`after=` is not supported: droc has no decisions in stages yet", hint)
        own = Declaration("var", name, axes_of(shape), self._top, here())
        kinds = {"integer": integer, "binary": binary, "symmetric": symmetric}
        own.kinds = tuple(kind for kind, holds in kinds.items() if holds)
        own.bounds = _bounds(lower, upper)
        given = [adapts] if isinstance(adapts, Expression) or np.isscalar(adapts) else adapts or ()
        own.adapts = tuple(self._random_variable(variable, "adapts") for variable in given)
        return _declared(own, self._names, self._top.body)

    def random(
        self, name: str, shape: ShapeLike | None = None, *, joint: Expression | None = None
    ) -> Expression:
        """Declare a random variable, with an ambiguity set of its own or that of `joint`."""
        if joint is None:
            block = Section(here(), self._top)
        else:
            block = self._random_variable(joint, "joint").detail.home
        own = Declaration("random", name, axes_of(shape), block, here())
        variable = _declared(own, self._names, block.variables)
        if joint is None:
            self._top.body.append(block)
            self._blocks.append(block)
        return variable

    def let(self, name: str, value: Operand) -> Expression:
        """Name an expression, so that it prints once and messages speak of it by that name."""
        named = built(Expression, Kind.NAMED, name, value_of(value))
        _claim(name, self._names)
        self._top.body.append(Statement("let", (value_of(named),), here()))
        return named

    def assume(self, *facts: Conditions, label: str | None = None) -> None:
        """State facts, each about the distribution of the random variables in it.

        With a `label`, `Solution.dual` gives their price.
        """
        statements = _statements(list(_conditions(facts)), label, None)
        blocks = [self._block(statement.terms) for statement in statements]
        for block, statement in zip(blocks, statements, strict=True):
            block.body.append(statement)

    def unknown(
        self,
        name: str,
        shape: ShapeLike | None = None,
        *,
        of: Expression | None = None,
        lower: "Operand | None" = None,
        upper: "Operand | None" = None,
        symmetric: bool = False,
    ) -> Expression:
        """Declare an unknown of an ambiguity set, such as a centre or a regime's weight.

        Nature chooses it. Where there are several sets, `of` is a random variable of the one meant.
        """
        block = Regime(self._block([], of), self._names)
        return block.unknown(name, shape, lower=lower, upper=upper, symmetric=symmetric)

    def regime(self, weight: Operand, *facts: Conditions, of: Expression | None = None) -> Regime:
        """Add a part to a mixture. The weights are constants that sum to 1, or unknowns."""
        terms = list(_conditions(facts))
        block = Regime(self._block([value_of(weight), *terms], of), self._names)
        return block.regime(weight, map(Condition, terms))

    def require(
        self, *constraints: Conditions, label: str | None = None, using: str | None = None
    ) -> None:
        """Add constraints: comparisons, or lists or generators of them.

        Parameters
        ----------
        label : str, optional
            For `Solution.dual`, which has one entry for each of several constraints.
        using : str, optional
            How to treat a chance constraint or VaR, such as "cvar" or "integers".
        """
        self._top.body += _statements(list(_conditions(constraints)), label, using)

    def minimize(self, objective: Operand, *, using: str | None = None) -> None:
        """Set the objective. Without `sup`, it is taken at its worst."""
        self._goal("minimize", objective, using)

    def maximize(self, objective: Operand, *, using: str | None = None) -> None:
        """Set the objective. Without `inf`, it is taken at its worst."""
        self._goal("maximize", objective, using)

    def evaluate(self, bound: Operand, *, using: str | None = None) -> None:
        """Ask for one `sup(...)` or `inf(...)`, in a model without decisions."""
        self._goal("evaluate", bound, using)

    def compile(self, *, data: Mapping[Any, object] | None = None, exact: bool = False) -> Program:
        """As `droc.compile`."""
        return api.compile(self, data=data, exact=exact)

    def solve(
        self,
        solver: str | None = None,
        *,
        data: Mapping[Any, object] | None = None,
        exact: bool = False,
        time_limit: float | None = None,
        tolerance: float | None = None,
        verbose: bool = False,
        options: Mapping[str, object] | None = None,
    ) -> Solution:
        """As `droc.solve`."""
        return api.solve(
            self,
            data=data,
            exact=exact,
            solver=solver,
            time_limit=time_limit,
            tolerance=tolerance,
            verbose=verbose,
            options=options,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file that gives the same program. The data of NAME.dro go beside it."""
        save(self._top, path)

    def syntax_tree(self) -> Tree:
        """What the front end reads."""
        return Writer(self._top).parsed()

    def __str__(self) -> str:
        return printed(Writer(self._top).statements).rstrip("\n")

    def __repr__(self) -> str:
        return abridged(str(self)) or "<Model with no statements>"

    def _repr_latex_(self) -> str | None:
        return mathematics.typeset(Writer(self._top).statements)

    def _goal(self, verb: str, objective: Operand, using: str | None) -> None:
        statement = Statement(verb, (value_of(objective),), here(), None, _word(using, "method"))
        self._top.body.append(statement)

    def _random_variable(self, given: object, argument: str) -> Term:
        term = value_of(given)
        is_random = term.kind is Kind.SYMBOL and term.detail.word == "random"
        if not is_random or term.detail.home.outer is not self._top:
            raise misuse(f"`{argument}=` takes a whole random variable of this model")
        return term

    def _block(self, terms: Iterable[Term], of: Expression | None = None) -> Section:
        """The `random` block that these terms are about."""
        if of is not None:
            terms = [*terms, self._random_variable(of, "of")]
        paths = (term.detail.home.path for term in postorder(terms) if term.kind is Kind.SYMBOL)
        blocks = list(dict.fromkeys(path[1] for path in paths if len(path) > 1))
        if any(block.outer is not self._top for block in blocks):
            raise misuse("this is about a random variable of another model")
        if len(blocks) > 1:
            first, second = (block.variables[0].name for block in blocks[:2])
            raise misuse(
                f"`{first}` and `{second}` are in different ambiguity sets, so no fact joins them",
                f'declare them together: m.random("{second}", ..., joint={first})',
            )
        if len(found := blocks or self._blocks) != 1:
            hint = (
                "name one by of=, or use m.require for a constraint" if found else "call m.random"
            )
            raise misuse("there is no one random variable that this is about", hint)
        return found[0]


def _word(text: str | None, what: str) -> str | None:
    if text is not None and not is_name(text):
        hint = "use letters, digits and _, and no reserved word such as E, P, in or to"
        raise misuse(f"{text!r} cannot be a {what}", hint)
    return text


def _claim(name: str, names: dict[str, int]) -> None:
    _word("" if name is None else name, "name")
    if name in names:
        raise misuse(f"`{name}` is already declared, on line {names[name]}")
    names[name] = here().line


def _declared(own: Declaration, names: dict[str, int], into: list[Any]) -> Expression:
    _claim(own.name, names)
    into.append(own)
    let_pandas_defer()
    return Expression(Term(Kind.SYMBOL, own))


def _bounds(lower: "Operand | None", upper: "Operand | None") -> tuple[tuple[str, Term], ...]:
    pairs = ((">=", lower), ("<=", upper))
    return tuple((relation, value_of(bound)) for relation, bound in pairs if bound is not None)


def _conditions(given: Iterable[Any]) -> Iterator[Term]:
    for item in given:
        if isinstance(item, Condition):
            yield item._term
        elif isinstance(item, Expression):
            term = member = value_of(item)
            while member.kind is Kind.FAMILY:
                member = member.operands[0]
            if member.kind is not Kind.CALL:
                raise misuse(
                    "this is an expression, not a condition", "compare it with <=, >= or =="
                )
            yield term
        elif isinstance(item, Iterable) and not isinstance(item, str | Mapping):
            yield from _conditions(item)
        elif isinstance(item, bool | np.bool_):
            raise misuse(f"this is just {item}, since nothing of the model is in the comparison")
        else:
            raise misuse(f"a condition is a comparison of expressions, not {type(item).__name__}")


def _statements(terms: list[Term], label: str | None, using: str | None) -> list[Statement]:
    """One for each comparison, unless a label holds them together."""
    place, label, using = here(), _word(label, "label"), _word(using, "method")
    parts = list(conjuncts(terms))
    if label is None or len(parts) <= 1:
        return [Statement("", (part,), part.place or place, label, using) for part in parts]
    if any(part.kind in (Kind.LAW, Kind.FAMILY) for part in parts):
        raise misuse("a law or a family cannot share a label", "give it in a call of its own")
    return [Statement("", tuple(parts), place, label, using)]
