"""Fill a map from 100,000 laser points, and compare kriging and the spline with their peers on a smaller case.

The peers are PyKrige, GSTools and verde; any that is not installed is skipped. All data are simulated, and times are
those of the processor. Name `large`, `kriging` or `spline` to run one part.
"""

import importlib.util
import resource
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyproj
from scipy import fft, ndimage
from threadpoolctl import threadpool_limits

from xglistin.geometry.grid import map_dataset

PIXEL, WEST, NORTH = 60.0, -6e5, -1.2e6


def field(size, length, power, deviation):
    rng = np.random.default_rng(0)
    wavenumber = np.hypot(*np.meshgrid(fft.fftfreq(2 * size), fft.fftfreq(2 * size)))
    values = fft.ifft2(fft.fft2(rng.normal(size=wavenumber.shape)) * np.hypot(wavenumber, 1 / length) ** -power)
    return values.real[:size, :size] * deviation / values.real.std()


def noise(shape):
    return np.random.default_rng(shape).normal(size=shape)


def scene(truth, height, tracks, each):
    """Return a map of `height`, points of the `truth` on crossing tracks, and their columns and rows."""
    size, track = len(truth), np.arange(tracks).repeat(each)
    column = np.tile(np.linspace(0, size - 1, each), tracks)
    row = size * (0.8 * (track + 0.5) / tracks + 0.1) + 0.2 * (-1) ** track * (column - size / 2)
    to_lonlat = pyproj.Transformer.from_crs(3031, 4326, always_xy=True)
    longitude, latitude = to_lonlat.transform(WEST + PIXEL * column, NORTH - PIXEL * row)
    seen = ndimage.map_coordinates(truth, [row, column], mode="nearest") + noise(row.size) / 10
    points = pd.DataFrame({"longitude": longitude, "latitude": latitude, "height": seen, "track": track})
    steps = PIXEL * np.arange(size)
    return map_dataset({"height": height}, NORTH - steps, WEST + steps, 3031), points, column, row


def compare(title, truth, methods):
    print(title)
    ours = None
    for name, method in methods.items():
        if not importlib.util.find_spec(name.split(",")[0]):
            continue
        start = time.process_time()
        found = method()
        seconds = time.process_time() - start
        ours = ours or seconds
        error = np.sqrt(np.mean((np.reshape(found, truth.shape) - truth) ** 2))
        print(f"  {name:24} {error:5.2f} m rms, {seconds:5.1f} s ({seconds / ours:.1f} × ours)")


def large():
    truth = field(1000, 300, 2, 10)
    empty, points, *_ = scene(truth, np.nan * truth, 200, 500)
    start = time.process_time()
    filled = empty.glistin.fill(points)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    error = (filled["height"] - truth)[200:800]
    print(f"{len(points):,} points to {truth.size:,} pixels: {seconds:.0f} s, {peak:.2f} GiB for the whole process")
    print(f"  a dense matrix would take {len(points) ** 2 * 8 / 2**30:.0f} GiB")
    print(f"  among the tracks {error.std():.2f} m rms, spread {(error / filled['sigma_h']).std():.2f}")


def kriging():
    truth = field(70, 300, 2, 10)
    empty, points, x, y = scene(truth, np.nan * truth, 10, 100)
    axis, z = np.arange(70.0), points["height"].to_numpy()

    def pykrige(**options):
        from pykrige.ok import OrdinaryKriging

        return OrdinaryKriging(x, y, z, "linear").execute("grid", axis, axis, **options)[0]

    def gstools():
        import gstools

        model = gstools.Matern(dim=2)
        model.fit_variogram(*gstools.vario_estimate((x, y), z), nugget=True)
        model.nugget = max(model.nugget, 0.01)
        return gstools.krige.Ordinary(model, (x, y), z, exact=False).structured((axis, axis), return_var=False).T

    methods = {
        "xglistin": lambda: empty.glistin.fill(points)["height"],
        "pykrige, 32 nearest": lambda: pykrige(backend="C", n_closest_points=32),
        "pykrige, all points": pykrige,
        "gstools": gstools,
    }
    compare(f"Kriging from {z.size} points", truth, methods)
    if importlib.util.find_spec("pykrige"):
        tracemalloc.start()
        axis = axis[:2]
        pykrige(backend="C", n_closest_points=32)
        print(f"  pykrige, 32 nearest, holds {tracemalloc.get_traced_memory()[1] / 8 / z.size**2:.1f} dense matrices")
        tracemalloc.stop()


def spline():
    pattern = field(200, 100, 5, 3.5)
    dem, points, x, y = scene(0 * pattern, pattern + noise(pattern.shape), 10, 70)

    def verde():
        import verde
        from sklearn.model_selection import LeaveOneGroupOut

        class Tracks(LeaveOneGroupOut):
            def split(self, table):
                return super().split(table, groups=points["track"])

        difference = dem.glistin.validate(points)["difference"].values
        fitted = verde.SplineCV(dampings=10.0 ** np.arange(-8, 2), cv=Tracks()).fit((x, y), np.nan_to_num(difference))
        return fitted.predict(tuple(np.meshgrid(np.arange(200.0), np.arange(200.0))))

    methods = {"xglistin": lambda: dem.glistin.adjust(points)["adjustment"], "verde": verde}
    compare(f"A pattern of {pattern.std():.1f} m rms from {x.size} points", pattern, methods)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    small = field(30, 30, 2, 1)
    scene(small, small, 4, 20)[0].where(small > 0).glistin.fill()  # compiles the kernels
    with threadpool_limits(1):
        for part in sys.argv[1:] or ("large", "kriging", "spline"):
            {"large": large, "kriging": kriging, "spline": spline}[part]()
