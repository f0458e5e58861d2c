"""A calibration, as the processor applies it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xglistin.core import checks
from xglistin.io.open import open_dataset

_REQUIRED = ("common_delay", "differential_delay", "phase_offset", "lever_arm_correction")
#: Variables that depend on the true look angle, and so travel with the image as far as `to_height`.
_CARRIED = ("phase_screen", "radiometric_constant", "radiometric_gain")


@dataclass(frozen=True)
class Corrections:
    """The errors that a calibration dataset records, or none.

    ``common_delay`` (s) is how late the first channel's echoes are, and ``differential_delay`` how much later the
    second's. ``phase_offset`` (rad) is the excess in the interferogram. ``lever_arm_correction`` (m) is added.
    """

    table: xr.Dataset | None

    @classmethod
    def of(cls, calibration: Any) -> "Corrections":
        """Check a calibration dataset or the path of one."""
        if calibration is None:
            return cls(None)
        table = calibration if isinstance(calibration, xr.Dataset) else open_dataset(calibration)
        if not all(name in table and np.isfinite(table[name]).all() for name in _REQUIRED):
            raise ValueError(
                f"calibration must be the result of calibrate(), with finite {', '.join(_REQUIRED)}; found "
                f"{checks.shown(list(table.data_vars))}."
            )
        return cls(table.compute())

    def responses(self, frequency: np.ndarray, channels: int) -> np.ndarray:
        """Return each channel's correction at baseband frequencies in Hz."""
        if self.table is None:
            return np.ones((1, 1))
        channel = np.arange(channels)[:, None]
        delay = float(self.table["common_delay"]) + channel * float(self.table["differential_delay"])
        return np.exp(1j * (2 * np.pi * frequency * delay + channel * float(self.table["phase_offset"])))

    def lever_arms(self, surveyed: np.ndarray) -> np.ndarray:
        """Return the corrected lever arms in m."""
        if self.table is None:
            return surveyed
        return surveyed + self.table["lever_arm_correction"].transpose(..., "xyz").values[: len(surveyed)]

    def coords(self) -> dict[Any, Any]:
        """Return the coordinates that carry the rest on to later steps."""
        if self.table is None:
            return {}
        carried = self.table.reset_coords()[[name for name in _CARRIED if name in self.table]]
        return dict(carried.variables)
