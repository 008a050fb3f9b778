"""Where the errors of one field lie: by place, by longitude and time, and by scale."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from gpuoa.verify.moments import paired, ratio
from gpuoa.verify.pairing import Pairing
from gpuoa.verify.scales import BANDS, BandPass, zonal_power
from gpuoa.verify.tally import SOURCES
from gpuoa_backends import Array, Backend, namespace, to_host


class Details:
    """Running sums for one variable at one level."""

    def __init__(self, pairing: Pairing, backend: Backend) -> None:
        self._pairing, grid = pairing, pairing.grid
        self._weights = backend.asarray(pairing.weights)
        self._bands = BandPass(grid, backend) if grid else None
        self._round = bool(grid and grid.periodic and (pairing.weights > 0).all(axis=1).any())
        self._totals: dict[str, Any] = defaultdict(float)
        self._sections: list[np.ndarray] = []

    def add(self, fields: dict[str, Array]) -> None:
        """Take the next times: `truth`, `forecast` and perhaps `persistence`, (time, y, x)."""
        truth, xp = fields["truth"], namespace(fields["truth"])
        forecast, seen, weights = paired(fields["forecast"], truth, self._weights)
        error, count = forecast - seen, xp.astype(weights > 0, truth.dtype)
        sums = {"count": count, "error": error, "square": error**2}
        if self._bands:
            parts = self._bands(fields["forecast"] - truth)
            sums["bands"] = xp.where(xp.isnan(parts), xp.zeros_like(parts), parts**2)
        for source in fields.keys() & SOURCES if self._round else ():
            sums |= self._waves(source, fields[source] + 0 * fields["forecast"], truth)
        on_host = {name: to_host(xp.sum(values, axis=0)) for name, values in sums.items()}
        section = xp.stack([xp.sum(weights * error**power, axis=-2) for power in range(3)])
        self._sections.append(to_host(xp.astype(section, xp.float32)))
        for name, values in on_host.items():
            self._totals[name] += values

    def _waves(self, source: str, values: Array, truth: Array) -> dict[str, Array]:
        """The power of the error, over the circles of latitude that have no gap."""
        xp = namespace(truth)
        values, truth, weights = paired(values, truth, self._weights)
        weight = xp.min(weights, axis=-1, keepdims=True)
        power = xp.sum(zonal_power(values - truth) * weight, axis=-2)
        return {f"{source}_power": power, f"{source}_weight": xp.sum(weight, axis=-2)}

    def dataset(self, times: np.ndarray, what: str, units: str) -> xr.Dataset:
        """The errors as labelled arrays; `what` is as `500 hPa z`."""
        totals, grid = self._totals, self._pairing.grid
        found: dict[str, tuple[Any, ...]] = {}

        def put(name: str, dims: tuple[str, ...], values: np.ndarray, meaning: str) -> None:
            attrs = {"long_name": f"{what} {meaning}", "units": units}
            mapped = {"grid_mapping": "crs"} if dims == ("y", "x") else {}
            found[name] = dims, values if grid else values[0], attrs | mapped

        plane = grid.dims if grid else ("station",)
        put("mean_error", plane, ratio(totals["error"], totals["count"]), "mean error")
        put("rmse", plane, np.sqrt(ratio(totals["square"], totals["count"])), "RMS error")
        if not grid:
            found["pairs"] = plane, totals["count"][0].astype(int)
            return xr.Dataset(found, self._pairing.truth["station"].coords)
        found["pairs"] = plane, totals["count"].astype(np.int32), {"long_name": "times scored"}
        for band, square in zip(BANDS, totals["bands"], strict=True):
            rmse = np.sqrt(ratio(square, totals["count"]))
            put(f"rmse_{band}", plane, rmse, f"RMS error in {band} waves")
        weight, error, square = np.concatenate(self._sections, axis=1)
        along = ("time", grid.dims[1])
        put("section_mean_error", along, ratio(error, weight), "mean error")
        put("section_rmse", along, np.sqrt(ratio(square, weight)), "RMS error")
        coords = grid.coords() | {"time": times}
        for source in [one for one in SOURCES if np.any(totals.get(f"{one}_weight", 0))]:
            rmse = np.sqrt(totals[f"{source}_power"] / totals[f"{source}_weight"])
            put(f"{source}_wave_rmse", ("wavenumber",), rmse, f"RMS error of {source}")
            coords["wavenumber"] = np.arange(rmse.size)
        return xr.Dataset(found, coords)
