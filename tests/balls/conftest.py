import pytest

from droc.certificate.search.worst_value import Search


@pytest.fixture(autouse=True)
def without_the_search(monkeypatch):
    """It would take most of the time, and these tests have primal programs of their own."""
    monkeypatch.setattr(Search, "measure_sets", lambda *_: None)
    monkeypatch.setattr(Search, "worst", lambda *_: None)
