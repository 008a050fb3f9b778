import numpy as np
import pytest

from gpuoa.earth import thermodynamics as air
from gpuoa_backends import to_host

PRESSURE = np.array([1000.0, 850, 700, 500, 300])
T = np.array([303.0, 291, 281, 263, 235])
TD = np.array([298.0, 288, 270, 245, 225])


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_humidities_convert_both_ways(backend, precision):
    p, t, td = (backend.asarray(one, precision) for one in (PRESSURE, T, TD))
    from_q = air.dew_point_from_specific(air.specific_humidity(td, p), p)
    from_rh = air.dew_point_from_relative(t, air.relative_humidity(t, td))
    for found in (from_q, from_rh):
        assert found.dtype == t.dtype
        np.testing.assert_allclose(to_host(found), TD, rtol=1e-6)


def test_dry_air_has_a_dew_point_and_a_gap_has_none(backend):
    found = to_host(air.dew_point(backend.asarray([0.0, -1e-9, np.nan])))
    np.testing.assert_allclose(found, [151, 151, np.nan], atol=0.5)


def test_specific_humidity_is_close_to_the_formula_of_tsao_and_tseng():
    theirs = 3.8 / PRESSURE * np.exp(17.27 * (TD - 273.16) / (TD - 35.86))
    np.testing.assert_allclose(air.specific_humidity(TD, PRESSURE)[:4], theirs[:4], rtol=0.02)


def test_metpy_agrees(backend):
    calc = pytest.importorskip("metpy.calc")
    from metpy.units import units

    p, t, td = PRESSURE * units.hPa, T * units.K, TD * units.K
    on_p, on_t, on_td = (backend.asarray(one) for one in (PRESSURE, T, TD))
    q = air.specific_humidity(on_td, on_p)
    pairs = [
        (q, calc.specific_humidity_from_dewpoint(p, td), 1e-2),
        (air.potential_temperature(on_t, on_p), calc.potential_temperature(p, t), 1e-9),
        (air.condensation_temperature(on_t, on_td), calc.lcl(p, t, td)[1], 5e-4),
        (air.virtual_temperature(on_t, q), calc.virtual_temperature_from_dewpoint(p, t, td), 1e-4),
        (
            air.equivalent_potential_temperature(on_t, on_td, on_p),
            calc.equivalent_potential_temperature(p, t, td),
            5e-4,
        ),
    ]
    for ours, theirs, tolerance in pairs:
        np.testing.assert_allclose(to_host(ours), theirs.to_base_units().m, rtol=tolerance)
