import pytest

from tests.support.data import ROOT


@pytest.fixture
def case():
    """Find a file as another program saved it, which the repository does not hold."""

    def find(name):
        path = ROOT.parent / "shared" / "cases" / "files" / name
        if not path.exists():
            pytest.skip(f"{name} is not here")
        return path

    return find
