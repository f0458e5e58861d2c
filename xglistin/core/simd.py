"""The vector operation under every pass of the focuser: filter eight complex samples and turn their phase.

It is written as LLVM vector code, which compiles to whatever the processor has, because numba's own vectoriser does
not pay off on loops this short.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

#: Complex samples handled at once.
RUN = 8
#: Length of the range interpolator, and the number of fractional positions it is tabulated for.
TAPS, PHASES = 16, 512

_FLOAT, _LANES = ir.FloatType(), 2 * RUN
_VECTOR = ir.VectorType(_FLOAT, _LANES)
_TURNS = np.cos(np.linspace(0, np.pi, 64)) / 2
# sin(2πt) / t as a polynomial in t², for |t| ≤ 1/2; good to single precision.
_SINE = np.polyfit(_TURNS**2, 2 * np.pi * np.sinc(2 * _TURNS), 6)


@functools.cache
def interpolator(occupancy: float, taps: int = TAPS) -> np.ndarray:
    """Return least-squares weights for a baseband signal that fills the share `occupancy` of its sampling rate.

    Row p gives the value p / PHASES of a sample past tap ``taps // 2 - 1``.
    """
    lags = np.arange(taps) - (taps // 2 - 1)
    gram = np.sinc(occupancy * (lags[:, None] - lags)) + 1e-6 * np.eye(taps)
    wanted = np.sinc(occupancy * (lags[:, None] - np.arange(PHASES) / PHASES))
    return np.ascontiguousarray(np.linalg.solve(gram, wanted).T, np.float32)


# Callers do not pass the first argument, which numba supplies.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic


@intrinsic
def filter_run(
    context: Any,
    out: Any,
    to: Any,
    source: Any,
    start: Any,
    stride: Any,
    weights: Any,
    first: Any,
    taps: Any,
    turn: Any,
    slope: Any,
    gain: Any,
    add: Any,
) -> Any:
    """For n below `RUN`, set ``out[to + n]`` to the following, or with `add` increase it by that.

    ``gain * exp(2πj (turn + slope n)) * sum(weights[first + t] * source[start + n + t * stride] for t below taps)``

    Indices count elements from the start of C-contiguous arrays (complex64; the weights float32), and are not checked.
    """
    if not all(a.layout == "C" for a in (out, source, weights)) or weights.dtype != types.float32:
        return None
    if not out.dtype == source.dtype == types.complex64:
        return None
    whole, real = types.intp, types.float64
    signature = types.void(out, whole, source, whole, whole, weights, whole, whole, real, real, real, types.boolean)
    return signature, _generate


def _generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    _, to, _, start, stride, _, first, taps, turn, slope, gain, add = args
    out, source, weights = (context.make_array(signature.args[k])(context, builder, args[k]).data for k in (0, 2, 5))
    v = Vectors(builder)

    def fraction(value: Any, suffix: str) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        nearest = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.{suffix}")
        return builder.fsub(value, builder.call(nearest, [value]))

    total = cgutils.alloca_once_value(builder, v.constant(0))
    with cgutils.for_range(builder, taps) as loop:
        samples = v.load(source, builder.add(start, builder.mul(loop.index, stride)))
        weight = builder.load(builder.gep(weights, [builder.add(first, loop.index)]))
        builder.store(v.multiply_add(samples, v.spread(weight), builder.load(total)), total)

    # Whole turns go in double precision. Even lanes then run a quarter turn ahead, and so hold the cosine.
    angle = builder.fadd(v.spread(fraction(turn, "f64")), v.constant([0.25, 0]))
    angle = v.multiply_add(v.spread(fraction(slope, "f64")), v.constant(np.arange(_LANES) // 2), angle)
    angle = fraction(angle, f"v{_LANES}f32")
    square, phasor = builder.fmul(angle, angle), v.constant(_SINE[0])
    for coefficient in _SINE[1:]:
        phasor = v.multiply_add(phasor, square, v.constant(coefficient))
    phasor = builder.fmul(phasor, builder.fmul(angle, v.spread(gain)))

    cosine, sine = (v.pick(phasor, (n & ~1 | part for n in range(_LANES))) for part in (0, 1))
    result = v.rotate(builder.load(total), cosine, sine)
    with builder.if_else(add) as (increase, replace):
        with increase:
            v.store(builder.fadd(v.load(out, to), result), out, to)
        with replace:
            v.store(result, out, to)
    return context.get_dummy_value()


class Vectors:
    """Writes LLVM operations on runs of complex64, whose lanes are real and imaginary in turn."""

    FAST = ("contract", "reassoc")

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def constant(self, values: Any) -> Any:
        """Return some numbers, repeated over the lanes."""
        return ir.Constant(_VECTOR, [float(v) for v in np.resize(values, _LANES).astype(np.float32)])

    def pick(self, vector: Any, lanes: Any) -> Any:
        """Return lanes of a vector by number."""
        numbers = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), list(lanes))
        return self._builder.shuffle_vector(vector, vector, numbers)

    def swap(self, vector: Any) -> Any:
        """Exchange the real and imaginary parts."""
        return self.pick(vector, (n ^ 1 for n in range(_LANES)))

    def spread(self, value: Any) -> Any:
        """Put one number in every lane."""
        value = value if value.type == _FLOAT else self._builder.fptrunc(value, _FLOAT)
        return self.pick(self._builder.insert_element(self.constant(0), value, ir.IntType(32)(0)), [0] * _LANES)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        """Return a b + c."""
        return self._builder.fadd(self._builder.fmul(a, b, flags=self.FAST), c, flags=self.FAST)

    def rotate(self, vector: Any, real: Any, imag: Any) -> Any:
        """Multiply by complex numbers, whose parts each fill both lanes."""
        crossed = self._builder.fmul(self.swap(vector), self._builder.fmul(imag, self.constant([-1, 1])))
        return self.multiply_add(vector, real, crossed)

    def load(self, data: Any, index: Any) -> Any:
        """Read the run at an index."""
        return self._builder.load(self._at(data, index), align=4)

    def store(self, vector: Any, data: Any, index: Any) -> None:
        """Write the run at an index."""
        self._builder.store(vector, self._at(data, index), align=4)

    def _at(self, data: Any, index: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(data, [index]), _VECTOR.as_pointer())
