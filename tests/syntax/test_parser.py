import ast
import dataclasses

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from droc import limits
from droc.ir.errors import DrocError, LimitError
from droc.syntax import tree
from droc.syntax.parser import parse
from droc.syntax.tokens import RESERVED


def sketch(part):
    """A node as compact text, without its spans."""
    match part:
        case tree.Name():
            return part.id
        case tree.Number():
            return f"{part.value:g}"
        case tree.Node():
            fields = [getattr(part, field.name) for field in dataclasses.fields(part)[1:]]
            return f"{type(part).__name__}({' '.join(map(sketch, fields))})"
        case tuple():
            return f"[{' '.join(map(sketch, part))}]"
    return "_" if part is None else str(part)


def model(text):
    return sketch(parse(text).statements)


def expression(text):
    return parse(f"let it = {text}").statements[0].body


def children(part):
    parts = (
        part
        if isinstance(part, tuple)
        else (getattr(part, field.name) for field in dataclasses.fields(part))
    )
    for child in parts:
        if isinstance(child, tree.Node):
            yield child
        elif isinstance(child, tuple):
            yield from children(child)


def depth(node):
    return 1 + max(map(depth, children(node)), default=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b + c*d/e @ f", "Chain([a b Chain([c d e f] [* / @])] [- +])"),
        ("(a + b) + c", "Chain([Chain([a b] [+]) c] [+])"),
        ("-x^2", "Negation(Power(x 2))"),
        ("2^-1", "Power(2 Negation(1))"),
        ("a^b**c", "Power(a Power(b c))"),
        ("-a*+b", "Chain([Negation(a) b] [*])"),
        ("A.T[0]^2", "Power(Index(Transpose(A) [0]) 2)"),
        ("[1., .5, 1e−3, 1_000, 2E+2,]", "ListOf([1 0.5 0.001 1000 200])"),
        (
            "[[1, -2],\n [3, 4]][0, 1]",
            "Index(ListOf([ListOf([1 Negation(2)]) ListOf([3 4])]) [0 1])",
        ),
        ("[]", "ListOf([])"),
        ("zeros((m, n))", "Call(zeros [ListOf([m n])] [])"),
        (
            "x[:, 1:, :-1, ::2]",
            "Index(x [Slice(_ _ _) Slice(1 _ _) Slice(_ Negation(1) _) Slice(_ _ 2)])",
        ),
        ("x[a:b:c]", "Index(x [Slice(a b c)])"),
        ("f()", "Call(f [] [])"),
        (
            "load('a#b', columns = [\"it's\"],)",
            "Call(load [Text(a#b)] [[columns ListOf([Text(it's)])]])",
        ),
        ("sum(x for i in I, axis = 0)", "Call(sum [Generator(x [Loop(i I _)] False)] [[axis 0]])"),
        ("[x for i in I for j in J]", "Generator(x [Loop(i I _) Loop(j J _)] True)"),
        ("E[x | x > 1]", "Expectation(x Comparison([x 1] [>]))"),
        ("E[1]", "Expectation(1 _)"),
        ("P[not a and b or c | d]", "Probability(Logical(or [Logical(and [Not(a) b]) c]) d)"),
        ("not 0 ≤ −x < 1", "Not(Comparison([0 Negation(x) 1] [<= <]))"),
        ("Ex + format + inn + Px + to_", "Chain([Ex format inn Px to_] [+ + + +])"),
        ("cafe\u0301 + μ + Eé + मूल्य", "Chain([caf\u00e9 μ Eé मूल्य] [+ + +])"),
    ],
)
def test_expressions(text, expected):
    assert sketch(expression(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("param Y[N, n]", "Param(Declared(Y [N n]) _)"),
        ("param a = 1", "Param(Declared(a _) 1)"),
        ("var x[2] >= 0, <= 1", "Var(Declared(x [2]) [] [] [[>= 0] [<= 1]])"),
        (
            "var y >= 0 adapts(z, u), integer <= 1",
            "Var(Declared(y _) [integer] [z u] [[>= 0] [<= 1]])",
        ),
        ("var X symmetric >> 0", "Var(Declared(X _) [symmetric] [] [[>> 0]])"),
        ("let U(y, w) = y", "Let(U [y w] y)"),
        ("maximise x", "Goal(maximize x _)"),
        ("subject to cap: a << b", "Assertion(cap Comparison([a b] [<<]) [] _)"),
        ("symmetric(z, center = m)", "Assertion(_ Call(symmetric [z] [[center m]]) [] _)"),
        ("a >= b for i in I using cvar", "Assertion(_ Comparison([a b] [>=]) [Loop(i I _)] cvar)"),
        (
            "random z[2], u { z[0] ~ f(); u in Y }",
            "Random([Declared(z [2]) Declared(u _)] "
            "[Membership(Index(z [0]) ~ Call(f [] []) []) Membership(u in Y [])])",
        ),
        ("law: z ~ Y", "Membership(z ~ Y [])"),
        ("regime 1/K for k in I {}", "Regime(Chain([1 K] [/]) [Loop(k I _)] [])"),
    ],
)
def test_statements(text, expected):
    assert model(text) == f"[{expected}]"


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("\ufeffvar\tx\r\nvar\u00a0y\rvar z\u200b", "var x\nvar y\nvar z"),
        ("\n\n;var x;;\n # note\n\n var y # note", "var x\nvar y"),
        ("a + # note\n\n b <=\n c and\n d or\n e", "a + b <= c and d or e"),
        ("(a\n + b) <= [c\n, d\n]", "(a + b) <= [c, d]"),
        ("var x >= 0,\n <= 1", "var x >= 0, <= 1"),
        ("subject to\n a <= b\nsubject to:\n c <= d", "a <= b; c <= d"),
        ("random z\n# note\n{\n z >= 0\n}\nvar x", "random z { z >= 0 }; var x"),
        ("random z { regime w { } regime v { } }", "random z {\nregime w {}\nregime v {}\n}"),
        ("a <= b using cvar for i in I", "a <= b for i in I using cvar"),
        ("let a = [1, -2.5e3]", "let a = [1, - 2.5e3,]"),
        ("# nothing", ""),
    ],
)
def test_layout_does_not_matter(text, plain):
    assert model(text) == model(plain)


def test_spans_quote_the_source():
    text = "var x\r\ncap: (a + b)*-(c) ≤ f([1, -2])[1:] for i in I # note"
    statement = parse(text, "m.dro").statements[1]
    left, right = statement.body.operands
    assert statement.span.text == "cap: (a + b)*-(c) ≤ f([1, -2])[1:] for i in I"
    assert [operand.span.text for operand in left.operands] == ["(a + b)", "-(c)"]
    assert [item.span.text for item in right.target.args[0].items] == ["1", "-2"]
    assert right.subscripts[0].span.text == "1:"
    assert (right.span.source.name, right.span.line, right.span.column) == ("m.dro", 2, 21)


def test_long_sums_and_lists_are_flat():
    assert len(expression(" + ".join(["x"] * 5000)).operands) == 5000
    numbers = expression(str([i / 7 for i in range(100_000)]))
    assert [item.value for item in numbers.items] == [i / 7 for i in range(100_000)]


@pytest.mark.parametrize(
    "text",
    [
        "let a = " + "(" * 10_000 + "1" + ")" * 10_000,
        "let a = " + "-" * 10_000 + "1",
        "let a = " + "2^" * 10_000 + "1",
        "let a = " + "not " * 10_000 + "b",
        "let a = b" + ".T" * 10_000,
        "let a = b" + "[0]" * 10_000,
        "let a = " + "f(k = 1 + 2*" * 60 + "1" + ")" * 60,
        "regime 1 {" * 10_000,
    ],
    ids=lambda text: text[:20],
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(LimitError, match="nesting depth"):
        parse(text)


def test_the_depth_limit_is_exact():
    signs = "-" * (limits.NESTING_DEPTH - 2)
    assert depth(parse(f"let a = {signs}1").statements[0]) == limits.NESTING_DEPTH
    with pytest.raises(LimitError):
        parse(f"let a = -{signs}1")


def test_a_huge_source_is_refused():
    with pytest.raises(LimitError, match="characters"):
        parse(" " * (limits.SOURCE_CHARACTERS + 1))


_OPERATORS = {"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "@": ast.MatMult}


def as_python(node):
    match node:
        case tree.Name():
            return ast.Name(node.id, ast.Load())
        case tree.Negation():
            return ast.UnaryOp(ast.USub(), as_python(node.operand))
        case tree.Power():
            return ast.BinOp(as_python(node.base), ast.Pow(), as_python(node.exponent))
    result = as_python(node.operands[0])
    for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
        result = ast.BinOp(result, _OPERATORS[symbol](), as_python(operand))
    return result


arithmetic = st.recursive(
    st.sampled_from("abc"),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*_OPERATORS, "**"]), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
    ),
    max_leaves=12,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(arithmetic)
def test_precedence_is_pythons(text):
    assert ast.dump(as_python(expression(text))) == ast.dump(ast.parse(text, mode="eval").body)


_WORDS = "x min s t if é 1 2.5 1e999 [1,2] 'a' ' \" ( ) [ ] { } , ; : = == <= + - * ^ .T . ~ | % #"
_PIECES = [*RESERVED, *_WORDS.split(), "\n", "\r"]


def check_spans(node):
    for child in children(node):
        assert node.span.contains(child.span)
        check_spans(child)


@settings(derandomize=True, deadline=None, max_examples=600)
@given(
    st.text(st.characters(codec=None), max_size=30)
    | st.builds(
        str.join, st.sampled_from(["", " "]), st.lists(st.sampled_from(_PIECES), max_size=9)
    )
)
def test_any_text_gives_a_tree_or_a_placed_error(text):
    try:
        statements = parse(text).statements
    except DrocError as error:
        assert f"<source>:{error.line}:{error.column}" in str(error)
    else:
        for statement in statements:
            check_spans(statement)
