"""The text and the shape of one expression, apart from its model's statements."""

from pathlib import Path

from droc.frontend.reader import read
from droc.ir.arrays import Shape
from droc.modelling import mathematics
from droc.modelling.places import here, misuse
from droc.modelling.terms import Axis, Declaration, Kind, Section, Statement, Term, postorder
from droc.modelling.writer import Writer
from droc.syntax import tree
from droc.syntax.printer import printed

_LONGEST = 4000  # characters


def text(term: Term) -> str:
    if term.kind is Kind.SYMBOL:
        return str(term.detail.name)
    return printed(_statements(term)).rstrip("\n")


def latex(term: Term) -> str | None:
    return mathematics.typeset(_statements(term))


def abridged(whole: str) -> str:
    half = _LONGEST // 2
    return whole if len(whole) <= _LONGEST else f"{whole[:half]} ... {whole[-half:]}"


def parameter_axes(term: Term) -> list[Axis] | None:
    """None unless the term is a parameter."""
    if term.kind is not Kind.SYMBOL or term.detail.word != "param":
        return None
    own: Declaration = term.detail
    if own.axes is None:
        own.axes = [Axis(length, is_fixed=False) for length in _read_shape(term)]
    return own.axes


def length(size: Term) -> int:
    (parameter,) = size.operands
    axis: int = parameter.detail.axes.index(size.detail)
    return _read_shape(parameter)[axis]


def shape(term: Term) -> Shape:
    """Python may now depend on it, so the parameters in the term keep their shapes."""
    if (known := _declared_shape(term)) is not None:
        return known
    found = _read_shape(term)
    for inner in postorder([term]):
        if inner.kind is Kind.DATA:
            inner.detail.is_fixed = True
        for at, axis in enumerate(parameter_axes(inner) or ()):
            if not axis.is_fixed:
                axis.length, axis.is_fixed = axis.length or _read_shape(inner)[at], True
    return found


def _declared_shape(term: Term) -> Shape | None:
    """That of a variable or of its rows, which loops ask for often."""
    subscripts = term.operands[1:] if term.kind is Kind.INDEX else ()
    target = term.operands[0] if subscripts else term
    if target.kind is not Kind.SYMBOL or any(own.kind is not Kind.NUMBER for own in subscripts):
        return None
    axes = target.detail.axes
    if axes is None or not all(axis.is_fixed and axis.length for axis in axes[len(subscripts) :]):
        return None
    return tuple(axis.length for axis in axes[len(subscripts) :])


def _read_shape(term: Term) -> Shape:
    """The front end knows every function, so it is asked."""
    if term.free:
        raise misuse("the argument of a family or a function has no shape in Python")
    bound = Term(Kind.RELATION, "<=", (term, Term(Kind.NUMBER, 0.0)))
    return read(_writer(bound).parsed(), {}, Path()).requirements[-1].shape


def _writer(term: Term) -> Writer:
    place = here()
    return Writer(Section(place, body=[Statement("", (term,), place)]), is_bare=True)


def _statements(term: Term) -> list[tree.Node]:
    """The term, after the definitions of names that the user did not give."""
    *earlier, last = _writer(term).statements
    given = {inner.detail for inner in postorder([term]) if inner.kind is Kind.NAMED}
    return [*(n for n in earlier if isinstance(n, tree.Let) and n.name.id not in given), last]
