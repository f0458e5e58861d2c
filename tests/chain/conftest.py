import pytest
from cases import STEPS, hills

from xglistin import simulate


@pytest.fixture(scope="session")
def line():
    """A simulated line of two patches, with a lake, flown across midnight on a heading that swings through north."""
    flight = simulate.Flight(heading=0, length=900, pitch=1, wander=2, wobble=0.2, time="2017-03-13T23:59:59.5")
    lake = {"reflectivity": lambda s, c: 0.1 * (s**2 + (c - 4200) ** 2 > 60**2)}
    return flight, simulate.scene(hills, flight, look_angles=(29, 32.5), fast=True, **lake)


@pytest.fixture(scope="session")
def stages(line):
    """Every stage of that line, in memory."""
    result = [line[1].raw]
    for step in STEPS:
        result.append(getattr(result[-1].glistin, step)())
    return result
