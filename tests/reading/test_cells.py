"""Dates, numbers and text in cells."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxgrp
from jaxgrp import InputError


def gaps(*cells, **options):
    return jaxgrp.read(io.StringIO("\n".join(["date", *(f'"{cell}"' for cell in cells)])), **options).gaps.tolist()


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["13.03.2024 08.00", "13.03.2024 08.45", "13.03.2024 09.15"], [0.75, 0.5]),
        (["2024-03-01 08:00-09:00", "2024-03-01 10:00-12:00", "2024-03-01 14:00 - 15:30"], [2, 4]),
        (["2024-03-09 14:00-05:00", "2024-03-10 14:00-04:00"], [23]),
        (["2024-03-09 01:00:00-05:00", "2024-03-11 01:00:00-04:00"], [47]),
        (["2024-03-30 12:00 UTC+01:00", "2024-03-31 12:00 UTC+02:00"], [23]),
        (["2024-03-30 12:00 GMT+0100", "Sun Mar 31 2024 12:00:00 GMT+0200 (Summer Time)"], [23]),
        (["2024-03-30 12:00 CET", "2024-03-31 12:00 CEST", "2024-03-31T12:00Z"], [23, 2]),
        (["2024-03-30 12:00 IST", "2024-03-31 12:00 IST"], [24]),
        (["31/12/2023 24:00", "01/01/2024 12:30 AM", "01/01/2024 1 pm"], [0.5, 12.5]),
        (["5th of March 2024 at 8h30", "March 6, 2024", "07MAR2024:01:00:00", "20240307T0300"], [15.5, 25, 2]),
        (["Tue Mar 5 10:00:00 2024", "11:00 5 Mar 2024", "05-MAR-24 01.00.00.000000 PM"], [1, 2]),
        (["2024-03-30-13.00.00.000000", "2024-03-31-12.00.00.000000"], [23]),
        (["45352", "45352.25", "45354"], [6, 42]),
    ],
)
def test_clock_times_and_zones(cells, hours):
    assert gaps(*cells, unit="hours") == pytest.approx(hours)


def test_one_century_pivot():
    assert gaps("15-Mar-74", "15-Mar-75", "15-Mar-76", "15-Mar-77") == [365, 366, 365]
    assert gaps("15/03/67", "15/03/68", "15/03/69", "15/03/70") == [366, 365, 365]
    assert gaps("31/12/99", "01-Jan-00") == [1]
    assert gaps("24-Mar-05", "24-Mar-15", date_order="ymd") == [10]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["15-Mar-49", "15-Mar-50"], "1950 to 2049"),
        (["2024-03-01 08:00", "2024-03-01 25:00"], "Row 3.*not a date"),
        (["2024-03-01 08:00", "2024-03-01 09:00 and later"], "Row 3.*not a date"),
        (["2024-03-01 08:00Z", "2024-03-01 09:00"], "Row 3.*no time zone"),
        (["2024-03-01 08:00Z", "2024-03-01 09:00 IST"], "IST"),
        (["2024-03-01", "March 5"], "Row 3.*not a date"),
    ],
)
def test_dates_that_are_refused(cells, words):
    with pytest.raises(InputError, match=words):
        gaps(*cells)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/New_York"])
def test_the_zone_of_the_machine_does_not_matter(process, zone):
    log = "date\n2024-03-30 12:00 CET\n2024-03-31 12:00 CEST\n"
    shown = process("-m", "jaxgrp", "inspect", "-", "--json", "--unit", "hours", stdin=log, TZ=zone).json["data"]
    assert (shown["observed"], shown["from"]) == (23, "2024-03-30 12:00:00")


def test_parquet_with_lists_and_records():
    frame = pd.DataFrame({"gap": [3.0, 5.0], "parts": [["a"], ["b", "c"]], "sensor": [{"x": 1}, {"x": 2}]})
    assert jaxgrp.read(io.BytesIO(frame.to_parquet())).gaps.tolist() == jaxgrp.read(frame).gaps.tolist() == [3, 5]


@pytest.mark.parametrize("comment", ["Seal leak\nreplaced 2, 3 and 4", "Replaced seals\n1, 2 and 3", "a\n\nb,c"])
def test_a_comment_of_several_lines(comment):
    assert jaxgrp.read(io.StringIO(f'gap,note\n3,"{comment}"\n5,none')).gaps.tolist() == [3, 5]


def test_float32_times_keep_their_printed_resolution():
    times = np.array([10.1, 25.3, 25.3, 40.7], np.float32)
    for history in (jaxgrp.read({"time": times}, ties="spread"), jaxgrp.History.from_times(times, ties="spread")):
        assert history.times == pytest.approx([10.1, 25.25, 25.3, 40.7])
