"""Simulated swaths and maps with known errors, which tests and benchmarks share."""

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from scipy import fft, ndimage

from xglistin import Peg, open_dataset, simulate
from xglistin.geometry.grid import map_dataset
from xglistin.simulate import Flight

GEOD = pyproj.Geod(ellps="WGS84")


class Survey:
    """Hills around a place, and swaths of them."""

    def __init__(self, longitude=-49.5, latitude=69.0, seed=0):
        self.centre, self.rng = (longitude, latitude), np.random.default_rng(seed)
        self.plane = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")

    def height(self, longitude, latitude):
        x, y = self.plane(longitude, latitude)
        return 900 + 60 * np.sin(x / 1700) * np.cos(y / 2300) + 0.01 * x

    def swath(self, heading, bias=0.0, tilt=0.0, *, side=1, offset=7000, posting=50, length=10_000, noise=1, drift=0):
        """A swath 3 to 11 km from a track that passes `offset` m from the centre."""
        longitude, latitude, back = GEOD.fwd(*self.centre, heading + 90 * side, offset)
        peg = Peg(latitude, longitude, (back + 90 * side) % 360)
        s, c = np.arange(-length / 2, length / 2, posting), np.sort(side * np.arange(3000.0, 11_000, posting))
        height = self.height(*peg.to_geodetic(s[:, None], c, 900.0)[:2])
        sigma = noise * (0.3 + (c / 1e4) ** 2) + 0 * height
        height += bias + np.radians(tilt / 1e3) * np.abs(c) + drift * np.sin(2 * np.pi * s / length)[:, None]
        layers = {"height": height + sigma * self.rng.normal(size=height.shape), "sigma_h": sigma}
        layers |= {"correlation": 0.9 + 0 * sigma, "power": 2 + 0 * sigma}
        return xr.Dataset(
            {k: (("s", "c"), v.astype("f4")) for k, v in layers.items()}, {"s": s, "c": c, **peg.coords()}
        )

    def points(self, count=400):
        longitude, latitude = self.plane(*self.rng.uniform(-4000, 4000, (2, count)), inverse=True)
        height = self.height(longitude, latitude) + self.rng.normal(0, 0.1, count)
        return pd.DataFrame({"longitude": longitude, "latitude": latitude, "height": height})

    def error(self, ds):
        return ds.height - self.height(*lonlat(ds))


def lonlat(ds):
    return pyproj.Transformer.from_crs(ds.rio.crs, 4326, always_xy=True).transform(*np.meshgrid(ds.x, ds.y))


def as_grid(height, pixel=30.0, crs=32622, corner=(500_000.0, 7_660_000.0), time=None, **layers):
    rows, columns = np.shape(height)
    y, x = corner[1] - pixel * (np.arange(rows) + 0.5), corner[0] + pixel * (np.arange(columns) + 0.5)
    layers = {name: value + np.zeros((rows, columns)) for name, value in layers.items()}
    ds = map_dataset({"height": height, **layers}, y, x, crs)
    return ds if time is None else ds.assign_coords(time=np.datetime64(time, "ns"))


def field(rng, shape, scale):
    """Random values of unit variance, smoothed by a Gaussian of `scale` pixels."""
    values = fft.irfft2(ndimage.fourier_gaussian(fft.rfft2(rng.normal(size=shape)), scale, shape[1]), shape)
    return values * 2 * np.sqrt(np.pi) * scale


def instrument_scores(count):
    """Errors of a volume over its sigma, between swaths with the biases and tilts of GLISTIN-A."""
    survey, scores = Survey(), []
    for errors in survey.rng.normal(0, [0.95, 7.5], (count, 2, 2)):
        later, earlier = (survey.swath(heading, *e, posting=200) for heading, e in zip((0, 120), errors, strict=True))
        result = later.glistin.difference(earlier).glistin.volume_change(shapely.Point(survey.centre).buffer(0.02))
        scores.append(result.volume / result.sigma_volume)
    return np.array(scores)


def stable_ground_scores(count, scales):
    """The same after a coregistration, with a random plane, white noise and errors smoothed over `scales` pixels."""
    rng, loss, scores = np.random.default_rng(2), np.zeros((120, 120)), []
    loss[30:80, 35:75] = -2
    earlier = as_grid(0 * loss)
    for _ in range(count):
        plane = rng.normal() + np.tensordot(rng.normal(0, 0.01, 2), np.indices(loss.shape), 1)
        noise = rng.normal(size=loss.shape) + sum(0.7 * field(rng, (256, 256), size)[:120, :120] for size in scales)
        later = earlier.assign(height=earlier.height + loss + plane + noise)
        change = later.glistin.difference(earlier, stable=loss == 0, coregister=("bias", "tilt"))
        result = change.glistin.volume_change(loss < 0)
        scores.append((result.mean_dh + 2) / result.sigma_mean_dh)
    return np.array(scores)


def shifted(values, rows, columns):
    return fft.ifft2(ndimage.fourier_shift(fft.fft2(values), (rows, columns))).real


def glacier(fastest=45.0, size=640):
    """A crevassed stream between rock that flows down 5 % along x and thins by 2 m; later first, and its move."""
    rng, across = np.random.default_rng(0), np.linspace(-1.3, 1.3, size)
    move = fastest * np.cos(np.pi / 2 * np.minimum(np.abs(across), 1) ** 2) ** 2 * (np.abs(across) < 1)
    surface, (row, column) = 3 * field(rng, (size, size), 2), np.indices((size, size))
    moved = ndimage.map_coordinates(surface, (row, column - move[:, None] / 3), mode="grid-wrap") - 2 * (
        move[:, None] > 0
    )
    later, earlier = (
        as_grid(800 - 0.15 * column + values + rng.normal(0, 0.5, values.shape), 3.0, time=time, sigma_h=0.5)
        for values, time in ((moved, "2017-03-20T06"), (surface, "2016-03-20"))
    )
    return later, earlier, xr.DataArray(move, {"y": later.y})


def moving_ice(dx=37.3, dy=-4.1, size=640, scale=2.0, noise=0.5, seed=0):
    """A rough 3 m surface, and a year later the same moved by `dx`, `dy` m and lowered by 2 m; later first."""
    rng, whole = np.random.default_rng(seed), size + 2 * int(max(abs(dx), abs(dy)) / 6 + 1)
    surface = 3 * field(rng, (whole, whole), scale) + 8 * field(rng, (whole, whole), 25)
    moved = shifted(surface, -dy / 3, dx / 3) - 2
    return [
        as_grid(800 + values[:size, :size] + rng.normal(0, noise, (size, size)), 3.0, time=time, sigma_h=noise)
        for values, time in ((moved, "2017-03-20T06"), (surface, "2016-03-20"))
    ]


def columbia_swaths(dem, roll=0.02, length=300.0):
    """Two opposite looks at Columbia Glacier, from echoes with the same error of `roll` degrees; and the truth."""
    swaths = []
    for seed, heading in enumerate((20.0, 200.0)):
        longitude, latitude, back = GEOD.fwd(-147.0, 61.27, heading + 90, 4500)
        flight = Flight(latitude=latitude, longitude=longitude, heading=(back + 90) % 360, length=length)
        scene = simulate.scene(dem, flight, look_angles=(24, 40), fast=True, seed=seed)
        image = scene.raw.assign(roll=scene.raw["roll"] + roll).glistin.focus(open_dataset(dem))
        swaths.append(image.glistin.interferogram().glistin.unwrap().glistin.to_height())
    return swaths, scene.truth
