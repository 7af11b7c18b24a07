"""Habits from other tools, each with the way to write it here."""

from dataclasses import dataclass

from droc.ir.errors import ParseError, did_you_mean
from droc.syntax.tokens import OPERAND_ENDS, Token

OPERAND_STARTS = frozenset(["NAME", "NUMBER", "NUMBERS", "TEXT", "OPEN", "LEFT", "FUNCTIONAL"])
OBJECTIVE_HINT = "an objective starts with `minimize` or `maximize`"
WRAP_HINT = "a statement goes on only after a line that ends in an operator, or inside `( )`"
_SUBJECT_HINT = "write `subject to`, or leave it out"
_COMMENT_HINT = "a comment starts with `#`"

_SYMBOL_HINTS = {
    symbol: hint
    for symbols, hint in {
        "!= ~= <> ≠": "a convex model has no `not equal`; the relations are `<=`, `>=` and `==`",
        "& && ∧": "write `and`",
        "|| ∨": "write `or` between events, and `norm(x)` for a norm",
        "|": "write `abs(x)` for an absolute value, and `or` between events",
        "! ¬": "write `not`",
        "=< ⩽ ≦": "write `<=`",
        "=> ⩾ ≧": "write `>=`",
        "⪯ ≼": "write `<<`",
        "⪰ ≽": "write `>>`",
        ":=": "write `=`",
        "%": f"{_COMMENT_HINT}; there is no remainder, and 5% is written 0.05",
        "//": f"{_COMMENT_HINT}; division is `/`",
        "/*": _COMMENT_HINT,
        ".* ./ .^": "`*`, `/` and `^` are already elementwise; `@` is the matrix product",
        ".. ...": f"`range(a, b)` lists a, a + 1, ..., b - 1; {WRAP_HINT}",
        "\\": WRAP_HINT,
        "“ ” „ ‘ ’ « » `": 'write text in straight quotes: "returns.csv"; the transpose is `.T`',
        "′": "the transpose is `.T`",
        "× ⋅ ∗ ∙": "write `*`, or `@` for the matrix product",
        "÷": "write `/`",
        "– — ‐ ‑": "write the minus sign `-`",
        "² ³": "write a power with `^`, as in `x^2`",
        "∞": "write `inf`",
        "∈": "write `in`",
        "∑": "write `sum(...)`",
        "√": "write `sqrt(...)`",
    }.items()
    for symbol in symbols.split()
}
_OPENING_HINTS = {
    word: hint
    for words, hint in {
        "min max": OBJECTIVE_HINT,
        "st such subj": _SUBJECT_HINT,
        "variable variables dvar": "a decision is declared with `var`",
        "parameter const constant": "a constant is declared with `param`",
        "def function": "a function is defined as `let f(y) = ...`",
    }.items()
    for word in words.split()
}
_BEFORE_A_NEW_NAME = ("PARAM", "VAR", "LET", "RANDOM", "FOR", "USING")
_OPENING_WORDS = ["param", "var", "let", "random", "regime", "minimize", "maximize", "evaluate"]


@dataclass(frozen=True)
class Stumble:
    """A token that the grammar refuses, amid the tokens of its statement."""

    before: list[Token]
    token: Token
    following: Token
    opener: Token | None
    fits: set[str]

    @property
    def previous(self) -> Token | None:
        return self.before[-1] if self.before else None

    @property
    def in_brackets(self) -> bool:
        return self.opener is not None and self.opener.type != "BEGIN"

    def is_before(self, kind: str) -> bool:
        """Whether the statement has had no token of this kind yet."""
        return all(token.type != kind for token in self.before)

    def error(self, message: str, hint: str) -> ParseError:
        return ParseError(message, self.token.span, hint)


def habit(at: Stumble) -> ParseError | None:
    if at.previous is None:
        return _foreign_symbol(at) or _opening(at)
    return (
        _foreign_symbol(at)
        or _quote_or_dot(at, at.previous)
        or _foreign_statement(at, at.previous)
        or _declaration(at, at.previous)
        or _punctuation(at, at.previous)
        or _juxtaposition(at, at.previous)
    )


def _foreign_symbol(at: Stumble) -> ParseError | None:
    hint = _SYMBOL_HINTS.get(at.token.text)
    return at.error(f"`{at.token.text}` has no meaning here", hint) if hint else None


def _opening(at: Stumble) -> ParseError | None:
    message = f"a statement cannot start with `{at.token.span.excerpt}`"
    if at.token.type == "FOR":
        return at.error(message, "`for` follows its constraint: `x[i] >= 0 for i in range(n)`")
    if at.token.type == "KIND":
        return at.error(message, f"the kind follows the name: `var k {at.token.text}`")
    if at.token.type in ("RELATION", "TIMES", "_POWER", "AND", "OR"):
        return at.error(message, WRAP_HINT)
    return None


def _quote_or_dot(at: Stumble, previous: Token) -> ParseError | None:
    text = at.token.text
    if text == "'" and previous.type in OPERAND_ENDS:
        return at.error("`'` is not the transpose", "write `A.T`, and `@` for the matrix product")
    if text in ("'", '"'):
        return at.error("this quote is never closed", f"end the text with `{text}` on its line")
    if text != "." or previous.type not in OPERAND_ENDS:
        return None
    if (previous.text + at.following.text).lower() == "st":
        return ParseError("`s.t.` is not a statement", previous.span, _SUBJECT_HINT)
    return at.error("only `T` can follow a dot", "call a function by its name alone: `sum(x)`")


def _foreign_statement(at: Stumble, previous: Token) -> ParseError | None:
    """A first word that is misspelt, or is another language's."""
    if len(at.before) > 1 or previous.type != "NAME" or at.token.type == "_EQUALS":
        return None
    word = previous.text
    hint = _OPENING_HINTS.get(word.lower())
    if hint is None and len(word) > 2:
        hint = did_you_mean(word, [*_OPENING_WORDS, "subject"])
    return ParseError(f"no statement starts with `{word}`", previous.span, hint) if hint else None


def _declaration(at: Stumble, previous: Token) -> ParseError | None:
    first, token = at.before[0], at.token
    if at.in_brackets:
        return None
    if first.type == "VAR" and previous is first and token.type in ("NUMBER", "SIGN"):
        return at.error("the name comes first", "write bounds after it: `var x >= 0, <= 1`")
    listed = token.type == "NAME" and previous.type == "_COMMA"
    if (first.type == "VAR" and listed) or (first.type == "PARAM" and token.type == "_COMMA"):
        hint = "give each its own statement; put a list in `[ ]`, and write decimals with a point"
        return at.error(f"`{first.text}` declares one name with one value", hint)
    if first.type == "VAR" and token.type == "_EQUALS":
        return at.error("a decision has no value", "use `param`, or give bounds: `var x >= 0`")
    if first.type in ("VAR", "PARAM", "RANDOM") and token.type == "OPEN" and len(at.before) == 2:
        return at.error("a shape stands in square brackets", f"write `{previous.text}[n]`")
    if first.type in ("PARAM", "LET") and token.text == "==":
        return at.error("`==` compares, and cannot define", "write `=`")
    if previous.type == "GOAL" and token.type == "COLON":
        return at.error(f"no colon follows `{previous.span.text}`", "remove it")
    return None


def _punctuation(at: Stumble, previous: Token) -> ParseError | None:
    token = at.token
    if token.type == "_EQUALS" and previous.type in OPERAND_ENDS:
        hint = "write `==`"
        if len(at.before) == 1:
            hint += f"; to define `{previous.text}`, start with `param` or `let`"
        return at.error("`=` is not a relation", hint)
    if previous.type == "FUNCTIONAL":
        example = "E[X]" if previous.text == "E" else "P[X <= 0]"
        return at.error(f"`{previous.text}` takes square brackets", f"write `{example}`")
    if token.text == ";" and at.in_brackets:
        hint = "a matrix is a list of rows: `[[1, 2], [3, 4]]`"
        return at.error("`;` cannot stand inside brackets", hint)
    if token.type == "BEGIN" and "NUMBER" in at.fits and previous.type != "REGIME":
        return at.error("`{` only opens a block of facts", "a list stands in `[ ]`")
    if token.text == "if":
        hint = "write `x[i] <= x[j] for j in range(n) if i != j`; join conditions with `and`"
        return at.error("`if` stands only once at the end of a `for`", hint)
    return None


def _juxtaposition(at: Stumble, previous: Token) -> ParseError | None:
    token = at.token
    if previous.type not in OPERAND_ENDS or token.type not in OPERAND_STARTS:
        return None
    declared = len(at.before) > 1 and at.before[-2].type in _BEFORE_A_NEW_NAME
    if declared or "TIMES" not in at.fits:
        return None
    left, right = previous.span.excerpt, token.span.excerpt
    touching = previous.span.end == token.span.start
    if at.in_brackets and not touching and (token.type == "NUMBER" or previous.type == "NUMBERS"):
        hint = "separate entries with commas: `[1, 2, 3]`"
        return at.error(f"a comma or an operator is missing before `{right}`", hint)
    product = f"{left}*{right}" if token.type == "NAME" and previous.type == "NUMBER" else "*"
    hint = f"write `{product}` for a product" + (", or add a comma" if at.in_brackets else "")
    return at.error(f"an operator is missing between `{left}` and `{right}`", hint)
