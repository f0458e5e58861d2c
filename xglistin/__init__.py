"""From radar echoes to maps of ice."""

from xglistin import datasets, design, plot, simulate
from xglistin.accessor import GlistinAccessor
from xglistin.calibration import calibrate
from xglistin.core.checks import GlistinWarning
from xglistin.core.schema import Flag
from xglistin.core.version import __version__
from xglistin.design import correct_penetration, estimate_penetration
from xglistin.geometry.blend import blend_navigation
from xglistin.geometry.satellite import baseline, ground_to_radar, radar_to_ground
from xglistin.geometry.sch import Peg
from xglistin.insar.filter import filter
from xglistin.insar.height import to_height
from xglistin.insar.interferogram import interferogram
from xglistin.insar.repeat.baseline import refine_baseline
from xglistin.insar.repeat.combine import average_heights, choose_differences
from xglistin.insar.repeat.dem import four_pass_dem
from xglistin.insar.repeat.difference import align, double_difference
from xglistin.insar.repeat.height import pixel_heights, undo_filter
from xglistin.insar.repeat.mask import mask_floating
from xglistin.insar.repeat.motion import line_of_sight_motion
from xglistin.insar.unwrap import unwrap
from xglistin.io.open import open_dataset
from xglistin.io.points import open_points
from xglistin.io.sbet import open_sbet
from xglistin.io.uavsar_writer import to_uavsar
from xglistin.io.write import to_geotiff, to_netcdf, to_zarr
from xglistin.maps.adjust import adjust, adjustment_table
from xglistin.maps.campaign import campaign_table
from xglistin.maps.detrend import detrend
from xglistin.maps.difference import difference
from xglistin.maps.fill import fill
from xglistin.maps.geocode import geocode
from xglistin.maps.lidar import grid_points
from xglistin.maps.mosaic import mosaic
from xglistin.maps.profile import profile
from xglistin.maps.rate import elevation_rate
from xglistin.maps.track import track
from xglistin.maps.validate import validate
from xglistin.maps.volume import volume_change
from xglistin.sar.focus import focus

__all__ = [
    "Flag",
    "GlistinAccessor",
    "GlistinWarning",
    "Peg",
    "__version__",
    "adjust",
    "adjustment_table",
    "align",
    "average_heights",
    "baseline",
    "blend_navigation",
    "calibrate",
    "campaign_table",
    "choose_differences",
    "correct_penetration",
    "datasets",
    "design",
    "detrend",
    "difference",
    "double_difference",
    "elevation_rate",
    "estimate_penetration",
    "fill",
    "filter",
    "focus",
    "four_pass_dem",
    "geocode",
    "grid_points",
    "ground_to_radar",
    "interferogram",
    "line_of_sight_motion",
    "mask_floating",
    "mosaic",
    "open_dataset",
    "open_points",
    "open_sbet",
    "pixel_heights",
    "plot",
    "profile",
    "radar_to_ground",
    "refine_baseline",
    "simulate",
    "to_geotiff",
    "to_height",
    "to_netcdf",
    "to_uavsar",
    "to_zarr",
    "track",
    "undo_filter",
    "unwrap",
    "validate",
    "volume_change",
]
