import numpy as np
import pyproj
import pytest
import xarray as xr

from xglistin import design
from xglistin.geometry import grid
from xglistin.geometry.sch import Peg


def scene(kind):
    """A tilted plane under a bias that grows with incidence, and lidar on the plane with some cloud tops."""
    rng = np.random.default_rng(0)
    a, b = np.meshgrid(np.arange(100) * -10.0, np.arange(300) * 10.0, indexing="ij")
    incidence = 20 + b / 100
    surface = 3000 + 0.1 * a + 0.05 * b
    height = surface - 0.01 * incidence + 0.05 * rng.standard_normal(a.shape)
    p, q = rng.uniform(-1100, 0, 6000), rng.uniform(0, 2990, 6000)
    lidar = 3000 + 0.1 * p + 0.05 * q
    dims = ("y", "x") if kind == "map" else ("s", "c")
    layers = {"height": (dims, height), "incidence_angle": (dims, incidence)}
    if kind == "map":
        ds = grid.map_dataset(layers, a[:, 0] - 2e6, b[0], 3413)
        lon, lat = pyproj.Transformer.from_crs(3413, 4326, always_xy=True).transform(q, p - 2e6)
    else:
        peg = Peg(72.0, -38.0, 40.0)
        ds = xr.Dataset(layers, {"s": a[:, 0], "c": b[0], **peg.coords()})
        lon, lat, _ = peg.to_geodetic(p, q, lidar)
    lidar[::100] += 300
    return (
        ds,
        xr.Dataset({"longitude": ("point", lon), "latitude": ("point", lat), "height": ("point", lidar)}),
        surface,
    )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["map", "swath"])
def test_the_bias_is_found_and_removed(kind, lazy):
    ds, points, surface = scene(kind)
    ds = ds.chunk(64) if lazy else ds
    found = design.estimate_penetration(ds, points)
    error = found["bias"] + 0.01 * found["incidence_angle"]
    assert np.abs(error).max() < 0.01
    assert 0.4 < (error / found["sigma_bias"]).std() < 2
    corrected = design.correct_penetration(ds, found)
    assert bool(corrected["height"].chunks) == lazy
    assert np.abs((corrected["height"] - surface).values.mean(0)).max() < 0.03
    np.testing.assert_allclose(corrected["height"] + corrected["penetration_bias"], ds["height"])


def test_a_number_or_a_model_corrects_too():
    ds, _, _ = scene("map")
    np.testing.assert_allclose(design.correct_penetration(ds, -0.3)["height"] - ds["height"], 0.3)
    across = design.GLISTIN_A.performance([20, 35, 50]).set_coords("incidence_angle")
    model = design.penetration(across["kz"], 0.3)
    np.testing.assert_allclose(design.correct_penetration(ds, model)["height"] - ds["height"], 0.3, atol=1e-3)


def test_bad_input():
    ds, points, _ = scene("map")
    with pytest.raises(ValueError, match="found 0 of"):
        design.estimate_penetration(ds, points.assign(latitude=points["latitude"] - 5))
    with pytest.raises(ValueError, match="incidence_angle"):
        design.estimate_penetration(ds.drop_vars("incidence_angle"), points)
    with pytest.raises(ValueError, match="Select one"):
        design.correct_penetration(ds, design.penetration(0.05, [0.1, 0.2]))
