"""Interferograms with a known answer, simulated look by look, for the tests and benchmarks of unwrapping."""

import numpy as np
import xarray as xr

#: Mean and spread of the coherence, looks, and rms fringe rate in rad/pixel.
FRACTAL = {
    "ice sheet": (0.92, 0.03, 12, 0.15),
    "outlet": (0.70, 0.25, 12, 0.5),
    "far range": (0.50, 0.10, 5, 0.35),
}


def fractal(rng, shape, exponent):
    """A field of unit variance whose amplitude spectrum falls as a power of the wavenumber."""
    k = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    k[0, 0] = np.inf
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape)) * k**-exponent, shape)
    return field / field.std()


def observe(rng, phase, coherence, looks):
    """Multilook two correlated speckle images, and return the interferogram with its sample correlation."""

    def speckle():
        return rng.standard_normal((*phase.shape, 2), np.float32).view(np.complex64)[..., 0]

    coherence = np.broadcast_to(coherence, phase.shape).astype(np.float32)
    product, first, second = 0, 0, 0
    for _ in range(looks):
        a = speckle()
        b = coherence * a + np.sqrt(1 - coherence**2) * speckle()
        product, first, second = product + a * b.conj(), first + abs(a) ** 2, second + abs(b) ** 2
    layers = {
        "interferogram": (product / (2 * looks) * np.exp(1j * phase)).astype(np.complex64),
        "correlation": np.minimum(abs(product) / np.sqrt(first * second), 1),
    }
    return xr.Dataset({name: (("s", "range"), values) for name, values in layers.items()})


def fractal_case(name, shape=(1024, 1024), seed=0, exponent=1.8):
    """Return the dataset, its looks, the true phase, and the pixels that are judged."""
    mean, spread, looks, rate = FRACTAL[name]
    rng = np.random.default_rng(seed)
    truth = fractal(rng, shape, exponent)
    truth *= rate / np.sqrt(np.mean([np.mean(np.diff(truth, axis=k) ** 2) for k in (0, 1)]))
    coherence = np.clip(mean + spread * fractal(rng, shape, 1.5), 0.02, 0.99)
    return observe(rng, truth, coherence, looks), looks, truth, coherence > 0.4


def longs_peak(shared):
    """The mountain case of Ghiglia and Pritt, in the same form."""

    def read(ending, dtype):
        return np.fromfile(shared / f"data/ghiglia_pritt/longs.152x458.{ending}", dtype).reshape(458, 152).astype(float)

    layers = {"interferogram": np.exp(2j * np.pi / 255 * read("phase", "u1")), "correlation": read("corr", "u1") / 255}
    ds = xr.Dataset({name: (("row", "column"), values) for name, values in layers.items()})
    return ds, 8, read("surf", ">f4"), read("mask", "u1") > 0


def wrong_share(unwrapped, truth, judged):
    """Share of the judged pixels that are missing, or off the commonest cycle."""
    error = (np.asarray(unwrapped) - truth)[judged]
    return 1 - np.mean(np.abs(error - 2 * np.pi * np.round(np.nanmedian(error) / (2 * np.pi))) < np.pi)
