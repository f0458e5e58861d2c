"""The vector operation under every pass of the focuser: filter eight complex samples and turn their phase.

It is written as LLVM vector code, which compiles to whatever the processor has, because numba's own vectoriser does
not pay off on loops this short.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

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
_intrinsic: Callable[..., Callable[..., Any]] = intrinsic


@_intrinsic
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
    fast = ("contract", "reassoc")

    def constant(values: Any) -> Any:
        return ir.Constant(_VECTOR, [float(v) for v in np.resize(values, _LANES).astype(np.float32)])

    def pick(vector: Any, lanes: Any) -> Any:
        return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), list(lanes)))

    def spread(value: Any) -> Any:
        value = value if value.type == _FLOAT else builder.fptrunc(value, _FLOAT)
        return pick(builder.insert_element(constant(0), value, ir.IntType(32)(0)), [0] * _LANES)

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=fast), c, flags=fast)

    def fraction(value: Any, suffix: str) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        nearest = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.{suffix}")
        return builder.fsub(value, builder.call(nearest, [value]))

    def vector_at(data: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())

    total = cgutils.alloca_once_value(builder, constant(0))
    with cgutils.for_range(builder, taps) as loop:
        samples = builder.load(vector_at(source, builder.add(start, builder.mul(loop.index, stride))), align=4)
        weight = builder.load(builder.gep(weights, [builder.add(first, loop.index)]))
        builder.store(multiply_add(samples, spread(weight), builder.load(total)), total)

    # Whole turns go in double precision. Even lanes then run a quarter turn ahead, and so hold the cosine.
    angle = builder.fadd(spread(fraction(turn, "f64")), constant([0.25, 0]))
    angle = multiply_add(spread(fraction(slope, "f64")), constant(np.arange(_LANES) // 2), angle)
    angle = fraction(angle, f"v{_LANES}f32")
    square, phasor = builder.fmul(angle, angle), constant(_SINE[0])
    for coefficient in _SINE[1:]:
        phasor = multiply_add(phasor, square, constant(coefficient))
    phasor = builder.fmul(phasor, builder.fmul(angle, spread(gain)))

    value, lanes = builder.load(total), range(_LANES)
    crossed = builder.fmul(pick(value, (n ^ 1 for n in lanes)), constant([-1, 1]))
    crossed = builder.fmul(crossed, pick(phasor, (n | 1 for n in lanes)))
    result = multiply_add(value, pick(phasor, (n & ~1 for n in lanes)), crossed)
    target = vector_at(out, to)
    with builder.if_else(add) as (increase, replace):
        with increase:
            builder.store(builder.fadd(builder.load(target, align=4), result), target, align=4)
        with replace:
            builder.store(result, target, align=4)
    return context.get_dummy_value()
