"""Fourier transforms down the columns of a block, a run of columns at a time.

scipy's wheels transpose such columns in fours and use no wide vectors. Here neighbouring columns are the vector, so
nothing is transposed.
"""

import functools
from typing import Any

import numpy as np
import scipy.fft
from numba import types
from numba.core import cgutils

from xglistin.core.jit import kernel
from xglistin.core.simd import RUN, Vectors, intrinsic

_RADICES = (4, 2, 3, 5, 7)


def transform_columns(block: np.ndarray, inverse: bool = False) -> np.ndarray:
    """Return the FFT, or its inverse, along the last axis but one, as `scipy.fft` would. `block` is overwritten."""
    size, width = block.shape[-2:]
    plan = _plan(size, inverse)
    if plan is None or width % RUN or block.dtype != np.complex64 or not block.flags.c_contiguous:
        return (scipy.fft.ifft if inverse else scipy.fft.fft)(block, axis=-2, overwrite_x=True)
    _transform(block.reshape(-1), size, width, *plan, -1.0 if inverse else 1.0)
    return block


@functools.lru_cache(maxsize=128)
def _plan(size: int, inverse: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return the radix of each pass, their twiddle factors, and the row that each group of the last pass goes to."""
    radices, twiddles, order, span = [], [], np.zeros(1, np.intp), size
    while span > 1:
        radix = next((radix for radix in _RADICES if span % radix == 0), None)
        if radix is None:
            return None
        turns = np.outer(np.arange(span // radix), np.arange(radix)).ravel() / span
        radices.append(radix)
        twiddles.append(np.exp(2j * np.pi * turns) / radix if inverse else np.exp(-2j * np.pi * turns))
        if span > radix:
            order = (order[:, None] + size // span * np.arange(radix)).ravel()
        span //= radix
    return (np.array(radices), np.concatenate(twiddles).astype(np.complex64), order) if radices else None


@kernel
def _transform(
    data: np.ndarray, size: int, width: int, radices: np.ndarray, twiddles: np.ndarray, order: np.ndarray, sign: float
) -> None:
    """Decimate in frequency. The first pass reads a run of columns into the cache, and the last writes it back."""
    work = np.empty(size * RUN, np.complex64)
    for corner in range(0, data.size, size * width):
        for column in range(corner, corner + width, RUN):
            source, start, pitch, span, first = data, column, width, size, 0
            for radix in radices[:-1]:
                apart = span // radix
                for group in range(0, size, span):
                    for j in range(apart):
                        to, at, factors = (group + j) * RUN, start + (group + j) * pitch, first + j * radix
                        _butterfly(radix, work, to, apart * RUN, source, at, apart * pitch, twiddles, factors, sign)
                source, start, pitch, span, first = work, 0, RUN, apart, first + span
            for group in range(order.size):
                to, at = column + order[group] * width, start + group * span * pitch
                _butterfly(span, data, to, order.size * width, source, at, pitch, twiddles, first, sign)


@intrinsic
def _butterfly(
    context: Any,
    radix: Any,
    out: Any,
    to: Any,
    out_stride: Any,
    source: Any,
    start: Any,
    stride: Any,
    twiddles: Any,
    first: Any,
    sign: Any,
) -> Any:
    """Transform `radix` runs that lie `stride` apart, and store each times its twiddle factor."""
    n = types.intp
    return types.void(n, out, n, n, source, n, n, twiddles, n, types.float32), _generate


def _generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    chosen, _, to, out_stride, _, start, stride, _, first, sign = args
    out, source, twiddles = (context.make_array(signature.args[k])(context, builder, args[k]).data for k in (1, 4, 7))
    v = Vectors(builder)
    quarter_turn = builder.fmul(v.spread(sign), v.constant([1, -1]))

    def index(base: Any, k: int, step: Any) -> Any:
        return builder.add(base, builder.mul(step, step.type(k)))

    def either_way(even: Any, odd: Any) -> tuple[Any, Any]:
        turned = builder.fmul(v.swap(odd), quarter_turn, flags=v.FAST)
        return builder.fadd(even, turned, flags=v.FAST), builder.fsub(even, turned, flags=v.FAST)

    def transform(x: list[Any]) -> list[Any]:
        radix, half = len(x), len(x) // 2
        if radix % 2 == 0:
            sums, differences = ([op(x[j], x[j + half]) for j in range(half)] for op in (builder.fadd, builder.fsub))
            if radix == 2:
                return sums + differences
            (y0, y2), (y1, y3) = transform(sums), either_way(*differences)
            return [y0, y1, y2, y3]
        sums, differences = ([op(x[j + 1], x[-1 - j]) for j in range(half)] for op in (builder.fadd, builder.fsub))
        y = [functools.reduce(builder.fadd, sums, x[0])] * radix
        for k in range(1, half + 1):
            even, odd = x[0], v.constant(-0.0)
            for j, angle in enumerate(2 * np.pi * k * np.arange(1, half + 1) / radix):
                even = v.multiply_add(sums[j], v.constant(np.cos(angle)), even)
                odd = v.multiply_add(differences[j], v.constant(np.sin(angle)), odd)
            y[k], y[-k] = either_way(even, odd)
        return y

    done = builder.append_basic_block()
    cases = builder.switch(chosen, done)
    for radix in _RADICES:
        builder.position_at_end(builder.append_basic_block())
        cases.add_case(radix, builder.block)
        for k, y in enumerate(transform([v.load(source, index(start, j, stride)) for j in range(radix)])):
            factor = builder.gep(twiddles, [builder.add(first, first.type(k))])
            real, imag = (v.spread(builder.load(cgutils.gep_inbounds(builder, factor, 0, n))) for n in (0, 1))
            v.store(v.rotate(y, real, imag) if k else builder.fmul(y, real), out, index(to, k, out_stride))
        builder.branch(done)
    builder.position_at_end(done)
    return context.get_dummy_value()
