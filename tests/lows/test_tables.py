import pandas as pd
import pytest

from gpuoa import DataWarning, InputError, find_lows, read_tracks
from gpuoa.lows.tables import write_tracks
from tests.lows.made import fields, low

HEAD = "track,time,lat,lon\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_text(text, encoding=encoding)
        return read_tracks(tmp_path / "t.csv", **options)

    return from_text


def test_written_tracks_come_back_as_they_were(tmp_path):
    tracks = find_lows(fields([[low(22, 181.37 - case), low(30, 145)] for case in range(3)]))
    assert write_tracks([tracks[:3], tracks[3:]], tmp_path / "t.csv") == (2, 6)
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "t.csv"), tracks, check_dtype=False)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEAD + "007,1986-06-29T00:00Z,23,179\n007,1986-06-28T12:00Z,24.5,183\n", "utf-8-sig"),
        ("My lows\n\nID;Date;Hour;Latitude;Longitude\n"
         "007;28.06.1986;12;24,5;-177\n007;29.06.1986;0;23;179\n;;;;\n", "utf-16"),
        ("storm year month day hour lat lon(°W)\n007 1986 6 28 12 24.5 177\n"
         "007 1986 6 29 0 23 181\n007 1986 6 29 0 23 181\n", "cp1252"),
        ("編號,時間,緯度,經度\n007,1986062812,24.5°N,177°W\n,1986062900,23°N,179°E\n", "big5"),
    ],
)  # fmt: skip
def test_tracks_are_read_as_people_type_them(read, text, encoding):
    assert read(text, encoding).values.tolist() == [
        ["007", pd.Timestamp("1986-06-28T12"), 24.5, -177],
        ["007", pd.Timestamp("1986-06-29"), 23, 179],
    ]


def test_numbering_that_restarts_each_year_does_not_join_two_lows(read):
    rows = "".join(f"1,{day},20,150\n" for day in ("1985-06-01", "1986-06-02", "1986-06-09"))
    with pytest.warns(DataWarning, match="taken as a new low"):
        assert read(HEAD + rows)["track"].tolist() == ["1", "1 (1986-06-02)", "1 (1986-06-02)"]


def test_dates_that_could_be_either_need_their_order(read):
    text = HEAD + "1,01/06/1985,20,150\n1,02/06/1985,20,149\n"
    with pytest.raises(InputError, match="--dates"):
        read(text)
    assert read(text, dates="dmy")["time"].dt.month.tolist() == [6, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,lat,lon\n1985-06-01,20,150\n", "no column 'track'"),
        (HEAD + "1,1985-06-01,150,20\n", "line 2: lat '150' is beyond 90"),
        (HEAD + "1,1985-06-01,20,150\n1,1985-06-02,,150\n", "line 3: the latitude or longitude"),
        (HEAD + "1,1985-06-01,20,150\n1,1985-06-31,20,150\n", "line 3: time '1985-06-31'"),
        (HEAD + "1,1985-06-01,20,150\n1,1985-06-01,21,150\n", "line 3: track '1' has a second"),
        (HEAD + ",1985-06-01,20,150\n", "line 2: the track has no name"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
