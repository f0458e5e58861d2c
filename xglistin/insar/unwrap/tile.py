"""Unwrap one image that fits in memory."""

from typing import NamedTuple

import numpy as np

from xglistin.insar.unwrap import components, network
from xglistin.insar.unwrap.branch_cut import branch_cuts
from xglistin.insar.unwrap.costs import step_costs
from xglistin.insar.unwrap.flow import minimum_cost_flow
from xglistin.insar.unwrap.fringes import local_fringes, nearest_cycles, quiet_copy
from xglistin.insar.unwrap.quality import assess, phase_variance
from xglistin.insar.unwrap.raster import CYCLE, angle, between, ends, framed


class Solution(NamedTuple):
    """An unwrapped image."""

    phase: np.ndarray
    cycles: np.ndarray
    labels: np.ndarray
    #: Pixels whose label is beyond doubt.
    sure: np.ndarray
    #: Pixels that have data.
    present: np.ndarray
    guesses: np.ndarray


def unwrap_image(
    interferogram: np.ndarray,
    correlation: np.ndarray,
    looks: np.ndarray,
    removed: np.ndarray | None,
    method: str,
    min_correlation: float,
) -> Solution:
    """Unwrap an image with range along its second axis. `removed` is the rate of the phase taken out of it."""
    signal, correlation = framed(interferogram, np.complex64), framed(correlation, np.float32)
    looks = np.fmax(framed(looks, np.float32), 1)
    magnitude = np.abs(signal)
    present = (magnitude > 0) & np.isfinite(magnitude + correlation)
    signal[~present], magnitude[~present], correlation[~present] = 0, 1, 0
    phase = angle(signal)
    correlation = np.clip(correlation, 0, 1, out=correlation)
    weight = np.clip(correlation, 0.02, 0.9) ** 2
    weight /= 1 - weight / 2
    signal *= weight / magnitude
    removed = None if removed is None else np.nan_to_num(framed(removed, np.float32), posinf=0, neginf=0)

    fringes = local_fringes(signal, 3)
    agreement = (fringes.agreement[0] + fringes.agreement[1]) / 2
    quality = assess(correlation, looks, present, agreement, min_correlation)
    ground = quality.ground
    signal *= ground
    quiet = quiet_copy(signal, fringes, quality.variance)
    surface = angle(quiet)

    usable = between(np.logical_and, ground)
    steps, slope = between(np.subtract, surface), angle(fringes.direction)
    cycles = np.rint((slope - steps) / CYCLE) * usable
    misfit = steps + CYCLE * cycles - slope
    cycles = cycles.astype(np.int32)
    net = network.build(ground, cycles)
    if method == "branch_cut":
        flow = branch_cuts(net, ground.shape)
    else:
        costs = np.empty((2, *steps.shape), np.int16)
        variance = between(np.add, phase_variance(correlation, looks))
        step_costs(misfit.ravel(), slope.ravel(), variance.ravel(), fringes.agreement.ravel(), costs.reshape(2, -1))
        flow = minimum_cost_flow(net, costs)
    total, island = (
        x.reshape(ground.shape) for x in network.integrate(ground.ravel(), (cycles + flow).reshape(2, -1), net.width)
    )
    surface += CYCLE * total.astype(np.float32)

    broken = usable & ((flow != 0) | (np.abs(misfit) > 1.6))
    doubt = ends(broken) | quality.dip | (agreement < 0.2)
    labels, sure = components.label(ground, doubt, quality.clear, broken)
    cycles = nearest_cycles(phase, surface, weight, labels)
    guesses = components.guesses(labels, island, surface, slope, removed)
    return Solution(*(image[1:-1, 1:-1] for image in (phase, cycles, labels, sure, present)), guesses)
