"""Pictures of change: in height, its rate, its profile, in volume, and the motion of the ice."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from xglistin.core import checks, schema
from xglistin.plot import canvas
from xglistin.plot.relief import shading

_BLUE, _RED = "#2166ac", "#b2182b"
_ARROWS = 20  # along the longer side
_BARS = 40


def plot_change(
    ds: xr.Dataset, *, ax: Axes | None = None, limit: float | None = None, cmap: str | Colormap = "RdBu"
) -> Figure:
    """Draw a change in height on a diverging scale, with loss in red, over faint shaded relief.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of `difference`, or any map or swath with ``dh``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    limit : float, optional
        The change in m at both ends of the scale; by default one that holds 98 % of the pixels.
    cmap : str or Colormap
        A diverging colour map.
    """
    return _diverging(canvas.screen_view(ds, "plot_change", ["dh"], ["elevation"]), "dh", "m", ax, limit, cmap)


def plot_rate(
    ds: xr.Dataset, *, ax: Axes | None = None, limit: float | None = None, cmap: str | Colormap = "RdBu"
) -> Figure:
    """Draw a result of `elevation_rate` as `plot_change` would, with `limit` in m a year."""
    return _diverging(canvas.screen_view(ds, "plot_rate", ["rate"], ["elevation"]), "rate", "m/yr", ax, limit, cmap)


def plot_velocity(
    ds: xr.Dataset, *, ax: Axes | None = None, limit: float | None = None, cmap: str | Colormap = "viridis"
) -> Figure:
    """Draw the speed of the ice or, without dates, its displacement, with arrows for the direction.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of `track`, or any map or swath with ``dx`` and ``dy``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    limit : float, optional
        The top of the scale in m a year, or in m; by default one that holds 99 % of the windows.
    cmap : str or Colormap
        A sequential colour map.
    """
    view = canvas.screen_view(ds, "plot_velocity", ["dx", "dy"], ["vx", "vy"])
    dated = "vx" in view and "vy" in view
    u, v = (view[name].values for name in (("vx", "vy") if dated else ("dx", "dy")))
    size = np.hypot(u, v)
    top = _limit(limit, size, 99)
    ax, image = canvas.draw(view, size, ax, cmap=cmap, vmin=0, vmax=top, interpolation="nearest")
    every = -(-max(size.shape) // _ARROWS)
    some = slice((min(every, *size.shape) - 1) // 2, None, every)
    across, up = (axis[some] for axis in canvas.axes_of(view))
    # An arrow at the top of the scale nearly reaches the next one.
    u, v = (np.where(size > 0.02 * top, part / np.maximum(size, top), np.nan)[some, some] for part in (u, v))
    style = {"color": "white", "edgecolor": "black", "linewidth": 0.3, "pivot": "middle", "width": 0.006}
    if np.isfinite(u).any():
        ax.quiver(across, up, u, v, scale=1.2 * size.shape[1] / every, scale_units="width", **style)  # type: ignore[arg-type]
    label = "Speed (m/yr)" if dated else "Displacement (m)"
    return canvas.finish(ax, image, label, extend="max" if (size > top).any() else "neither")


def plot_change_profile(ds: xr.Dataset, *, ax: Axes | None = None, label: str | None = None) -> Figure:
    """Draw a result of `profile` with its standard error. Several on one `ax` are told apart by their `label`."""
    schema.require(ds, "plot_change_profile", ["mean_dh", "sigma_mean_dh"])
    if ds["mean_dh"].ndim != 1:
        raise ValueError(f"plot_change_profile() draws one profile, found 'mean_dh' on {ds['mean_dh'].dims}.")
    name = str(ds["mean_dh"].dims[0])
    unit = str(ds[name].attrs.get("units", "m"))
    scale, unit = (1e-3, "km") if unit == "m" and name != "elevation" else (1.0, "°" if "degree" in unit else unit)
    place, mean, sigma = ds[name].values * scale, ds["mean_dh"].values, ds["sigma_mean_dh"].values
    ax = ax or plt.subplots(figsize=(7, 3.5), layout="constrained")[1]
    ax.axhline(0, color="black", linewidth=0.5)
    (line,) = ax.plot(place, mean, marker=".", markersize=3, label=label)
    ax.fill_between(place, mean - sigma, mean + sigma, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set_xlabel(f"{name.capitalize() if len(name) > 1 else name} ({unit})", parse_math=False)
    ax.set_ylabel("Change in height ± 1σ (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    for text in ax.legend(fontsize="small").get_texts() if label else ():
        text.set_parse_math(False)
    return ax.figure.figure


def plot_volume(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw a result of `volume_change` as bars with their standard errors: of many regions, the 40 largest."""
    schema.require(ds, "plot_volume", ["volume", "sigma_volume", "mean_dh", "area", "coverage"])
    ds = ds if "region" in ds.dims else ds.expand_dims("region")
    total = ds.sizes["region"]
    ds = ds.isel(region=np.sort(np.argsort(-np.abs(ds["volume"].values), kind="stable")[:_BARS]))
    names = np.atleast_1d(ds["region_name"].values) if "region_name" in ds.coords else [""] * ds.sizes["region"]
    largest = float(np.abs(ds["volume"]).max())
    scale, unit = (1e-9, "km³") if largest > 1e8 else (1e-6, "10⁶ m³") if largest > 1e5 else (1.0, "m³")
    volume, sigma, place = ds["volume"].values * scale, ds["sigma_volume"].values * scale, np.arange(len(names))
    ax = ax or plt.subplots(figsize=(7, 1.2 + 0.4 * place.size), layout="constrained")[1]
    ax.barh(place, volume, 0.6, xerr=sigma, color=np.where(volume < 0, _RED, _BLUE), alpha=0.8, capsize=3)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set_yticks(place, [str(name) for name in names], parse_math=False)
    ax.use_sticky_edges = False
    ax.set(ylim=(place.size - 0.4, -0.6), xlabel=f"Change in volume ± 1σ ({unit})")
    figures = zip(ds["mean_dh"].values, ds["area"].values / 1e6, ds["coverage"].values, strict=True)
    notes = [
        f"{dh:+.2f} m over {area:.4g} km²\n{share:.0%} measured" if area else "no data" for dh, area, share in figures
    ]
    ax.secondary_yaxis("right").set_yticks(place, notes, fontsize="small")
    if total > place.size:
        ax.set_title(f"The {place.size} largest of {total}", loc="right", fontsize="small")
    return ax.figure.figure


def _limit(limit: float | None, sizes: np.ndarray, percentile: float) -> float:
    if limit is not None:
        return checks.positive("limit", limit)
    sizes = sizes[np.isfinite(sizes)]
    return float(np.percentile(sizes, percentile) or sizes.max() or 1.0) if sizes.size else 1.0


def _diverging(
    view: xr.Dataset, name: str, unit: str, ax: Axes | None, limit: float | None, cmap: str | Colormap
) -> Figure:
    values = view[name].values
    top = _limit(limit, np.abs(values), 98)
    colours = ScalarMappable(Normalize(-top, top), mpl.colormaps.get_cmap(cmap))
    picture = colours.to_rgba(np.nan_to_num(values))
    if "elevation" in view:
        light = shading(view.rename(elevation="height"), exaggeration=1)
        picture[..., :3] *= 1 + 0.3 * (light[..., None] - 0.9)
    picture[..., 3] = np.isfinite(values)
    ax, _ = canvas.draw(view, np.clip(picture, 0, 1), ax)
    return canvas.finish(ax, colours, f"Change in height ({unit})", extend="both")
