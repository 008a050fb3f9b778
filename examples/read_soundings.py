"""Read IGRA files and a DataFrame together, and store them. The soundings are simulated."""

import numpy as np

import gpuoa
from gpuoa.simulate.igra import write_igra
from gpuoa.simulate.network import random_stations, sample_soundings

lat, lon = random_stations(12, (100, 130, 20, 45))
times = np.arange("2020-07-01", "2020-07-04", 12, dtype="datetime64[h]")
simulated = sample_soundings(lat, lon, times, [850, 500, 300], absent=0.1)

# Eight stations come as IGRA zips, and four as a table of your own.
write_igra(simulated.isel(station=slice(8)), "igra")
table = simulated.isel(station=slice(8, None)).to_dataframe().reset_index()
table = table.rename(columns={"level": "pressure (hPa)", "t": "T (K)", "td": "Td (K)"})

soundings = gpuoa.read(["igra", table], levels=[500, 300], start="2020-07-02")
print(soundings["z"].sel(level=500).to_pandas().round().T)

soundings.to_netcdf("soundings.nc")
print(gpuoa.read("soundings.nc").sizes)
