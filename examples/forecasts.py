"""From simulated soundings to a height forecast, convective rain and the signs of convection."""

import xarray as xr

import gpuoa
from gpuoa.plot.convection import convection_chart
from gpuoa.plot.figures import save
from gpuoa.simulate.network import random_stations, sample_soundings

times = xr.date_range("2001-06-01", periods=3, freq="12h").values
levels = [1000, 850, 700, 500, 400, 300, 250, 200, 150, 100]
soundings = sample_soundings(*random_stations(150, (85, 145, 15, 55)), times, levels)
grid = gpuoa.Grid.latlon(west=90, east=140, south=20, north=50, step=2)
analysis = gpuoa.analyze(soundings, grid, method=gpuoa.Barnes(), qc=False)

forecast = gpuoa.forecast_heights(analysis, hours=24, output="forecast.nc")
print(f"Largest 24-hour fall of the 500 hPa height: {-forecast.z_change.min().item():.0f} m")

rain = gpuoa.convective_rain(analysis, hours=12, output="rain.nc")
print(f"Most convective rain in 12 hours: {rain.convective_rain.max().item():.1f} mm")

signs = gpuoa.diagnose(analysis)
save(convection_chart(signs), "convection.png")
print("Wrote forecast.nc, rain.nc and convection.png")
