"""Time the focuser's transforms along track against scipy.fft, on one core and on blocks of its own sizes."""

import time

import numpy as np
import scipy.fft

from xglistin.core.fourier import transform_columns


def best(function, block):
    times = []
    for _ in range(9):
        copy, start = block.copy(), time.perf_counter()
        function(copy)
        times.append(time.perf_counter() - start)
    return min(times)


for shape in [(160, 320), (6400, 336)]:
    block = np.random.default_rng(0).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]
    ours, peer = (best(f, block) for f in (transform_columns, lambda z: scipy.fft.fft(z, axis=0, overwrite_x=True)))
    print(f"{shape[0]} × {shape[1]}: {ours / peer:.2f} × scipy's time")
