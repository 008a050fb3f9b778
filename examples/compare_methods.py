"""Compare methods at withheld stations on simulated soundings, and analyse with the best."""

import xarray as xr

import gpuoa
from gpuoa.simulate.network import random_stations, sample_soundings

lat, lon = random_stations(70, (100, 140, 15, 45))
times = xr.date_range("2001-01-01", periods=4, freq="12h").values
soundings = sample_soundings(lat, lon, times, [850, 500, 300], absent=0.1)

methods = {
    "local OI": gpuoa.LocalOI(),
    "Barnes": gpuoa.Barnes(),
    "Barnes, three passes": gpuoa.Barnes(passes=3),
    "Cressman": gpuoa.Cressman(),
}
found = gpuoa.validate(soundings, methods, qc=False)
print(found)

heights = found.scores().query("variable == 'z'").set_index("method")
best = heights["mae"].idxmin()
analysis = gpuoa.analyze(soundings, gpuoa.Grid.named("tsao"), method=methods[best], qc=False)
analysis.to_netcdf("best_method.nc")
print(f"\nWrote best_method.nc with {best}")
