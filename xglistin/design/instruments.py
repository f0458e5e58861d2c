"""The instruments of the three papers."""

import dataclasses
from typing import Any

from xglistin.geometry.interferometer import SPEED_OF_LIGHT


@dataclasses.dataclass(frozen=True, kw_only=True)
class Instrument:
    """A cross-track interferometer on its platform."""

    name: str = "custom"
    center_frequency: float
    bandwidth: float
    sampling_rate: float
    pulse_length: float
    prf: float
    antenna_length: float
    baseline: float
    baseline_angle: float
    transmitters: int
    altitude: float
    speed: float
    look_side: str = "left"

    @property
    def wavelength(self) -> float:
        """Wavelength in m."""
        return SPEED_OF_LIGHT / self.center_frequency

    def replace(self, **changes: Any) -> "Instrument":
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)


IPY = Instrument(
    name="IPY",
    center_frequency=35.66e9,
    bandwidth=80e6,
    sampling_rate=90e6,
    pulse_length=2e-6,
    prf=1400.0,
    antenna_length=0.5,
    baseline=0.25,
    baseline_angle=45.0,
    transmitters=1,
    altitude=7000.0,
    speed=220.0,
)
GLISTIN_A = IPY.replace(name="GLISTIN-A", transmitters=2, altitude=12000.0)
ERS = Instrument(
    name="ERS",
    center_frequency=5.3e9,
    bandwidth=15.55e6,
    sampling_rate=18.96e6,
    pulse_length=37.12e-6,
    prf=1680.0,
    antenna_length=10.0,
    baseline=150.0,
    baseline_angle=0.0,
    transmitters=2,
    altitude=785e3,
    speed=7450.0,
    look_side="right",
)
