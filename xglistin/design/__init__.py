"""Instruments, and what they can measure: precision, systematic errors and penetration into snow."""

from xglistin.design.instruments import ERS, GLISTIN_A, IPY, Instrument

__all__ = ["ERS", "GLISTIN_A", "IPY", "Instrument"]
