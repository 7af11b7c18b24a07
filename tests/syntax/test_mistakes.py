import pytest

from droc.ir.errors import ParseError
from droc.syntax.parser import parse

# `§` marks where the caret belongs. The words must be in the message or its hint.
MISTAKES = [
    ("x + §* y <= 4", "expected an expression after `+`, found `*`"),
    ("var x\nx §+\n\nminimize x", "missing after `+`"),
    ("x §<=", "missing after `<=`"),
    ("minimize§\nx", "found the end of the line"),
    ("sum§(x <= 1\nminimize x", "`(` is never closed"),
    ("sum§(x <= 1\ny <= f(2)\n", "`(` is never closed"),
    ("param a = §[1, 2,\nvar x", "`[` is never closed"),
    ("random z { E§[z == 1 }", "`[` is never closed"),
    ("random z §{\n z >= 0\nminimize x\n", "`{` is never closed"),
    ("x <= §(1 + 2]", "add the missing `)`"),
    ("x <= 1§)", "closes nothing"),
    ("var x\n§}", "closes nothing"),
    ("f(a,\n b §c) <= 1", "add a comma"),
    ("param §P = 1", "reserved"),
    ("var §to[3]", "reserved"),
    ("§in <= 3", "reserved"),
    ("§regime <= 3", "reserved"),
    ("x <= §P @ y", "reserved"),
    ("x <= 2*§binary", "reserved"),
    ("x[i] >= 0 for §E in range(2)", "reserved"),
    ("x + y §= 1", "write `==`"),
    ("n §= 3", "`param` or `let`"),
    ("P[x §= 1] <= 1", "write `==`"),
    ("param a §== 1", "write `=`"),
    ("minimize E§(x)", "`E[X]`"),
    ("P§(x <= 1) >= 0.9", "`P[X <= 0]`"),
    ("A§' * B' <= 1", "`A.T`"),
    ("minimize 2§x", "`2*x`"),
    ("minimize 2§(x + 1)", "`*`"),
    ("x §!= 1", "not equal"),
    ("P[a <= 1 §&& b <= 1] >= 0.5", "`and`"),
    ("x §=< 1", "`<=`"),
    ("§|x| <= 1", "`abs(x)`"),
    ("§s.t. x <= 1", "subject to"),
    ("§min x", "`minimize`"),
    ("§max 3*x", "`maximize`"),
    ("§min -x + y", "`minimize`"),
    ("§max (x + y)", "`maximize`"),
    ("§Minimize x", "did you mean `minimize`"),
    ("§variable x", "`var`"),
    ("minimize§: x", "no colon"),
    ("§% it's a note", "`#`"),
    ("var x §// note", "`#`"),
    ("a §.* x <= 1", "elementwise"),
    ("np§.sum(x) <= 1", "`sum(x)`"),
    ("param Y = load(§“a.csv”)", "straight quotes"),
    ('param Y = load(§"a.csv)', "quote is never closed"),
    ("param a = [1 §2 3]", "commas"),
    ("param a = [§1 -2]", "commas"),
    ("param a = [1,2§;3,4]", "[[1, 2], [3, 4]]"),
    ("param a = §{1, 2}", "`[ ]`"),
    ("param a = 0§,5", "decimals"),
    ("param a §5", "expected `=`"),
    ("var x, §y", "own statement"),
    ("var §0 <= x <= 1", "name comes first"),
    ("var x§(3)", "`x[n]`"),
    ("var x §nonneg", "a bound"),
    ("var y adapts(§2*z)", "expected a name"),
    ("let f(§1) = 2", "expected a name"),
    ("let a§\n", "expected `=`"),
    ("random z§\nz >= 0", "expected `{`"),
    ("z in rows(Y) using §cvar", "takes no"),
    ("subject §x <= 1", "expected `to`"),
    ("§for i in range(3)", "follows its constraint"),
    ("x <= 1 for i §range(3)", "expected `in`"),
    ("sum(x §if i > 0) <= 1", "end of a `for`"),
    ("minimize x\n §+ y", "ends in an operator"),
    ("f(x)\n §<= 1", "ends in an operator"),
    ("§x + y", "needs `<=`"),
    ("x <= §1e999", "too large"),
    ("x <= [1, -§1e999]", "too large"),
    ("x <= §$", "no meaning"),
    ("x§² <= 1", "`x^2`"),
    ("x <= §\U0001f600", "U+1F600"),
    ("x§[] <= 1", "index is missing"),
    ("x <= §()", "missing"),
    ("x <= [§1:3]", "range"),
    ("x[§i = 1] <= 1", "function's argument"),
    ("x <= [0, §i for i in I]", "own brackets"),
    ("f(a = 1, §2)", "follows a named one"),
    ("f(a = 1, §a = 2)", "given twice"),
]


@pytest.mark.parametrize(("marked", "words"), MISTAKES)
def test_a_mistake_is_placed_and_explained(marked, words):
    with pytest.raises(ParseError) as caught:
        parse(marked.replace("§", ""))
    error = caught.value
    assert words in f"{error.message} {error.hint}"
    assert error.span.start == marked.index("§")


def test_control_characters_do_not_reach_the_terminal():
    with pytest.raises(ParseError) as caught:
        parse("x <= \x1b[2J")
    assert "\x1b" not in str(caught.value)
