"""Wu and Shuang's heavy-rain discriminant, and Lee's case of high waves in the Taiwan Strait."""

import pandas as pd

import gpuoa

model = gpuoa.Discriminant.fit()  # to the paper's table; pass a CSV or DataFrame for your own
model.save("heavy_rain.json")
print(f"Cross-validated hit rate: {model.statistics['cross_validated_hit_rate']:.0%}")

counts = pd.DataFrame({"case": ["quiet", "active"], "CWB": [2, 6], "SPG": [4, 8], "EFG": [5, 12]})
print(model.predict(counts)[["case", "score", "forecast"]])

sea = gpuoa.surf(height=3, period=[6, 7], front_speed=20, threshold=4)
print(sea[["period", "largest", "any_run_chance", "group_speed", "front_feeds"]].to_dataframe())
