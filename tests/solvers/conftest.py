import pytest

from droc.backends import registry


@pytest.fixture(params=registry.BUILT_IN)
def solver(request):
    """Each of droc's own back ends that runs here."""
    if reason := registry.load(request.param).why_unusable():
        pytest.skip(reason)
    return request.param
