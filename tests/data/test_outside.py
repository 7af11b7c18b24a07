"""A file that is passed from outside, and needs an option."""

import re

import pytest

import droc

FILES = {
    'columns = ["a", "b"]': ("a,b,remark\n1,2,hi\n3,4,ho\n", 10),
    "table = 1": ("First\na,b\n1,2\n3,1\n\nSecond\na,b\n2,2\n0,1\n", 5),
    'decimal = ","': ("a;b\n1,250;2,250\n3,250;1,250\n", 8),
}
REST = "\nvar x >= sum(Y)\nparam k = 1\nminimize k*x"


@pytest.mark.parametrize("option", FILES)
@pytest.mark.parametrize("place", ["y.csv", "models/y.csv"])
@pytest.mark.parametrize("swept", [False, True])
def test_the_hint_gives_a_line_that_works(option, place, swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, (text, total) = tmp_path / "models" / "m.dro", FILES[option]
    model.parent.mkdir()
    model.write_text("param Y[N, n]" + REST)
    (tmp_path / place).write_text(text)
    call, more = (droc.sweep, {"over": {"k": [1]}}) if swept else (droc.solve, {})
    with pytest.raises(droc.DrocError) as caught:
        call(model, data={"Y": place}, **more)
    line = re.search("`(param .*?)`", caught.value.hint)[1]
    model.write_text(line.replace("...", option) + REST)
    assert droc.solve(model).objective == pytest.approx(total)


def test_a_file_that_the_model_loads_keeps_its_hint(tmp_path):
    (tmp_path / "y.csv").write_text(FILES["table = 1"][0])
    (tmp_path / "k.csv").write_text("2\n")
    (tmp_path / "m.dro").write_text('param Y = load("y.csv")' + REST)
    with pytest.raises(droc.DrocError) as caught:
        droc.solve(tmp_path / "m.dro", data={"k": tmp_path / "k.csv"})
    assert caught.value.hint.endswith("`table = 0`")
