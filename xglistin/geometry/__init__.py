"""Coordinates, platform tracks and the equations of the interferometer."""
