"""Simulated scenes and steps that tests and benchmarks share."""

import numpy as np
import xarray as xr
from backprojection import noise_limit
from scoring import score

from xglistin import Peg, design, simulate
from xglistin.simulate import Flight


def hills(s, c):
    return 1500 + 40 * np.sin(c / 500 + 1) + 12 * np.sin(s / 170 + c / 260)


def coarse_dem(terrain, flight, half_length=3000.0, reach=16_000.0):
    """The terrain as a user would have it: 90 m pixels, 8 m too high and noisy."""
    s, c = np.arange(-half_length, half_length, 90.0), np.arange(-reach, reach, 90.0)
    height = terrain(s[:, None], c) + 8 + np.random.default_rng(0).normal(0, 4, (s.size, c.size))
    return xr.Dataset({"height": (("s", "c"), height)}, {"s": s, "c": c, **flight.peg.coords()}).glistin.geocode()


def to_swath(raw, reference=None, **arguments):
    return raw.glistin.focus(reference).glistin.interferogram().glistin.unwrap().glistin.to_height(**arguments)


def error_of(swath, terrain, flight):
    """Height minus the terrain function, on a swath."""
    s, c = np.meshgrid(swath.s, swath.c, indexing="ij")
    s, c, _ = flight.peg.from_geodetic(*Peg.of(swath).to_geodetic(s, c, swath.height.fillna(0).values))
    return swath.height - terrain(s, c)


#: Flight and instrument of the hard cases.
HARD = {
    "yaw 6°, ±5 m wander": (Flight(length=100, yaw=6, pitch=2, wander=5, wobble=0.3), design.IPY),
    "right, 78° S, antimeridian": (
        Flight(latitude=-78, longitude=179.9, heading=1, length=100, yaw=-6, pitch=1, wander=5, wobble=0.3, period=12),
        design.GLISTIN_A.replace(look_side="right"),
    ),
}


def judge(flight, instrument, look_angles, cells=400):
    """Simulate exactly, process with a coarse DEM, and return the map's figures and the noise limit."""
    scene = simulate.scene(hills, flight, instrument, look_angles=look_angles)
    dem = to_swath(scene.raw, coarse_dem(hills, flight)).glistin.geocode()
    truth = scene.truth.isel(s=slice(4, -4), c=slice(8, -8))
    rng = np.random.default_rng(0)
    s, c = (rng.choice(truth[dim].values, cells) for dim in "sc")
    return score(dem, truth.glistin.geocode(like=dem).height.values), noise_limit(scene.raw, hills, flight.peg, s, c)
