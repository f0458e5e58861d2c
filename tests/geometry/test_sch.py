import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xglistin import Peg

pegs = st.builds(Peg, st.floats(-90, 90), st.floats(-180, 180), st.floats(-180, 360))
places = st.tuples(st.floats(-2e5, 2e5), st.floats(-5e4, 5e4), st.floats(-500, 15e3))


def test_a_published_vector():
    peg = Peg(66, -105, 36)
    assert peg.radius == pytest.approx(6391364.9560781, abs=1e-6)
    ecef = peg.frame_to_ecef(peg.sch_to_frame(1468, -234, 7000))
    np.testing.assert_allclose(ecef, [-672788.4625874, -2514950.4839522, 5810769.7976823], rtol=0, atol=1e-6)


@given(pegs, places)
def test_round_trip(peg, place):
    np.testing.assert_allclose(peg.from_geodetic(*peg.to_geodetic(*place)), place, rtol=0, atol=1e-4)


@given(pegs.filter(lambda peg: abs(peg.latitude) < 89.9), places)
def test_proj_agrees(peg, place):
    definition = f"+proj=sch +ellps=WGS84 +plat_0={peg.latitude!r} +plon_0={peg.longitude!r} +phdg_0={peg.heading!r}"
    found = pyproj.Transformer.from_pipeline(definition).transform(*peg.to_geodetic(*place))
    np.testing.assert_allclose(found, place, rtol=0, atol=1e-4)
