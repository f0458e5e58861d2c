"""The natural picture of any dataset."""

from typing import Any

import xarray as xr


def plot(ds: xr.Dataset, **options: Any) -> Any:
    """Draw."""
