import pytest

from support.trees import instant_disk


@pytest.fixture(autouse=True)
def _instant_disk():
    with instant_disk():
        yield


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"
