import contextlib
import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from common import UNEVEN_FLEET, assert_same_history, column
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgrp
from jaxgrp import History, InputError, limits

GAPS = [12.5, 95, 1231.25, 160, 7, 55]
ORIGIN = datetime.datetime(2020, 1, 1)
FLEET = [("Pumpe Ä", 10.5, "failure"), ("Pumpe Ä", 1300, "planned"), ("Pumpe Ä", 1450.25, "end"), ("B", 900, "end")]
FLEET += [("C", 20, "start"), ("C", 75, "failure"), ("C", 80, "failure")]
CLEAN = {
    "gaps": (pd.DataFrame({"gap": GAPS}), History.from_gaps(GAPS)),
    "fleet": (
        pd.DataFrame(FLEET, columns=["system", "time", "event"]),
        History.from_times([r[1] for r in FLEET], system=[r[0] for r in FLEET], event=[r[2] for r in FLEET]),
    ),
    "dated": (
        pd.DataFrame({"date": [ORIGIN + datetime.timedelta(t) for t in np.cumsum([0, *GAPS])]}),
        History.from_gaps(GAPS),
    ),
}


def read(content, **options):
    return jaxgrp.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def workbook(frame):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        pd.DataFrame({"About": ["see the next sheet"]}).to_excel(writer, sheet_name="Cover", index=False)
        frame.to_excel(writer, sheet_name="Log", startrow=2, startcol=1, index=False)
    return buffer.getvalue()


FORMS = {
    "csv": csv,
    "tsv": lambda f: csv(f, sep="\t"),
    "spaces": lambda f: csv(f, sep=" ", date_format="%Y-%m-%dT%H:%M"),
    "workbook": workbook,
    "parquet": lambda f: f.to_parquet(),
    **{
        name: lambda f, name=name: csv(f).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
    },
    "semicolons": lambda f: csv(f, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "thousands": lambda f: csv(f, float_format="{:,.2f}".format, date_format="%m/%d/%Y %I:%M %p"),
    "spaced thousands": lambda f: csv(
        f, sep=";", float_format=lambda x: f"{x:,.2f}".replace(",", "\xa0").replace(".", ",")
    ),
    "month names": lambda f: csv(f, date_format="%d %b %Y %H:%M"),
    "crlf": lambda f: csv(f, lineterminator="\r\n"),
    "cr": lambda f: csv(f, lineterminator="\r"),
    "title": lambda f: "Maintenance log, site 4\nDate:,2024-05-01\n\n" + csv(f),
    "empty rows": lambda f: csv(f).replace("\n", "\n\n \n"),
    "no header": lambda f: csv(f, header=False),
    "case and spaces": lambda f: csv(f).upper().replace(",", " , ").replace("\n", " \n"),
    "unused text": lambda f: csv(f.assign(remark='seal, "leaking"\nagain')),
    "index": lambda f: f.to_csv(),
    "shuffled": lambda f: csv(f if "gap" in f else f.sample(frac=1, random_state=0)),
    "usual names": lambda f: csv(
        f.rename(columns={"gap": "TBF (h)", "system": "Asset ID", "time": "Age [days]", "date": "FailureDate"})
    ),
}


@pytest.mark.parametrize("log", CLEAN)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_history(form, log):
    frame, clean = CLEAN[log]
    if (form, log) == ("no header", "fleet"):
        with pytest.raises(InputError, match="gaps between events or cumulative times"):
            read(FORMS[form](frame))
        assert_same_history(read(FORMS[form](frame), columns={"system": 1, "time": 2}), clean)
    else:
        assert_same_history(read(FORMS[form](frame)), clean)


@pytest.mark.parametrize("log", CLEAN)
def test_frames_and_arrays(log):
    frame, clean = CLEAN[log]
    assert_same_history(History.from_frame(frame), clean)
    assert_same_history(jaxgrp.read(frame.set_index(frame.columns[0])), clean)
    assert_same_history(jaxgrp.read(frame.to_dict("list")), clean)
    if log != "fleet":
        assert_same_history(jaxgrp.read(frame.to_numpy().ravel()), clean)


@pytest.mark.parametrize(
    "text",
    [
        "x,i,c\n3,1,0\n5,1,0\n9,1,1\n4,2,1",
        "System,Time,Type\n1,3,-1\n1,5,-1\n1,9,0\n2,4,0",
        "System\tTime\tEvent\n1\t3\t1\n1\t5\t1\n1\t9\t0\n2\t4\t0",
        "unit,time,censored\na,3,no\na,5,no\na,9,yes\nb,4,yes",
        "engine,time,what\na,3,Repair\nA ,5,replacement\na,9,Suspension\nb,4,censored",
        "asset,installed,date,status\na,2020-01-01,2020-01-04,F\na,,2020-01-06,F\na,,2020-01-10,S\nb,2021-03-01,2021-03-05,S",
        "system,tbi,event,count\na,3,failure,1\na,2,failure,1\na,7,failure,0\na,4,end,1\nb,4,end,1",
    ],
)
def test_the_layouts_of_other_tools(text):
    assert_same_history(read(text), History.from_times([[3, 5], []], end=[9, 4]))


def test_vam_codes_and_counts():
    history = read("Time,Type\n3,-1\n5,1\n6,2\n9,0")
    assert (history.failures, history.planned, history.types) == (1, 2, ("failure", "PM1", "PM2"))
    assert read("gap,count\n3,2\n5,1").gaps.tolist() == [3, 3, 5]


@pytest.mark.parametrize(
    ("text", "cause", "option", "gaps"),
    [
        ("date\n01/02/2024\n03/02/2024\n04/03/2024", "--date-order", {"date_order": "dmy"}, [2, 30]),
        ("gap\n860\n1.608\n95", "--decimal", {"decimal": ","}, [860, 1608, 95]),
        ("gap\n1,250\n2,500", "--decimal", {"decimal": ","}, [1.25, 2.5]),
        ("12,5\n3,25\n7,5", "--decimal", {"decimal": ","}, [12.5, 3.25, 7.5]),
        ("hours\n3\n5\n9", "--column gap", {"columns": {"time": "hours"}}, [3, 2, 4]),
        ("time,event\n3,0\n5,0\n9,1", "--label", {"labels": {0: "failure", 1: "end"}}, [3, 2]),
        ("time,type\n3,1\n5,1\n9,0", "--label", {"labels": {1: "failure", 0: "end"}}, [3, 2]),
        ("time,event\n3,failure\n5,Ausfall", "Row 3.*--label", {"labels": {"ausfall": "failure"}}, [3, 2]),
        ("tbf,date\n3,2024-01-04\n2,2024-01-06", "--column gap", {"columns": {"gap": "TBF"}}, [3, 2]),
        ("n,gap\n1,3\n2,2\n3,4", "count=none", {"columns": {"count": None}}, [3, 2, 4]),
        ("Kosten,Stunden\n1,3\n2,2", "--column", {"columns": {"gap": "stunden"}}, [3, 2]),
    ],
)
def test_what_is_unclear_is_asked_and_an_option_settles_it(text, cause, option, gaps):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, **option).gaps.tolist() == gaps


def test_dates_units_and_origins():
    text = "date,time\n2024-01-02,06:00\n2024-01-03,18:00"
    history = read(text, unit="hours", in_service="2024-01-01", end="2024-01-05")
    assert (history.gaps.tolist(), history.ends.tolist(), history.notes) == ([30, 36], [96], ())
    assert "first event is its origin" in read(text).notes[0] and "dates in days" in read(text).describe()
    assert read("date\n2024-03-31T00:00+01:00\n2024-04-01T00:00+02:00", unit="h").gaps.tolist() == [23]
    assert read("date\n2024-01-01\n2024-01-09\n2024-01-09", ties="spread", unit="hours").gaps.tolist() == [180, 12]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("system,time,event\nP1,3,failure\nP1,5,end\nP1,6,end", "'P1', row 4: a second end"),
        ("system,time,event\nP1,7,failure\nP1,5,end", "'P1', row 2: an event at 7, after"),
        ("system,gap,event\nP1,7,end\nP1,5,failure", "'P1', row 3: an event at 12, after"),
        ("system,time\nP1,3\nP2,-5", "'P2', row 3: the time -5 is negative"),
        ("system,time\nP1,3\nP2,inf", "'P2', row 3: the time is infinite"),
        ("system,time\nP1,3\n\nP2,", "'P2', row 4: the time is missing"),
        ("system,time\nP1,3\n,4", "Row 3.*system is missing"),
        ("system,time\nP1,1,300", "Row 2 has more cells"),
        ("system,gap\nP1,3\nTotal,3", "Row 3 looks like a total"),
        ('gap,note\n3,"open\n4,x\n5,y', "Row 2.*quote"),
        ("gap\n3\nabout 4", "Row 3.*not a number"),
        ("date\n13/01/2024\n01/14/2024", "Row 3.*not a date"),
        ("date\n2024-01-01\nMarch 2024", "Row 3.*not a date"),
        ("gap,count\n1,1e12", "limit"),
        ("gap,type\n" + "".join(f"1,t{i}\n" for i in range(101)), "limit is 100"),
        ("gap\n", "no data"),
        ("system,gap\nÄ,1\nÄ,2\n".encode() + b"\xc4,3", "Row 4 is not UTF-8"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04 not a workbook", "damaged"),
        (b"PAR1 not parquet", "damaged"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_limits(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with (
        zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("sheet", "w") as sheet,
    ):
        for _ in range(limits.MOST_UNPACKED_BYTES // 2**24 + 1):
            sheet.write(bytes(2**24))
    (tmp_path / "long.csv").write_text("gap\n" + "1\n" * (limits.MOST_ROWS + 100))
    pd.DataFrame({"gap": np.ones(limits.MOST_ROWS + 1)}).to_parquet(tmp_path / "long.parquet")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="which is the limit"):
            jaxgrp.read(path)


PIECES = [
    "gap",
    "time",
    "date",
    "hours",
    "system",
    "event",
    "type",
    "count",
    "c",
    "installed",
    "end",
    "start",
    "new",
    "PM",
]
PIECES += [
    "failure",
    "0",
    "1",
    "-1",
    "2.5",
    "1,5",
    "1e400",
    "inf",
    "",
    "2024-01-02",
    "1/2/24",
    "3 May 2020",
    "10:30",
    '"',
    "é",
    "²",
]
ROWS = st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=4), max_size=6)
HEADERS = st.lists(st.sampled_from(PIECES[:10]), min_size=1, max_size=4, unique=True)
TABLES = st.builds(
    lambda h, rows, d: "\n".join(d.join((r * 4)[: len(h)]) for r in [h, *rows]), HEADERS, ROWS, st.sampled_from(",;\t ")
)
OPTIONS = st.fixed_dictionaries(
    {}, optional={"ties": st.just("spread"), "end": st.sampled_from(PIECES), "decimal": st.just(",")}
)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(TABLES | TABLES | TABLES | st.binary() | st.text(), OPTIONS)
def test_no_input_gives_a_traceback(content, options):
    with contextlib.suppress(InputError):
        history = read(content, **options)
        assert np.all(np.isfinite(history.rows.gap)) and np.all(history.gaps > 0) and history.describe()


def test_one_log_likelihood_in_every_layout(on_log):
    gaps = [12, 95, 31, 160, 7, 55]
    times = np.cumsum(gaps)
    texts = [column("gap", gaps), column("time", times), column("time", times[[3, 0, 5, 1, 4, 2]])]
    texts.append(column("date", np.datetime64("2020-01-01") + np.append(times[::-1], 0)))
    assert len({on_log(text, "--json").json["log_likelihood"] for text in texts}) == 1


def test_text_covariates_are_categories(tmp_path):
    sites = ["North", "South", "South", "West", "North", "West"]
    frame = UNEVEN_FLEET.to_frame().assign(site=lambda rows: [sites[int(system) - 1] for system in rows.system])
    history = jaxgrp.read(io.StringIO(frame.to_csv(index=False)), covariates="site")
    assert history.covariates == ("site=South", "site=West") and "against site=North" in history.describe()
    fit = jaxgrp.fit(history, "exponential/renewal")
    north, south, west = 17 / 152, 1 / 130, 4 / 165
    assert list(fit.parameters.values()) == pytest.approx([1 / north, np.log(south / north), np.log(west / north)])
    fit.save(tmp_path / "fit.json")
    assert list(jaxgrp.load(tmp_path / "fit.json").history.to_frame().site) == list(frame.site)
    with pytest.raises(jaxgrp.InputError, match="12a"):
        jaxgrp.read(frame.assign(site=frame.system.replace("3", "12a")), covariates="site")
