"""Coordinate systems that users name, and heights brought to the WGS84 ellipsoid in metres."""

import functools
import warnings
from typing import Any

import numpy as np
import pyproj
from pyproj.transformer import TransformerGroup

_FOOT, _SURVEY_FOOT = 0.3048, 1200 / 3937
_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), _FOOT),
    **dict.fromkeys(("us survey foot", "us survey feet", "us_survey_foot", "ftus", "us-ft", "usft"), _SURVEY_FOOT),
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
}


def metres_in(unit: Any) -> float | None:
    """Return the length of a named unit in m, or None if it names no length."""
    return _METRES.get(str(unit).strip().lower())


def horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    """Return a coordinate system without its vertical part."""
    return crs.sub_crs_list[0] if crs.is_compound else crs.to_2d() if len(crs.axis_info) > 2 else crs


def geoid_name(crs: pyproj.CRS) -> str | None:
    """Return the name of the vertical datum, if the heights of a coordinate system are not ellipsoidal."""
    return crs.sub_crs_list[-1].name if crs.is_compound else None


def height_unit(crs: pyproj.CRS) -> float | None:
    """Return the unit of a coordinate system's heights in m, or None if it has no vertical axis."""
    return crs.axis_info[2].unit_conversion_factor if len(crs.axis_info) > 2 else None


@functools.lru_cache(16)
def _transformer(crs: pyproj.CRS) -> pyproj.Transformer | None:
    if not crs.is_compound:
        return pyproj.Transformer.from_crs(crs.to_3d(), 4979, always_xy=True)
    # Where a geoid's grid is missing, PROJ falls back on a "ballpark" step that leaves the heights as they are.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not TransformerGroup(crs, 4979, allow_ballpark=False).transformers:
            return None
    return pyproj.Transformer.from_crs(crs, 4979, always_xy=True, allow_ballpark=False)


def convertible(crs: pyproj.CRS) -> bool:
    """Tell whether heights in a coordinate system can be made ellipsoidal with the grids that PROJ has."""
    return _transformer(crs) is not None


def to_wgs84(crs: pyproj.CRS, x: np.ndarray, y: np.ndarray, z: np.ndarray, name: str) -> tuple[np.ndarray, ...]:
    """Return longitude, latitude and ellipsoidal height in m; `z` is in the system's vertical unit, else in m."""
    try:
        transformer = _transformer(crs)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(f"{name}: {crs.name} cannot be converted to WGS84; give the right crs=.") from error
    if transformer is None:
        raise ValueError(
            f"{name} has heights above {geoid_name(crs)}, and PROJ has no grid to convert them to the WGS84 ellipsoid. "
            "Install the grid (pyproj sync, or PROJ_NETWORK=ON), or give a crs= without a vertical part if the heights "
            "are in fact ellipsoidal."
        )
    result = np.array(transformer.transform(np.array(x, float), np.array(y, float), np.array(z, float)))
    lost = np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & ~np.isfinite(result).all(0)
    if lost.any():
        raise ValueError(
            f"{name}: x = {x[lost][0]:g}, y = {y[lost][0]:g} cannot be converted from {crs.name} to WGS84. "
            "Check crs=, the order of the columns, and that any geoid grid covers the place."
        )
    return tuple(result)
