"""What a ball's options refuse, and what the rest of droc makes of them."""

import pytest
from balls.transport import solved
from pytest import approx

import droc

Y = "param Y = [[1, 5], [3, 2], [4, 8]]\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("scale = [1, 0]", "must be positive"),
        ("scale = [1, 2, 3]", "must be 2 numbers"),
        ("scale = [[1, 2], [2, 4]]", "full column rank"),
        ("scale = [[1, inf], [0, 1]]", "finite"),
        ("groups = [0]", "each of 2"),
        ("groups = [0, 0.5]", "whole numbers"),
        ("order = 0.5", "order >= 1"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(droc.DrocError, match=message):
        solved(f"{Y}random z[2] {{ wasserstein(z, Y, {options}) <= 1 }}; evaluate sup(E[sum(z)])")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("symmetric(z, center = [3, 5])", "also has symmetry"),
        ("wasserstein(z, Y) <= 2", "also has a Wasserstein ball"),
        ("regime 0.5 { z >= 0 }; regime 0.5 { z >= 1 }", "whole mixture"),
    ],
)
def test_order_inf_declines_what_it_cannot_join(other, message):
    block = f"random z[2] {{ wasserstein(z, Y, order = inf) <= 4; {other} }}"
    with pytest.raises(droc.DrocError, match=message):
        solved(f"{Y}{block}; evaluate sup(E[pos(z[0] - z[1])])")


@pytest.mark.parametrize(
    ("ball", "value"),
    [
        ("wasserstein(z, Y, order = inf) <= 0", 8 / 3),
        ("wasserstein(z, Y, scale = [inf, inf]) <= 1", 8 / 3),
        ("wasserstein(z, Y, scale = [inf, 1]) <= inf", 8 / 3),
        ("wasserstein(z, Y, scale = 2) <= 1", 8 / 3 + 0.5),
    ],
)
def test_the_ends_of_the_options(ball, value):
    assert solved(f"{Y}random z[2] {{ {ball} }}; evaluate sup(E[z[0]])").objective == approx(value)


def test_a_sample_that_cannot_reach_the_support_empties_the_set():
    block = "random z[2] { z <= 7; wasserstein(z, Y, order = inf) <= 0.5 }"
    assert droc.solve(source=f"{Y}{block}; evaluate sup(E[z[0]])").status == "empty_ambiguity_set"
