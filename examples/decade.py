"""A decade of IGRA files to one store, then to monthly means and a plot.

The files are simulated, and few and sparse so that this takes seconds. With real ones in `igra/`,
drop the call of `write_archive` and choose your own region, step and levels.
"""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from gpuoa.simulate.archive import write_archive

times = np.arange("2011-01-01", "2021-01-01", 3, dtype="datetime64[D]")
write_archive("igra", times, 25, (100, 130, 25, 50), (700, 500, 300), significant=2)

# Stop this at any moment and run it again: it goes on from where it was.
command = "analyze igra -o decade.nc --region 100,130,25,50 --step 2.5 --levels 500 --no-errors"
subprocess.run([sys.executable, "-m", "gpuoa", *command.split()], check=True)

with xr.open_dataset("decade.nc") as analysis:  # with Dask, add chunks={} to stream the means
    monthly = analysis[["z", "t", "u", "v"]].resample(time="MS").mean()
monthly.to_netcdf("monthly_means.nc")

height = monthly["z"].sel(level=500)
figure, axes = plt.subplot_mosaic([["series"] * 2, [1, 7]], figsize=(9, 7), layout="constrained")
figure.suptitle("Monthly mean 500 hPa height, 2011–2020, from simulated soundings")
series = height.weighted(np.cos(np.radians(height["lat"]))).mean(["lat", "lon"])
axes["series"].plot(series["time"], series)
axes["series"].set(title="Mean over the region", ylabel="m")
for month, name in ((1, "January"), (7, "July")):
    normal = height.sel(time=height["time"].dt.month == month).mean("time")
    lines = axes[month].contour(normal["lon"], normal["lat"], normal, range(4800, 6100, 60))
    axes[month].clabel(lines)
    axes[month].set(title=f"{name}, m", xlabel="°E", ylabel="°N")
figure.savefig("monthly_means.png", dpi=120)
print("Wrote monthly_means.nc and monthly_means.png")
