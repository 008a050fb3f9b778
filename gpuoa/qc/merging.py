"""Dense aircraft and satellite reports that agree, merged into one (Sheng and Ji).

Reports of one kind and time merge within a cell 100 km wide and a thin layer. Being of one kind,
they have equal weights. The merged report keeps the error of a single one, since the errors of
neighbouring reports are largely the same error.
"""

import numpy as np
import pandas as pd

from gpuoa.analysis.observations import Reports
from gpuoa.earth.sphere import RADIAN, RADIUS_KM
from gpuoa.qc import grading
from gpuoa.qc.batches import run_batched
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import Ledger, compared
from gpuoa.qc.report_background import departures, report_errors
from gpuoa.qc.reports import LAYER
from gpuoa_backends import Array, Backend, namespace


def merge(ledger: Ledger, reports: Reports, backend: Backend) -> tuple[np.ndarray, Reports]:
    """Flag the reports that merge. Returns the row of one member of each new report, and those."""
    values = {name: used[:, 0] for name, used in ledger.used.items()}
    held = np.isfinite(list(values.values()))
    (rows,) = np.nonzero(
        (reports.kind != "ship")
        & ~ledger.kept
        & held.any(axis=0)
        & np.isfinite(reports.lat + reports.lon + reports.level)
    )
    cell = _cells(reports.take(rows), held[:, rows])
    own = departures(compared(ledger.used)[rows], reports.level[rows])
    usual = _means(own, cell)[cell]
    (agrees,) = run_batched(backend, _agrees, own, usual, report_errors(reports.take(rows)))
    agrees &= np.bincount(cell, agrees)[cell] > 1
    rows = rows[agrees]
    _, first, cell = np.unique(cell[agrees], return_index=True, return_inverse=True)
    members, leaders = reports.take(rows), reports.take(rows[first])
    merged = Reports(
        leaders.case,
        _means(members.lat, cell),
        _means(members.lon, cell),
        np.exp(_means(np.log(members.level), cell)),
        np.exp(_means(np.log(members.top), cell)),
        leaders.kind,
        {name: _means(column[rows], cell) for name, column in values.items()},
    )
    ledger.reject(ledger.used, np.isin(np.arange(ledger.kept.size), rows)[:, None], Flag.MERGED)
    return rows[first], merged


def _agrees(own: Array, usual: Array, error: Array) -> tuple[Array]:
    """Whether all that a report holds agrees with the mean of its cell."""
    xp = namespace(own)
    return (xp.all(grading.agree(own, usual, error, 0 * error) | xp.isnan(own), axis=(1, 2)),)


def _cells(reports: Reports, held: np.ndarray) -> np.ndarray:
    """A number for each cell. Reports that hold different variables are in different cells."""
    step = grading.MERGED_KM / RADIUS_KM
    band = np.floor(reports.lat * RADIAN / step)
    keys = {
        "case": reports.case,
        "kind": reports.kind,
        "band": band,
        "sector": np.floor(reports.lon * RADIAN * np.cos((band + 0.5) * step) / step),
        "layer": np.round(np.log(reports.level) / LAYER),
        "top": np.round(np.log(reports.top) / LAYER),
        "held": 2 ** np.arange(len(held)) @ held,
    }
    return pd.DataFrame(keys).groupby(list(keys), dropna=False).ngroup().to_numpy(int)


def _means(values: np.ndarray, cell: np.ndarray) -> np.ndarray:
    counts = np.bincount(cell)
    totals = np.zeros((counts.size, *values.shape[1:]))
    np.add.at(totals, cell, values)
    return (totals.T / counts).T
