import pytest

from xglistin.insar.repeat.interferogram import repeat_pass
from xglistin.simulate.satellite import tandem_scene


@pytest.fixture(scope="session")
def tandem():
    """Three pairs over an ice stream."""
    return tandem_scene(baselines=(130, -40, 290), size=4500, speed=40)


@pytest.fixture(scope="session")
def formed(tandem):
    return [repeat_pass(*pair) for pair in tandem.pairs]
