"""Adjust and blend 8 and 80 lazy swaths, each count in a process of its own. Prints times and peak memory.

Lines lie side by side, 4 km apart, and look in turn to either side. Each is 20 km long and posted at 10 m.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

sys.path.insert(0, str(Path(__file__).parents[1]))
from map_cases import GEOD

from xglistin import Peg, mosaic


def swath(k, bias, tilt):
    longitude, latitude, back = GEOD.fwd(-45.0, 72.0, 90, 4000.0 * k + (7000 if k % 2 else -7000))
    s, c = np.arange(-10_000, 10_000, 10.0), np.arange(3000, 11_000, 10.0)
    noise = da.random.default_rng(k).standard_normal((s.size, c.size), chunks=(1000, -1), dtype="f4")
    height = noise + (900 + bias + np.radians(tilt / 1e3) * c).astype("f4")
    peg = Peg(latitude, longitude, (back + (90 if k % 2 else 270)) % 360)
    layers = {"height": (("s", "c"), height), "sigma_h": (("s", "c"), 1 + 0 * noise)}
    return xr.Dataset(layers, {"s": s, "c": c, **peg.coords()})


def measure(count):
    mosaic([swath(k, 0, 0) for k in range(2)]).height.mean().compute()
    errors = np.random.default_rng(0).normal(0, [0.95, 7.5], (count, 2))
    swaths, start = [swath(k, *error) for k, error in enumerate(errors)], time.process_time()
    result = mosaic(swaths)
    adjusted, peak = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    with tempfile.TemporaryDirectory() as folder:
        result.glistin.to_netcdf(Path(folder, "mosaic.nc"))
    blended = time.process_time() - adjusted
    print(adjusted - start, peak, blended, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)


if sys.argv[1:]:
    measure(int(sys.argv[1]))
else:
    rows = {}
    for count in (8, 80):
        output = subprocess.run([sys.executable, __file__, str(count)], stdout=subprocess.PIPE, check=True).stdout
        rows[count] = np.array(output.split(), float)
        print(
            "{} swaths: adjust {:.1f} s, {:.0f} MiB; blend and write {:.1f} s, {:.0f} MiB".format(count, *rows[count])
        )
    print(
        "80 / 8: adjust {:.1f} × time, {:.2f} × memory; blend and write {:.1f} × time, {:.2f} × memory".format(
            *rows[80] / rows[8]
        )
    )
