"""The functions, functionals and facts of the language, as Python functions."""

import os
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NoReturn

from droc.ambiguity.density.references import REFERENCES
from droc.frontend.calls import signature
from droc.frontend.functions import OVER_GENERATORS
from droc.frontend.vocabulary import Word, vocabulary
from droc.ir.plugins import plugins
from droc.modelling.expression import (
    Condition,
    Expression,
    Operand,
    Piece,
    built,
    called,
    event_of,
    traced,
    value_of,
)
from droc.modelling.places import misuse
from droc.modelling.terms import ABSENT, Kind

FACT_GROUP = "droc.structures"


class Expectation:
    """The mean: E(X) or E[X]. In a fact, E(X, given=event) is a conditional mean."""

    def __call__(self, X: Operand, given: Condition | None = None) -> Expression:
        condition = ABSENT if given is None else event_of(given)
        return built(Expression, Kind.EXPECTATION, None, value_of(X), condition)

    def __getitem__(self, X: Operand) -> Expression:
        return self(X)


class Probability:
    """P(event) or P[event]. In a fact, P(event, given=other) is a conditional probability."""

    def __call__(self, event: Condition, given: Condition | None = None) -> Expression:
        condition = ABSENT if given is None else event_of(given)
        return built(Expression, Kind.PROBABILITY, None, event_of(event), condition)

    def __getitem__(self, event: Condition) -> Expression:
        if event_of(event).detail == "or":
            self._ambiguous()
        return self(event)

    def _ambiguous(self) -> NoReturn:
        raise misuse(
            'in P[a | b] a model file reads "given", and Python "or"',
            "write P(a, given=b) or P(a | b)",
        )


class Infimum(float):
    """inf(X) is the least value over the ambiguity set. Alone, inf is the number."""

    def __call__(self, X: Operand) -> Expression:
        return called("inf", X)


def each(
    values: Operand,
    member: Callable[[Expression], Any],
    where: Callable[[Expression], Condition] | None = None,
) -> Any:
    """The family `member(i) for i in values if where(i)`, of conditions or of expressions.

    Unlike a Python loop, it runs when the model is compiled, so `values` may depend on parameters.
    A family of expressions is their list. `member` may return another family.
    """
    argument, body = traced(member)
    condition = event_of(where(Expression(argument))) if where else ABSENT
    is_condition = isinstance(body, Condition)
    operands = body._term if is_condition else value_of(body), argument, value_of(values), condition
    kind: type[Piece] = Condition if is_condition else Expression
    return built(kind, Kind.FAMILY, None, *operands)


def entries() -> dict[str, Word]:
    """The vocabulary, with the reference measures and the facts of plug-ins."""
    found = {
        word: Word(signature(word, read), "A reference measure, for sos_density.")
        for word, read in REFERENCES.items()
    }
    found |= {word: Word(f"{word}(...)", "A fact of a plug-in.") for word in plugins(FACT_GROUP)}
    return found | vocabulary()


@cache
def words() -> dict[str, Any]:
    """All that the language can call, also through plug-ins."""
    own = {"E": Expectation(), "P": Probability(), "inf": Infimum("inf")}
    return {word: _function(word, entry) for word, entry in entries().items()} | own


def _function(word: str, entry: Word) -> Callable[..., Expression]:
    def function(*args: Any, **keywords: Any) -> Expression:
        if word in OVER_GENERATORS and len(args) == 1 and isinstance(args[0], Iterator):
            keywords.setdefault("axis", 0)  # entry by entry, as in a file
        if word == "load" and args and isinstance(args[0], str | os.PathLike):
            args = (os.path.abspath(args[0]), *args[1:])
        return called(word, *args, **keywords)

    function.__name__ = function.__qualname__ = word
    function.__doc__ = f"{entry.signature}\n\n{entry.summary}"
    function.__module__ = "droc.modelling"
    return function
