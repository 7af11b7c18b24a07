"""Another package adds a method."""

from dataclasses import replace

import pytest

import droc

BOX = "var corner[2] >= -1, <= 3\nmaximize 1 + 2*corner[0] - corner[1]\n"


def test_the_method_answers_the_models_that_it_matches():
    solution = droc.solve(source=BOX, exact=True)
    assert (solution.status, solution.solver, solution.objective) == ("optimal", "corner", 8)
    assert solution["corner"].tolist() == [3, -1]


def test_other_models_and_compile_get_the_direct_method():
    declined = droc.solve(source=BOX + "corner[0] - corner[1] <= 3")
    for solution, value in (declined, 7), (droc.compile(source=BOX).solve(), 8):
        assert solution.solver != "corner" and solution.objective == pytest.approx(value)


def test_its_answer_is_audited(monkeypatch):
    from droc_extras.corner import Corner

    run = Corner.run
    monkeypatch.setattr(Corner, "run", lambda *args: replace(run(*args), objective=9.0))
    assert droc.solve(source=BOX).status == "inaccurate"
