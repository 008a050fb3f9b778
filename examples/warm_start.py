"""A forecast from simulated soundings is scored, and then serves as the next background."""

import xarray as xr

import gpuoa
from gpuoa.simulate.network import random_stations, sample_soundings

times = xr.date_range("2001-01-10", periods=4, freq="12h").values
soundings = sample_soundings(*random_stations(80, (90, 150, 20, 60)), times, [500])
grid = gpuoa.Grid.latlon(west=90, east=150, south=20, north=60, step=2)

analysis = gpuoa.analyze(soundings, grid, errors=False)
forecast = gpuoa.forecast_heights(analysis, hours=12)
print(gpuoa.verify_forecast(forecast, soundings))

warm = gpuoa.analyze(soundings.isel(time=slice(1, None)), grid, background=forecast)
print("\nWrote warm_start.png:", gpuoa.draw_chart(warm, "warm_start.png"))
