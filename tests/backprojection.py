"""Exact time-domain focusing that shares nothing with the processor, to compare it with."""

import numba
import numpy as np
import pyproj
import scipy.signal
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

C = 299792458.0
ECEF = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)


@numba.njit(nogil=True)
def _add(image, lines, sender, receiver, nose, points, first, step, wavelength, half_beam):
    for i in range(len(points)):
        x, y, z = points[i]
        for p in range(len(lines)):
            dx, dy, dz = x - sender[p, 0], y - sender[p, 1], z - sender[p, 2]
            out = np.sqrt(dx * dx + dy * dy + dz * dz)
            if abs(dx * nose[p, 0] + dy * nose[p, 1] + dz * nose[p, 2]) < half_beam * out:
                path = out + np.sqrt((x - receiver[p, 0]) ** 2 + (y - receiver[p, 1]) ** 2 + (z - receiver[p, 2]) ** 2)
                k, part = divmod((path - first) / step, 1.0)
                value = lines[p, int(k)] * (1 - part) + lines[p, int(k) + 1] * part
                image[i] += value * np.exp(2j * np.pi * (path / wavelength % 1))


def backproject(raw, points):
    """Return both channels focused on ECEF points, on (channel, point)."""
    seconds = lambda t: (t - raw.nav_time.values[0]) / np.timedelta64(1, "s")  # noqa: E731
    half, wavelength = round(raw.pulse_length * raw.sampling_rate / 2), C / raw.center_frequency
    t = np.arange(-half, half + 1) / raw.sampling_rate
    replica = np.exp(-1j * np.pi * raw.bandwidth / raw.pulse_length * t**2).astype("c8")[None]
    angles = np.c_[np.unwrap(raw.heading, period=360), raw["pitch"], raw["roll"]]
    navigation = CubicSpline(seconds(raw.nav_time.values), np.c_[raw.position.values, angles])
    images = np.zeros((2, len(points)), complex)
    for channel in range(2):
        for first in range(0, raw.sizes["pulse"], 256):
            some = raw.isel(channel=channel, pulse=slice(first, first + 256))
            position, angles = np.hsplit(navigation(seconds(some.pulse_time.values)), 2)
            lon, lat, _ = ECEF.transform(*position.T, direction="INVERSE")
            body = Rotation.from_euler("ZY", np.c_[lon, -90 - lat], True) * Rotation.from_euler("ZYX", angles, True)
            lines = scipy.signal.fftconvolve(some.echo.values.astype("f4").view("c8")[..., 0], replica, "same", axes=1)
            lines = scipy.signal.resample(lines, 6 * lines.shape[1], axis=1)
            antennas = [position + body.apply(raw.lever_arm.values[k].copy()) for k in (int(some.transmitter), channel)]
            timing = C * raw.first_sample_delay, C / raw.sampling_rate / 6
            beam = wavelength, wavelength / raw.antenna_length / 2
            _add(images[channel], lines, *antennas, body.apply([1.0, 0, 0]), points, *timing, *beam)
    return images


def noise_limit(raw, terrain, peg, s, c):
    """Return the rms height error of 3 m cells at s, c when they are focused exactly on the true surface."""
    ds, dc = (v.ravel() for v in np.meshgrid(np.arange(-1.4, 1.5, 0.2), np.arange(-1.2, 1.3, 0.6)))
    s, c = s[:, None] + ds, c[:, None] + dc
    lon, lat, _ = peg.to_geodetic(s, c, terrain(s, c))
    points = np.stack(ECEF.transform(lon.ravel(), lat.ravel(), terrain(s, c).ravel()), -1)
    first, second = backproject(raw, points).reshape(2, *s.shape)
    depth = ECEF.transform(*raw.position.values[0], direction="INVERSE")[2] - terrain(s, c).mean(1)
    out = np.abs(c.mean(1))
    across = 0.25 * np.cos(np.arctan2(out, depth) - np.pi / 4)
    kz = (1 + int(raw.transmitter[1])) * 2 * np.pi * raw.center_frequency / C * across / out
    return np.sqrt(np.mean((np.angle((first * second.conj()).sum(1)) / kz) ** 2))
