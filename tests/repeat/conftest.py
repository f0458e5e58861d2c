import pytest

from xglistin.simulate import tandem_scene


@pytest.fixture(scope="session")
def tandem():
    """Three pairs over an ice stream."""
    return tandem_scene(baselines=(130, -40, 290), size=4500, speed=40)


@pytest.fixture(scope="session")
def formed(tandem):
    return [a.glistin.interferogram(b) for a, b in tandem.pairs]
