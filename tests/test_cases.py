import pytest
from expectations import case_name, cases, expectations, holds, outcome


@pytest.mark.parametrize("path", cases(), ids=case_name)
def test_case_meets_its_expectations(path):
    result, wanted = outcome(path), expectations(path)
    assert wanted
    assert [line for line in wanted if not holds(line, result)] == [], str(result)
