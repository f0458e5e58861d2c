"""Range compression."""

import itertools
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from xglistin.core import threads, tiles
from xglistin.core.jit import kernel
from xglistin.sar.recording import Radar, Recording
from xglistin.sar.windows import range_window

_TILE = 1024
_IN_CACHE = 1 << 16  # samples


def matched_filter(
    radar: Radar, taper: float, slant: float = 0.0, squint: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in Hz and the windowed matched filter, under which a point keeps its echo's amplitude.

    With a range `slant` in m and a `squint` in radians it also takes out the chirp that squint adds (secondary range
    compression), which changes too little across a swath to matter.
    """
    half = round(radar.pulse_length * radar.sampling_rate / 2)
    size = scipy.fft.next_fast_len(max(radar.samples + half, 2 * half + 1), real=True)
    lag = np.arange(-half, half + 1)
    replica = np.zeros(size, complex)
    replica[lag] = np.exp(1j * np.pi * radar.chirp_rate * (lag / radar.sampling_rate) ** 2)
    spectrum, frequency = scipy.fft.fft(replica), scipy.fft.fftfreq(size, 1 / radar.sampling_rate)
    # Dividing by the chirp's power takes out its ripple, whose far sidelobes would carry a bright point's height along.
    power = np.abs(spectrum) ** 2
    response = spectrum.conj() / (power + 0.01 * power.mean()) * range_window(2 * frequency / radar.bandwidth, taper)
    response /= np.abs((response * spectrum).mean())
    wavenumber = 2 * np.pi * frequency / radar.sampling_rate / radar.range_step
    coupling = slant * np.tan(squint) ** 2 / (2 * radar.wavenumber * np.cos(squint))
    return frequency, response * np.exp(-1j * coupling * wavenumber**2)


def compress_range(recording: Recording, responses: np.ndarray) -> xr.Variable:
    """Return the echoes filtered by one frequency response per channel; complex64 on ``(channel, pulse, sample)``."""
    channels, pulses, samples = recording.echo.shape[:3]
    responses = np.ascontiguousarray(np.broadcast_to(responses, (channels, responses.shape[-1])), np.complex64)
    pieces = tiles.spans(pulses, _TILE)
    chunks = {"channel": (channels,), "pulse": tiles.lengths(pieces), "sample": (samples,)}
    work = [tiles.Tile({"pulse": piece}, (responses,)) for piece in pieces]
    output = tiles.Output(chunks, {"lines": np.complex64})
    return tiles.fill_tiles(_compress, {"echo": recording.echo}, work, output)["lines"]


def _compress(result: tiles.Arrays, arrays: dict[str, Any], responses: np.ndarray) -> None:
    lines, echo = result["lines"], arrays["echo"][()]
    channels, pulses, samples = lines.shape
    at_once = max(_IN_CACHE // responses.shape[1] // 8, 1) * 8

    def compress(channel: int, some: slice) -> None:
        buffer = np.empty((at_once, responses.shape[1]), np.complex64)
        for first in range(some.start, some.stop, at_once):
            rows = slice(first, min(first + at_once, some.stop))
            part = buffer[: rows.stop - rows.start]
            target = part if echo.ndim == 3 else part.view(np.float32).reshape(*part.shape, 2)
            target[:, :samples], target[:, samples:] = echo[channel, rows], 0
            if echo.dtype.kind in "fc":
                _zero_unknown(part.view(np.float32).ravel())
            part = scipy.fft.fft(part, overwrite_x=True)
            part *= responses[channel]
            lines[channel, rows] = scipy.fft.ifft(part, overwrite_x=True)[:, :samples]

    threads.each(lambda task: compress(*task), itertools.product(range(channels), tiles.spans(pulses, _TILE // 4)))


@kernel
def _zero_unknown(values: np.ndarray) -> None:
    """Treat a lost sample as silence, or it would spread over a whole patch."""
    for k in range(values.size):
        values[k] = values[k] if abs(values[k]) < np.inf else 0
