import numpy as np
import pytest

from gpuoa import InputError
from gpuoa.times import parse_time, periods


@pytest.mark.parametrize(
    "text",
    ["1991-08-18T12", "1991-08-18 12:00", "1991081812", "1991-08-18t12z", "1991-08-18T20+08:00"],
)
def test_spellings_of_one_time(text):
    assert parse_time(text) == parse_time(text, last=True) == np.datetime64("1991-08-18T12")


@pytest.mark.parametrize(
    ("text", "day"), [("1992", "1992-12-31"), ("1992-02", "1992-02-29"), ("19920203", "1992-02-03")]
)
def test_a_year_month_or_day_counts_whole_as_an_end(text, day):
    assert parse_time(text, last=True) == np.datetime64(f"{day}T23:59:59")


@pytest.mark.parametrize("text", ["01/02/1991", "now", "", "1991-13"])
def test_an_unclear_time_is_refused(text):
    with pytest.raises(InputError, match="cannot read the time"):
        parse_time(text)


def test_periods_are_calendar_years():
    times = np.array(["1990-12-31T12", "1991-01-01", "1991-06-01", "1995-01-01"], "datetime64[s]")
    assert periods(times) == [slice(0, 1), slice(1, 3), slice(3, 4)]
