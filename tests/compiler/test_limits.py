"""Past a limit, a model is refused before anything large is allocated."""

import json
import subprocess
import sys

import pytest


def doubling(first, step, last):
    return "\n".join([first, *(step.format(new=k + 1, old=k) for k in range(40)), last])


TOO_LARGE = [
    "var x[10^12]",
    "var x\nminimize " + "(" * 10_000 + "x" + ")" * 10_000,
    doubling("let f0(x) = x", "let f{new}(x) = f{old}(x) + f{old}(x)", "var y\nminimize f40(y)"),
    "\n".join(["let f0(x) = x", *(f"let f{k + 1}(x) = f{k}(x) + 1" for k in range(400))])
    + "\nvar y\nminimize f400(y)",
    "var x\nx >= i + j for i in range(10^5) for j in range(10^5)",
    "var x\nx >= i for i in range(10^9)",
    "param a = zeros(10^6, 10^6)",
    "param a = outer(ones(10^6))",
    "var x[10^5]\nminimize sum(cumsum(x))",
    "var x[10^5]\nminimize sum(sum(x)*ones(10^5))",
    "var x[10^5]\nlet s = [sum(x)]\nminimize sum(s[zeros(10^5)])",
    "var x\nminimize x^1e9",
    "random z[5000] { E[z] == 0; cov(z) << eye(5000) }",
    "random z { z ~ sos_density(uniform(0, 1), degree = 1000) }\nevaluate sup(E[z])",
]

UNDER_A_CAP = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import droc
for source in json.load(sys.stdin):
    try:
        droc.solve(source=source)
        print("solved")
    except droc.DrocError as error:
        print(type(error).__name__, error.line is not None)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_each_limit_refuses_under_a_cap_on_memory_and_time(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    command = [sys.executable, "-c", UNDER_A_CAP]
    run = subprocess.run(command, input=json.dumps(TOO_LARGE), capture_output=True, text=True)
    assert run.stdout.splitlines() == ["LimitError True"] * len(TOO_LARGE), run.stderr
