"""The accessor ``Dataset.glistin``. Each method is the plain function of that name, with the dataset put first."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from xglistin.calibration import calibrate
from xglistin.design import correct_penetration, estimate_penetration
from xglistin.geometry.satellite import baseline, ground_to_radar, radar_to_ground
from xglistin.insar.filter import filter
from xglistin.insar.height import to_height
from xglistin.insar.interferogram import interferogram
from xglistin.insar.repeat.baseline import refine_baseline
from xglistin.insar.repeat.difference import align, double_difference
from xglistin.insar.repeat.height import pixel_heights, undo_filter
from xglistin.insar.repeat.mask import mask_floating
from xglistin.insar.repeat.motion import line_of_sight_motion
from xglistin.insar.unwrap import unwrap
from xglistin.io.uavsar_writer import to_uavsar
from xglistin.io.write import to_geotiff, to_netcdf, to_zarr
from xglistin.maps.adjust import adjust, adjustment_table
from xglistin.maps.detrend import detrend
from xglistin.maps.difference import difference
from xglistin.maps.fill import fill
from xglistin.maps.geocode import geocode
from xglistin.maps.lidar import grid_points
from xglistin.maps.profile import profile
from xglistin.maps.track import track
from xglistin.maps.validate import validate
from xglistin.maps.volume import volume_change
from xglistin.plot.natural import plot
from xglistin.sar.focus import focus

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[xr.Dataset, P], R]) -> Callable[Concatenate["GlistinAccessor", P], R]:
    @functools.wraps(function)
    def method(self: "GlistinAccessor", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._ds, *args, **kwargs)

    return method


@xr.register_dataset_accessor("glistin")
class GlistinAccessor:
    """Every step of xglistin as a method, so that steps chain."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    focus = _method(focus)
    interferogram = _method(interferogram)
    filter = _method(filter)
    unwrap = _method(unwrap)
    to_height = _method(to_height)
    geocode = _method(geocode)
    calibrate = _method(calibrate)

    validate = _method(validate)
    detrend = _method(detrend)
    grid_points = _method(grid_points)
    estimate_penetration = _method(estimate_penetration)
    correct_penetration = _method(correct_penetration)

    difference = _method(difference)
    volume_change = _method(volume_change)
    profile = _method(profile)
    track = _method(track)

    radar_to_ground = _method(radar_to_ground)
    ground_to_radar = _method(ground_to_radar)
    baseline = _method(baseline)
    align = _method(align)
    double_difference = _method(double_difference)
    mask_floating = _method(mask_floating)
    undo_filter = _method(undo_filter)
    refine_baseline = _method(refine_baseline)
    pixel_heights = _method(pixel_heights)
    line_of_sight_motion = _method(line_of_sight_motion)
    fill = _method(fill)
    adjust = _method(adjust)
    adjustment_table = _method(adjustment_table)

    plot = _method(plot)
    to_uavsar = _method(to_uavsar)
    to_netcdf = _method(to_netcdf)
    to_zarr = _method(to_zarr)
    to_geotiff = _method(to_geotiff)
