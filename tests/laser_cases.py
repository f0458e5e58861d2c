"""Maps and swaths of a known surface, crossed by laser tracks, for the tests of fill and adjust."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from xglistin import Peg
from xglistin.geometry.grid import map_dataset

HALF = 6000.0


class Site:
    """A square of 12 km, in which `east` and `north` are metres from the centre by PROJ."""

    def __init__(self, longitude=-155.0, latitude=-77.0, crs=3031, seed=0):
        self.plane = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")
        self.rng, steps = np.random.default_rng(seed), np.arange(-HALF, HALF + 1, 100)
        if crs == "swath":
            sch = f"+proj=sch +ellps=WGS84 +plat_0={latitude} +plon_0={longitude} +phdg_0=200"
            s, c = np.meshgrid(steps, steps, indexing="ij")
            lonlat = pyproj.Transformer.from_pipeline(sch).transform(s, c, 0 * s, direction="INVERSE")[:2]
            self.grid = xr.Dataset(coords={"s": steps, "c": steps, **Peg(latitude, longitude, 200).coords()})
        else:
            project = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
            x, y = project.transform(longitude, latitude)
            unit = 1 / pyproj.CRS(crs).axis_info[0].unit_conversion_factor
            dx, dy = (1 / 111e3 / np.cos(np.radians(latitude)), 1 / 111e3) if crs == 4326 else (unit, unit)
            self.grid = map_dataset({}, y - dy * steps, x + dx * steps, crs)
            lonlat = project.transform(*np.meshgrid(self.grid["x"], self.grid["y"]), direction="INVERSE")
        self.dims = ("s", "c") if crs == "swath" else ("y", "x")
        self.east, self.north = self.plane(*lonlat)

    def survey(self, surface, noise=0.0, gap=False):
        height = surface(self.east, self.north) + noise * self.rng.normal(size=self.east.shape)
        layers = {"height": height} | ({"sigma_h": noise + 0 * height} if noise else {})
        return self.grid.assign({name: (self.dims, np.where(gap, np.nan, v)) for name, v in layers.items()})

    def tracks(self, surface, count=8, shift=0.0, noise=0.1):
        """Tracks from west to east that cross their neighbours, a day apart."""
        track, east = (v.ravel() for v in np.meshgrid(range(count), np.arange(-HALF, HALF, 170), indexing="ij"))
        north = np.linspace(-0.8, 0.8, count)[track] * HALF + shift + 0.2 * (-1) ** track * east
        time = np.datetime64("2004-03-01", "ns") + track * np.timedelta64(1, "D") + (east / 7).astype("timedelta64[ms]")
        return self.points(surface, east, north, noise).assign(track=track, time=time)

    def points(self, surface, east, north, noise=0.1):
        longitude, latitude = self.plane(east, north, inverse=True)
        height = surface(east, north) + noise * self.rng.normal(size=np.shape(east))
        return pd.DataFrame({"longitude": longitude, "latitude": latitude, "height": height})


#: Arguments of `Site`: both poles, degrees across the antimeridian, feet, and a swath.
SITES = [(-155, -77, 3031), (179.99, 61, 4326), (-149.9, 61.2, 26734), (-45, 70, "swath")]


def hills(east, north):
    return 500 + 0.02 * east + 20 * np.sin(east / 1100) * np.cos(north / 1500)


def rms(values):
    values = np.asarray(values)
    return float(np.sqrt(np.mean(values[np.isfinite(values)] ** 2)))
