"""Track a rough 3 m surface, against a loop over scikit-image's phase_cross_correlation. Both use one core.

The loop gets every help: broad relief is removed, windows are tapered, and in the second variant the
window is cut again at the whole offset that the first pass found. Only `track` searches a kilometre.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from skimage.registration import phase_cross_correlation
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

from map_cases import moving_ice

os.environ["XGLISTIN_THREADS"] = "1"
threadpool_limits(1)
SIZE, DX, DY = 64, 37.3, -4.1
later, earlier = moving_ice(DX, DY, 1536)


def ours():
    motion = later.glistin.track(earlier, window=192)
    return motion.dx.values, motion.dy.values


def loop(passes, upsample):
    new, old = (ds.height.values - ndimage.uniform_filter(ds.height.values, 15) for ds in (later, earlier))
    taper, found = np.outer(*[signal.windows.tukey(SIZE, 0.25)] * 2), []
    for corner in np.ndindex(*[len(new) // 32 - 1] * 2):
        here = there = 32 * np.array(corner)
        for k in range(passes):
            a, b = (taper * image[i : i + SIZE, j : j + SIZE] for image, (i, j) in ((new, here), (old, there)))
            factor = upsample if k == passes - 1 else 1
            move = here - there + phase_cross_correlation(a, b, upsample_factor=factor, normalization=None)[0]
            there = np.clip(here - np.rint(move).astype(int), 0, len(new) - SIZE)
        found.append(move)
    down, across = 3 * np.transpose(found)
    return across, -down


ours()
times = {}
for name, run in {
    "track": ours,
    "loop, one pass": lambda: loop(1, 50),
    "loop, two passes": lambda: loop(2, 50),
}.items():
    spent = []
    for _ in range(3):
        start = time.process_time()
        dx, dy = run()
        spent.append(time.process_time() - start)
    times[name], miss = min(spent), np.hypot(dx - DX, dy - DY)
    print(
        f"{name}: {np.isfinite(miss).sum()} windows, {np.sqrt(np.nanmean(miss**2)):.3f} m rms, "
        f"median {np.nanmedian(miss):.3f} m, {times[name]:.2f} s, {times[name] / times['track']:.1f} × track"
    )
