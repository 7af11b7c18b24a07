from dataclasses import fields

import pytest
from expectations import CASES
from hypothesis import given, settings
from hypothesis import strategies as st

from droc import DrocError
from droc.modelling.nodes import NOWHERE, call, name
from droc.syntax import tree
from droc.syntax.parser import parse
from droc.syntax.printer import printed
from droc.syntax.reading import read_model


def without_spans(part):
    if isinstance(part, tree.Node):
        own = (getattr(part, field.name) for field in fields(part) if field.name != "span")
        return type(part).__name__, *map(without_spans, own)
    return tuple(map(without_spans, part)) if isinstance(part, tuple) else part


def test_printing_and_parsing_again_is_the_identity_on_every_case():
    count = 0
    for path in [*CASES.rglob("*.dro"), *CASES.parents[1].glob("examples/*.dro")]:
        try:
            statements = parse(read_model(path)).statements
        except DrocError:
            continue
        again = parse(printed(statements)).statements
        assert without_spans(again) == without_spans(statements), path
        count += 1
    assert count > 250


def node(kind, *parts):
    return st.builds(kind, st.just(NOWHERE), *parts)


def compound(inner):
    def row(kind, signs):
        links = st.lists(st.tuples(st.sampled_from(signs), inner), min_size=1, max_size=2)
        return st.builds(
            lambda first, rest: kind(
                NOWHERE, (first, *(b for _, b in rest)), tuple(a for a, _ in rest)
            ),
            inner,
            links,
        )

    maybe = st.none() | inner
    loops = st.tuples(node(tree.Loop, st.just(name("i")), inner))
    return st.one_of(
        row(tree.Chain, "+-"),
        row(tree.Chain, "*/@"),
        row(tree.Comparison, ["<=", "==", ">", "<<"]),
        node(tree.Logical, st.sampled_from(["and", "or"]), st.tuples(inner, inner)),
        *(node(kind, inner) for kind in (tree.Negation, tree.Not, tree.Transpose)),
        node(tree.Power, inner, inner),
        node(tree.Index, inner, st.tuples(inner | node(tree.Slice, maybe, maybe, maybe))),
        node(tree.ListOf, st.lists(inner, max_size=2).map(tuple)),
        node(tree.Expectation, inner, maybe),
        node(tree.Generator, inner, loops, st.just(True)),
        st.builds(lambda a, b: call("f", [a], p=b), inner, inner),
    )


LEAVES = st.one_of(
    st.just(name("x")),
    node(tree.Number, st.floats(min_value=0, allow_infinity=False)),
    node(tree.Text, st.sampled_from(["a # b", "it's", 'a "b"'])),
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.recursive(LEAVES, compound, max_leaves=8))
def test_any_expression_keeps_its_grouping(body):
    statements = (tree.Goal(NOWHERE, "minimize", body),)
    assert without_spans(parse(printed(statements)).statements) == without_spans(statements)


@pytest.mark.parametrize(
    "text",
    [
        "var y[n, 2] adapts(z, u) >= 0, <= a + b\n",
        "a: P[x <= z or not y > 0] >= 0.9 for i in range(3) if i != 1 using cvar\n",
        "random z, u[2] {\n  regime w[k] for k in [0, 1] {\n    z in rows(Y[k, ::2])\n  }\n}\n",
        "minimize sum(x[i]*(a - (b - c)) for i in I) + (-x)^-2 using integers\n",
    ],
)
def test_tidy_text_is_printed_as_it_stands(text):
    assert printed(parse(text).statements) == text
