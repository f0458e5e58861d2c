"""Work on gridded heights: geocoding, validation, mosaics, change and motion."""
