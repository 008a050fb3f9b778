"""Errors are planted in simulated soundings; the checks find them, and the map marks them."""

import xarray as xr

import gpuoa
from gpuoa.simulate.errors import plant_errors, score_planted
from gpuoa.simulate.network import random_stations, sample_soundings

times = xr.date_range("2001-01-10", periods=1).values
levels = [1000, 850, 700, 500, 400, 300, 250, 200]
truth = sample_soundings(*random_stations(60, (95, 135, 25, 50)), times, levels)
soundings, planted = plant_errors(truth, share=0.13)

checked = gpuoa.check(soundings)
print(gpuoa.list_actions(checked).to_string(index=False), end="\n\n")
print(score_planted(truth, checked, planted)[["kind", "caught", "mended"]].to_string(index=False))

analysis = gpuoa.analyze(checked, errors=False)
print("\nWrote checks.png:", gpuoa.draw_chart(analysis, "checks.png"))
