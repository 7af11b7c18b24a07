import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import droc
from droc.cli import main
from droc.reports import clouds, page

MARKUP = '<script>alert(1)</script><img src="x"> $\\frac{$ &amp; \x1b'
NEWSVENDOR = f"""var order >= 0  # {MARKUP}
random 需要_1 {{ 需要_1 >= 0; E[需要_1] == 100; std(需要_1) <= 20 }}
minimize sup(E[5*order - 12*min(order, 需要_1)])
"""
BALL = """param Y = [[1000, 0.02], [1300, 0.05], [1100, 0.01]]
random z[2] { wasserstein(z, Y, norm = 1) <= 10; z <= 2000 }
evaluate sup(E[pos(z[0] - 1200)])
"""


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"

    def all(self, name):
        return [attributes for own, attributes in self.elements if own == name]

    def plot_labels(self):
        images = (base64.b64decode(image["src"].partition(",")[2]) for image in self.all("img"))
        return {text for svg in images for text in ElementTree.fromstring(svg).itertext()}


def report(source):
    return Parsed(page.page(droc.solve(source=source)))


def test_the_page_is_complete_self_contained_and_escaped(tmp_path):
    pytest.importorskip("matplotlib")
    (model := tmp_path / "a&b.dro").write_text(NEWSVENDOR, "utf-8")
    assert main(["solve", str(model), "--report", str(tmp_path / "out.html")]) == 0
    found = Parsed((tmp_path / "out.html").read_text("utf-8"))
    # Scarf's bound is 20*sqrt(35) - 700, on two atoms with probabilities 7/12 and 5/12.
    for text in ("a&b.dro", "-581.67", "0.5833", "0.4166", "Wiesemann", MARKUP[:-1]):
        assert text in found.text
    assert "\x1b" not in found.text and not found.all("script") and len(found.all("img")) == 2
    addresses = [a[key] for _, a in found.elements for key in ("src", "href") if key in a]
    anchors = {"#" + a["id"] for _, a in found.elements if "id" in a}
    assert all(address.startswith("data:") or address in anchors for address in addresses)
    assert "需要_1" in found.plot_labels()


def test_without_matplotlib_there_are_tables_and_a_way_to_plots(monkeypatch):
    monkeypatch.setattr(page, "find_spec", lambda name: None)
    found = report(NEWSVENDOR)
    assert not found.all("img") and "0.5833" in found.text and "pip install" in found.text


@pytest.mark.parametrize(
    ("source", "labels"),
    [
        (BALL, {"samples", "z[0]", "z[1]"}),
        (
            "random z { z in rows([1, 2, 4]); kl(z) <= 0.1 }\nevaluate sup(E[z])",
            {"scenarios", "scenario (row of the data)"},
        ),
        (
            "random z { unimodal(z, mode = 1); 0 <= z <= 5; E[z] == 2 }\n"
            "evaluate sup(E[pos(z - 2)])",
            {"mode", "density"},
        ),
        (
            "random z { z ~ sos_density(uniform(0, 1), degree = 2) }\nevaluate sup(E[z])",
            {"density"},
        ),
        (
            "random z { regime 0.3 { 0 <= z <= 1 }; regime 0.7 { 2 <= z <= 3 } }\n"
            "evaluate sup(E[z])",
            {"regime 1", "regime 2"},
        ),
        (
            "random u { u ~ empirical([1, 2]) }\nrandom v { 0 <= v <= 1 }\n"
            "evaluate sup(E[u] + E[v])",
            {"u", "v", "samples"},
        ),
    ],
)
def test_each_kind_of_worst_case_is_plotted(source, labels):
    pytest.importorskip("matplotlib")
    assert labels <= report(source).plot_labels()


def test_samples_are_plotted_in_the_users_units():
    solution = droc.solve(source=BALL)
    (cloud,) = clouds.sample_clouds(solution.model, solution.worst_cases[0].distribution, 4)
    np.testing.assert_allclose(cloud.points, [[1000, 0.02], [1300, 0.05], [1100, 0.01]])


def test_a_failure_marks_the_lines_to_blame():
    found = report(f"var x >= 2\nvar y\nx <= 1  # {MARKUP}")
    assert [li["id"] for li in found.all("li") if li.get("class")] == ["line-1", "line-3"]
    assert "No decision meets" in found.text and not found.all("script")


def test_a_loaded_program_has_a_page_and_a_notebook_view(tmp_path):
    droc.compile(source="var x >= 2.5\nminimize x").export(tmp_path / "saved.npz")
    solution = droc.load(tmp_path / "saved.npz").solve()
    assert all("x = 2.5" in text for text in (page.page(solution), solution._repr_html_()))


def test_a_missing_folder_is_an_error_of_drocs(tmp_path):
    with pytest.raises(droc.DrocError, match="no folder"):
        page.write_report(droc.solve(source="var x >= 2"), tmp_path / "none" / "out.html")


def test_a_notebook_shows_worst_cases_only_once_they_are_asked_for():
    solution = droc.solve(source=NEWSVENDOR)
    assert "order = 103.3" in solution._repr_html_() and solution.reports is None
    solution.verify()
    assert "attained" in solution._repr_html_()


def test_a_notebook_shows_a_failure_as_text():
    found = Parsed(droc.solve(source=f"var x >= 2, <= 1  # {MARKUP}")._repr_html_())
    assert MARKUP[:-1] in found.text and not found.all("script") and not found.all("img")
