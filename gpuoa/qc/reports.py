"""The checks of reports that have a position of their own: ships, aircraft and satellites."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gpuoa.analysis.observations import Reports
from gpuoa.earth.sphere import GRAVITY, RADIUS_KM, position
from gpuoa.earth.thermodynamics import GAS_CONSTANT
from gpuoa.qc import grading, limits
from gpuoa.qc.batches import run_batched
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import Ledger, compared
from gpuoa.qc.profiles import count, mean
from gpuoa.qc.report_background import departures, report_errors, station_background
from gpuoa.qc.stations import Stations
from gpuoa.qc.vertical import Vertical, check_dew_points, reject_impossible
from gpuoa.variables import VARIABLES
from gpuoa_backends import Array, Backend, namespace

LAYER = 0.08  # in ln p: reports are close within half of it, and merge within a layer so deep
_NEAREST, _LEAST_NEIGHBOURS = 8, 3
_LAYER_KELVIN = 160.0, 330.0  # the mean temperature that a thickness can stand for


def check_reports(
    ledger: Ledger, reports: Reports, stations: Stations | None, backend: Backend
) -> None:
    """The ledger has a row for each report, and one column."""
    _check_ascents(ledger, reports, backend)
    reject_impossible(ledger, backend, limits.bounds(reports.level[:, None]))
    check_dew_points(ledger, backend)
    metres = GAS_CONSTANT / GRAVITY * np.log(reports.level / reports.top)[:, None]
    thickness, (coldest, warmest) = ledger.used["thickness"], _LAYER_KELVIN
    odd = (thickness < coldest * metres) | (thickness > warmest * metres)
    ledger.reject(["thickness"], odd, Flag.RANGE)

    values, error = compared(ledger.used), report_errors(reports)
    predicted, spread = station_background(reports, stations)
    own = np.stack([values - predicted, spread, error], axis=1)
    plain = np.stack([departures(values, reports.level), error], axis=1)
    others = _neighbours(reports)
    own, plain = (backend.asarray(np.concatenate([one, np.nan * one[:1]])) for one in (own, plain))
    kernel = partial(_verdicts, own=own, plain=plain)
    far, unlike = run_batched(backend, kernel, others, np.arange(len(others)), wide=12)
    ledger.reject_compared(far, Flag.BACKGROUND)
    ledger.reject_compared(unlike, Flag.NEIGHBOURS)


def _verdicts(others: Array, rows: Array, own: Array, plain: Array) -> tuple[Array, Array]:
    """Values too far from the stations' analysis, and values unlike all their neighbours."""
    xp = namespace(own)

    def gather(table: Array) -> tuple[Array, Array]:
        theirs = xp.take(table, xp.reshape(others, (-1,)), axis=0)
        return xp.take(table, rows, axis=0), xp.reshape(theirs, (*others.shape, *table.shape[1:]))

    (grade,) = grading.graded_with_neighbours(*gather(own))
    (value, error), (theirs, their_error) = (xp.unstack(one, axis=-3) for one in gather(plain))
    agreeing = grading.agree(value[:, None, ...], theirs, error[:, None, ...], their_error)
    theirs = xp.moveaxis(theirs, 1, -1)
    usual = mean(theirs)
    spread = xp.sqrt(mean((theirs - usual[..., None]) ** 2) + 2 * error**2)
    unlike = grading.analysis_grade((value - usual) / spread) >= grading.REJECTED
    enough = count(~xp.isnan(theirs), theirs) >= _LEAST_NEIGHBOURS
    return grade >= grading.REJECTED, unlike & enough & ~xp.any(agreeing, axis=1)


def _neighbours(reports: Reports) -> np.ndarray:
    """Indices (report, rank) of the nearest close reports; one past the last means none."""
    size = reports.case.size
    height = np.log(reports.level) / (LAYER / 2)
    across = position(reports.lat, reports.lon) * RADIUS_KM / grading.CLOSE_KM
    points = np.column_stack([across, height, 2.0 * reports.case])
    (known,) = np.nonzero(np.isfinite(points).all(axis=1))
    found = KDTree(points[known]).query(points[known], _NEAREST + 1, distance_upper_bound=1)[1]
    index = np.full((size, _NEAREST + 1), size)
    index[known] = np.append(known, size)[found]
    return np.where(index == np.arange(size)[:, None], size, index)


def _check_ascents(ledger: Ledger, reports: Reports, backend: Backend) -> None:
    """A ship's reports on the soundings' levels are one sounding, and get its checks."""
    level = pd.Index(ledger.levels).get_indexer(reports.level)
    places = pd.DataFrame({"case": reports.case, "lat": reports.lat, "lon": reports.lon})
    repeated = places.assign(level=level, kind=reports.kind).duplicated().to_numpy()
    (rows,) = np.nonzero((reports.kind == "ship") & (level >= 0) & ~ledger.kept & ~repeated)
    if not rows.size:
        return
    ascent = places.iloc[rows].groupby(list(places), dropna=False).ngroup().to_numpy()
    at, count = (ascent, level[rows]), ascent.max() + 1
    values = {name: np.full((count, ledger.levels.size), np.nan) for name in VARIABLES}
    for name in VARIABLES:
        values[name][at] = ledger.used[name][rows, 0]
    ascents = Ledger.open(ledger.levels, values, np.zeros(count, bool))
    vertical = Vertical(ascents, np.full(count, np.nan), backend)
    vertical.begin()
    vertical.finish()
    for name in VARIABLES:
        acted = ascents.flags[name][at] > Flag.FILLED
        ledger.used[name][rows[acted], 0] = ascents.used[name][at][acted]
        ledger.flags[name][rows[acted], 0] = ascents.flags[name][at][acted]
