"""`%%dro` in a Jupyter kernel of its own."""

import os

import pytest

pytest.importorskip("ipykernel")
manager = pytest.importorskip("jupyter_client.manager")

MODEL = "param low[n] = [1]\nparam time = 1\nvar x[n] >= low\nminimize time*sum(x)\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    (folder / "low.csv").write_text("low\n4\n5\n")
    own = {name: str(folder) for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR")}
    kernel, client = manager.start_new_kernel(120, cwd=folder, env=os.environ | own)

    def run(cell):
        """What the cell shows, by the kind of message."""
        shown = {}

        def keep(message):
            shown.setdefault(message["msg_type"], message["content"])

        client.execute_interactive(cell, output_hook=keep, timeout=120, stop_on_error=False)
        return shown

    try:
        assert "error" not in run("%load_ext droc")
        yield run
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def value(run, expression):
    return run(expression)["execute_result"]["data"]["text/plain"]


def test_parameters_come_from_the_notebook(run):
    run("import time, numpy as np\nlow = np.array([2, 3.5])\nn = x = 'no parameters'")
    shown = run(f"%%dro plan --solver highs\n{MODEL}")
    assert shown["stream"]["text"] == "from the notebook: low\n"
    assert "5.5" in shown["execute_result"]["data"]["text/html"]
    assert value(run, "plan.objective, plan.solver, x") == "(5.5, 'highs', 'no parameters')"
    run(f"%%dro plan --defaults\n{MODEL}")
    assert value(run, "round(plan.objective, 5)") == "1.0"


def test_files_are_found_in_the_working_folder_and_worst_cases_verified(run):
    facts = 'param Y = load("low.csv")\nrandom z { z in rows(Y) }'
    run(f"%%dro bound --verify\n{facts}\nevaluate sup(E[z])")
    assert value(run, "round(bound.objective, 5), len(bound.reports)") == "(5.0, 1)"


def test_an_error_has_the_line_of_the_cell_and_no_traceback(run):
    (text,) = run("%%dro\nvar speed\nminimize sped")["error"]["traceback"]
    assert text.startswith("error: unknown name `sped`")
    assert "3 | minimize sped" in text and "did you mean `speed`?" in text


def test_a_variable_that_is_no_data_is_named(run):
    run("low = [1, 'two']")
    assert "`low` at [1]" in run(f"%%dro\n{MODEL}")["error"]["traceback"][0]


@pytest.mark.parametrize("line", ["--solvr highs", "1st", "--time-limit soon"])
def test_a_wrong_first_line_is_refused(run, line):
    shown = run(f"%%dro {line}\n{MODEL}")
    assert "UsageError" in str(shown) and "execute_result" not in shown
