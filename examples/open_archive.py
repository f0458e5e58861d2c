"""Open a real GLISTIN-A swath and real ATM platelets, and draw both. Saves open_archive.png."""

import matplotlib.pyplot as plt

import xglistin
from xglistin import datasets

swath = xglistin.open_dataset(datasets.fetch("glistin_greenland/greenl_00605_180310_150m.nc"))
atm = xglistin.open_points(datasets.fetch("atm") / "ILATM2_20100508*.csv")
nadir = atm.isel(point=(atm.track == 0).values)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 5), width_ratios=(1, 1.5), layout="constrained")
image = left.pcolormesh(swath.x / 1e3, swath.y / 1e3, swath.height, cmap="cividis", rasterized=True)
left.set(title="GLISTIN-A, 10 March 2018", xlabel="UTM 24N easting (km)", ylabel="Northing (km)", aspect="equal")
figure.colorbar(image, ax=left, label="Height (m)")

dots = right.scatter(nadir.longitude, nadir.height, c=nadir.rms, s=5, vmin=0, vmax=4, cmap="viridis")
right.set(title="ATM, Helheim Glacier, 8 May 2010", xlabel="Longitude (°E)", ylabel="Height above WGS84 (m)")
figure.colorbar(dots, ax=right, label="Scatter of shots about the platelet (m)", extend="max")
figure.savefig("open_archive.png", dpi=200)
