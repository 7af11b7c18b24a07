"""A model with a few tokens changed compiles, or is refused with a DrocError."""

import contextlib
import re

from expectations import cases
from hypothesis import given, settings
from hypothesis import strategies as st

import droc

TOKEN = re.compile(r'"[^"]*"|\d[\d.]*|\w+|[<>=]+|\S')
NUMBERS = ["0", "1", "2", "0.5", "(-1)", "1e-9", "1e300", "inf", "[1, 2]", "[]", "[[1]]", '"a"']
OPERATORS = ["+", "-", "*", "/", "@", "^"]
RELATIONS = ["<=", ">=", "==", "<", "<<", ">>"]
FUNCTIONS = [
    "abs",
    "pos",
    "max",
    "min",
    "sum",
    "mean",
    "norm",
    "exp",
    "log",
    "sqrt",
    "outer",
    "diag",
    "trace",
    "cumsum",
    "concat",
    "std",
    "variance",
    "cov",
    "sup",
    "inf",
    "sum_squares",
    "geo_mean",
    "logsumexp",
    "mad_median",
    "sharpe",
    "prob",
    "kl",
    "ks",
    "watson",
    "len",
    "range",
    "sin",
]
MODELS = [
    text
    for path in cases("core", "expectation", "scenarios", "probability", "reports")
    if "load(" not in (text := re.sub(r"#.*", "", path.read_text("utf-8"))) and "150" not in text
]


def mutant(random):
    text = random.choice(MODELS)
    names = re.findall(r"(?:param|var|random|let) (\w+)", text)
    for _ in range(random.randint(1, 2)):
        token = random.choice(list(TOKEN.finditer(text)))
        pools = [pool for pool in (OPERATORS, RELATIONS) if token[0] in pool]
        if text[token.end() :].startswith("(") and token[0].isidentifier():
            pools = [FUNCTIONS]
        elif token[0] in names or token[0][0].isdigit():
            inner = random.choice([token[0], *names])
            pools = [NUMBERS, names, [f"{random.choice(FUNCTIONS)}({inner})", f"E[{inner}]"]]
        new = random.choice(random.choice(pools)) if pools else token[0]
        text = text[: token.start()] + new + text[token.end() :]
    return text


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True))
def test_a_mutant_compiles_or_is_refused(random):
    with contextlib.suppress(droc.DrocError):
        program = droc.compile(source=mutant(random))
        assert program.A.shape == (sum(cone.rows for cone in program.K), len(program.c))
