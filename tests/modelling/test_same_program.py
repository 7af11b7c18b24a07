"""A model built in Python has the program of its file."""

import numpy as np
import pytest
from expectations import CASES, case_name, cases, expectations
from rebuilding import assert_same, rebuilt

import droc
from droc.modelling import (
    OCE,
    CVaR,
    E,
    P,
    VaR,
    abs,
    cov,
    each,
    empirical,
    inf,
    kl,
    max,
    min,
    norm,
    prob,
    range,
    rows,
    sos_density,
    std,
    sum,
    sup,
    symmetric,
    trace,
    uniform,
    unimodal,
    wasserstein,
)

Y = np.random.default_rng(0).normal(size=(9, 3))
FILES = {}


def file(text):
    def register(build):
        FILES[build] = text
        return build

    return register


@file("""
var X[2, 2] symmetric; var k[3] integer >= 0, <= 4; var b binary
X >> [[2, 1], [1, 3]]
cap: norm(Y @ k - 1, inf) <= 5 + b
k[i] <= k[j] for j in range(3) if j != 1 for i in range(j)
minimize trace(X) - sum(k[i]*2^i for i in range(3)) + b/2
""")
def core(m):
    X, k = m.var("X", (2, 2), symmetric=True), m.var("k", 3, integer=True, lower=0, upper=4)
    b = m.var("b", binary=True)
    m.require(X >> np.array([[2, 1], [1, 3]]))
    m.require(norm(Y @ k - 1, np.inf) <= 5 + b, label="cap")
    m.require(each(range(3), lambda j: each(range(j), lambda i: k[i] <= k[j]), lambda j: j != 1))
    m.minimize(trace(X) - sum(k[i] * 2**i for i in (0, 1, 2)) + b / 2)


@file("""
var x >= 0
random d { d >= 0; E[d] == 100; spread: std(d) <= 20 }
maximize inf(E[12*min(x, d) - 5*x])
""")
def moments(m):
    x, d = m.var("x", lower=0), m.random("d")
    m.assume(d >= 0, E[d] == 100)
    m.assume(std(d) <= 20, label="spread")
    m.maximize(inf(E(12 * min(x, d) - 5 * x)))


@file("""
var x[3] >= 0
random r[3] { wasserstein(r, Y, norm = 1) <= 0.1; r >= -9 }
sum(x) == 1
minimize sup(E[-r @ x] + CVaR(-r @ x, 0.2))
""")
def ball(m):
    x, r = m.var("x", 3, lower=0), m.random("r", 3)
    m.assume(wasserstein(r, Y, norm=1) <= m.param("radius", 0.1), r >= -9)
    m.require(x.sum() == 1)
    m.minimize(sup(E(-r @ x) + CVaR(-r @ x, 0.2)))


@file("""
var x[3] >= 0
random r[3] { r in rows(Y); kl(r) <= 0.1; prob(r) <= 0.5 }
let U(y) = max(y/2, 3*y)
sum(x) == 1
minimize OCE(r @ x, U)
""")
def scenarios(m):
    x, r = m.var("x", 3, lower=0), m.random("r", 3)
    m.assume(r.in_(rows(Y)), kl(r) <= 0.1, prob(r) <= 0.5)
    m.require(sum(x) == 1)
    m.minimize(OCE(r @ x, lambda y: max(y / 2, 3 * y)))


@file("""
var x[2]
random z[2] { E[z] == 0; cov(z) << [[2, 1], [1, 2]] }
P[z[0] <= x[0] and not z[1] > x[1]] >= 0.9 using bonferroni
minimize sum(x)
""")
def probability(m):
    x, z = m.var("x", 2), m.random("z", 2)
    m.assume(E(z) == 0, cov(z) << [[2, 1], [1, 2]])
    m.require(P((z[0] <= x[0]) & ~(z[1] > x[1])) >= 0.9, using="bonferroni")
    m.minimize(sum(x))


@file("""
random z { E[z] == 0; E[z^2] <= 1; unimodal(z, mode = 0); symmetric(z, center = 0) }
evaluate sup(P[z >= 2 or z <= -2])
""")
def shape(m):
    z = m.random("z")
    m.assume(E(z) == 0, E(z**2) <= 1, unimodal(z, mode=0), symmetric(z, center=0))
    m.evaluate(sup(P((z >= 2) | (z <= -2))))


@file("""
random z { z ~ sos_density(uniform(0, 1), degree = 4); E[z] == 0.4 }
evaluate sup(P[z >= 0.7])
""")
def density(m):
    z = m.random("z")
    m.assume(z.follows(sos_density(uniform(0, 1), degree=4)), E(z) == 0.4)
    m.evaluate(sup(P(z >= 0.7)))


@file("""
random z, u {
  var w[2] >= 0.2
  regime w[0] { 0 <= z <= 9; abs(u) <= 1; E[z | z >= 5] <= 7 }
  regime w[1] { z ~ empirical([1, 2]); u == 0 }
}
var y adapts(z, u) >= 0
y >= z + u
minimize E[y]
""")
def mixture(m):
    z = m.random("z")
    u = m.random("u", joint=z)
    w = m.unknown("w", 2, lower=0.2)
    m.regime(w[0], (z >= 0) & (z <= 9), abs(u) <= 1).assume(E(z, given=z >= 5) <= 7)
    m.regime(w[1], z.follows(empirical([1, 2])), u == 0)
    y = m.var("y", adapts=[z, u], lower=0)
    m.require(y >= z + u)
    m.minimize(E(y))


@file("""
var x[3] >= 0, <= 1
random r[3] { r ~ empirical(Y) }
sum(x) == 1
minimize VaR(r @ x, 0.25) using integers
""")
def integers(m):
    x, r = m.var("x", 3, lower=0, upper=1), m.random("r", 3)
    m.assume(r.follows(empirical(Y)))
    m.require(sum(x) == 1)
    m.minimize(VaR(r @ x, 0.25), using="integers")


@pytest.mark.parametrize("build", FILES, ids=lambda build: build.__name__)
def test_a_model_of_each_family_and_its_saved_file(build, tmp_path):
    m = droc.Model()
    build(m)
    program = droc.compile(m)
    assert_same(program, droc.compile(source="param Y" + FILES[build], data={"Y": Y}))
    m.save(tmp_path / "saved.dro")
    assert_same(program, droc.compile(tmp_path / "saved.dro"))
    assert m._repr_latex_().count("{") == m._repr_latex_().count("}")


def first_cases(family):
    valid = (path for path in cases(family) if not expectations(path)[0].startswith("error"))
    return list(valid)[:3]


FAMILIES = sorted(folder.name for folder in CASES.iterdir() if folder.is_dir())


@pytest.mark.parametrize("path", [p for f in FAMILIES for p in first_cases(f)], ids=case_name)
def test_a_case_rebuilt_by_operators(path):
    try:
        wanted = droc.compile(path)
    except droc.DrocError as error:
        with pytest.raises(type(error)):
            rebuilt(path).compile()
    else:
        assert_same(rebuilt(path).compile(), wanted)
