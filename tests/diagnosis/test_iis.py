from hypothesis import given, settings
from hypothesis import strategies as st

from droc.diagnosis.iis import Verdict, shrink

CONFLICTS = st.lists(st.frozensets(st.integers(0, 29), min_size=1, max_size=4), min_size=1)


def failing(conflicts, log):
    def test(kept):
        log.append(kept)
        return Verdict.FAILS if any(c <= set(kept) for c in conflicts) else Verdict.PASSES

    return test


@settings(derandomize=True, deadline=None, max_examples=40)
@given(CONFLICTS)
def test_the_result_is_a_conflict_with_none_inside_it(conflicts):
    subset = shrink([list(range(10)), list(range(10, 30))], failing(conflicts, []), lambda: False)
    assert set(subset.kept) in conflicts
    assert not any(other < set(subset.kept) for other in conflicts)
    assert all(map(subset.needed, subset.kept))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(CONFLICTS, st.integers(0, 12))
def test_what_is_kept_fails_whenever_the_search_stops(conflicts, allowed):
    log = []
    subset = shrink([list(range(30))], failing(conflicts, log), lambda: len(log) >= allowed)
    assert len(log) <= allowed
    assert any(conflict <= set(subset.kept) for conflict in conflicts)


def test_trials_grow_with_the_logarithm_of_the_size():
    log = []
    assert shrink([list(range(1024))], failing([{3, 700}], log), lambda: False).kept == [3, 700]
    assert len(log) <= 2 * 2 * 10


def test_an_item_goes_once_nothing_rests_on_it():
    def test(kept):
        if "user" in kept and "base" not in kept:
            return Verdict.INVALID
        return Verdict.FAILS if "culprit" in kept else Verdict.PASSES

    assert shrink([["base"], ["user", "culprit"]], test, lambda: False).kept == ["culprit"]
