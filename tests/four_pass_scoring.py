"""Scores of a four-pass map against a known surface."""

import numpy as np


def score(dem, truth, grounded, radius=5500.0):
    """Return the figures of a map over the grounded ice within `radius` m of the middle of the truth."""
    at = {"x": dem["x"].values, "y": dem["y"].values}
    true = truth.interp(at).values
    near = np.hypot(at["x"] - float(truth["x"].mean()), at["y"][:, None] - float(truth["y"].mean())) <= radius
    ice = grounded.astype(float).interp(at, method="nearest").values
    scored, error = near & (ice == 1), dem["height"].values - true
    found, shelf = scored & np.isfinite(error), near & (ice == 0)
    return {
        "rms": float(np.sqrt(np.mean(error[found] ** 2))),
        "mean": float(error[found].mean()),
        "cover": float(found.sum() / scored.sum()),
        "spread": float((error / dem["sigma_h"].values)[found].std()),
        "shelf_cover": float(np.isfinite(error[shelf]).mean()) if shelf.any() else np.nan,
        "shelf_rms": float(np.sqrt(np.nanmean(error[shelf] ** 2))) if np.isfinite(error[shelf]).any() else np.nan,
    }
