"""What instruments and laboratories export gives the right numbers, or names the choice to make."""

from contextlib import suppress
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import transport_fem as tf
from transport_fem.inputs.tables import CONCENTRATION_NAMES

quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)
BATCH = {"leading": CONCENTRATION_NAMES, "jumps": False}
DATA = {"species": ["C"], "jumps": False}
# A bar ends a row.
PAIRS = "Run,,Run,,Run,|UV 1_280,,Cond,,Fraction,|ml,mAU,ml,mS/cm,ml,Fraction|"
PAIRS += "0,1,0,5,0,Waste|1,2,1.8,9.8,3,A1|2,3,,,,"
PEAKS = "[Header]|Version,2|[Peak Table(A)]|# of Peaks,3|Peak#,R.Time,Area|1,1,9|2,2,8|3,3,7|"
TRACE = "[Chromatogram({})]|# of Points,2|Start Time(min),0|R.Time (min),Intensity|{},1|{},2|"
STACK = "series,t,C|slow,0,1|,10,2|fast,5,3|,15,4"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "export.txt"

    def read(content, **options):
        if isinstance(content, str):
            path.write_text(content.replace("|", "\n"), encoding="utf-8")
        else:
            book = Workbook()
            for name, rows in content.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        return tf.read_table(path, **options)

    return read


def same(table, rows):
    return table.values == pytest.approx(np.array(rows), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("Date,C,pH|2024-02-28,1,7|2024-03-01,2,6", {}, [0, 2]),
        ("pH,C,Date|7,1,28.02.2023|6,2,01.03.2023", {}, [0, 1]),
        ("Date,C|13/03/24,1|2/4/24,2", {}, [0, 20]),
        ("Date,C|01/03/2024,1|02/03/2024,2", {"time_format": "m/d/y"}, [0, 31]),
        ('Date,C|"March 1, 2024",1|"Apr 1, 2024",2', {"time_unit": "hours"}, [0, 744]),
        ("1 Mar 2024 1|15-Mar-24 2", {}, [0, 14]),
        ("Date,C|45352,1|45353.5,2", {}, [0, 1.5]),
        ("Date,C|20240229,1|20240301,2", {}, [0, 1]),
        ("timestamp,C|1709251200,1|1709254800,2", {"time_unit": "h"}, [0, 1]),
        ("t,C|2024-03-31T00:30+01:00,1|2024-03-31T03:30+02:00,2", {"time_unit": "h"}, [0, 2]),
        ("Date,C,pH|2024-03-01,,7|2024-03-02,1,7|2024-03-04,2,7", {}, [1, 3]),
        ("Date,C|2024-03-02,1|2024-03-03,2", {"time_zero": "2024-03-01 12:00"}, [0.5, 1.5]),
        ("Date Time C|2024-03-01 11:00:00 PM 1|2024-03-02 5:00:00 AM 2", {}, [0, 0.25]),
        ("Datum;Uhrzeit;Konz|01.03.2024;08:00;1,0|;20:00;2,0", {"columns": [2, 3]}, [0, 0.5]),
        ("Date,Days,C|2024-03-01,3,1|2024-03-06,8,2", {}, [3, 8]),
        ("Date,PV,C|2024-03-01,3,1|2024-03-06,8,2", {}, [3, 8]),
        ("Elapsed,C,pH|1:30:00,1,7|26:00:00,2,6", {}, [1.5, 26]),
        ("t,C|0 days 12:00:00,1|1 days 12:00:00,2", {}, [12, 36]),
        ("Time (mm:ss),C|00:10,1|01:30,2", {"time_unit": "s"}, [10, 90]),
        ("Time,C|00:10,1|01:30,2", {"time_format": "h:m", "time_unit": "min"}, [10, 90]),
        ("Time,C|9:00 AM,1|1:30 PM,2", {}, [0, 4.5]),
        ("Time,C|23:30:00,1|00:30:00,2", {"time_zero": "first"}, [0, 1]),
        ("Time,C|09:00:00,1|09:30:00,2", {"time_zero": "8:30:00"}, [0.5, 1]),
        ("t,C|min,mg/L|30,1|90,2", {"time_unit": "h"}, [0.5, 1.5]),
        ("t,C|30 min,1 mg/L|90 min,2 mg/L", {"time_unit": "h", "time_zero": 30}, [0, 1]),
        ("t (s),C|300,1|360,2", {"time_zero": "5 min"}, [0, 60]),
        ("t,C|30 min,1|90 min,2", {"time_unit": "h", "time_zero": "0.5 h"}, [0, 1]),
        ("t,C|30,1|90,2", {"time_unit": "h"}, [30, 90]),
        ({"a": [["Duration", "C"], [timedelta(0), 1], [timedelta(hours=30), 2]]}, {}, [0, 30]),
        ({"a": [["Elapsed", "C"], [time(2), 1], [datetime(1900, 1, 1, 2), 2]]}, {}, [2, 26]),
        ({"a": [[date(2024, 3, 1), time(6), 1], [date(2024, 3, 2), time(18), 2]]}, {}, [0, 1.5]),
        ({"a": [[1, 5], [2, 6]], "b": [[3, 1], [4, 2]]}, {"sheet": "b"}, [3, 4]),
        ("Minutes,T (°C)|0,1|10,2", {}, [0, 10]),
        ("T (K),Minutes|1,0|2,10", {}, [0, 10]),
        ("Fraction,Minutes,UV|3,0,1|4,10,2", {}, [0, 10]),
        ("Time,Volume,UV|0,5,1|10,6,2", {}, [0, 10]),
        ("Time (min)\tStep (s)\tValue (pA)|0\tn.a.\t1|10\t600\t2", {}, [0, 10]),
        ("t,pH,C|0,7,1|10,6,2", {}, [0, 10]),
        ("t,SD,UV|0,7,1|10,6,2", {}, [0, 10]),
        ("t,A,B|0,7,1|10,6,2", {"species": ["B"]}, [0, 10]),
        ("t,A,B|0,7,1|10,6,2", {"columns": "B"}, [0, 10]),
        ("t,Sample,UV|0,A1,1|10,A2,2", {}, [0, 10]),
        ("Time,Column outlet,Inlet|0,1.0,9|10,2.0,9|11,,9", {}, [0, 10]),
        ("t,C,pH|0,1 ± 0.1,7|10,2+/-0.2,6", {}, [0, 10]),
        ("t C pH|0 1 ± 0.1 7|10 2 ± 0.2 6", {}, [0, 10]),
        ("t C|2.5d-1 1.0D0|1.000-100 0.2x10^1", {"sort": False}, [0.25, 1e-100]),
        ("t\tC|750\t1|1.000\t2", {"decimal": "comma"}, [750, 1000]),
        ("t\tC|750\t1,0|1.000\t2", {}, [750, 1000]),
        ("0,5,1,0|1,5,2,0", {"decimal": "comma"}, [0.5, 1.5]),
        ("3,1,0|4,2,0", {"decimal": "comma"}, [3, 4]),
        ("3,1,7|4,2,7", {"decimal": "point"}, [3, 4]),
        (PEAKS + TRACE.format("A", 0, 5), {}, [0, 5]),
        (PEAKS + TRACE.format("A", 0, 5) + TRACE.format("B", 6, 7), {"series": "B"}, [6, 7]),
        ("slow|t,C|0,8|10,9||fast|t,C|5,1|15,2", {"series": "fast"}, [5, 15]),
        ("Pump,slow|t,C|0,8|9,9|Pump,fast|t,C|5,1|15,2", {"series": "fast"}, [5, 15]),
        ("Well,t,C|W1,0,1|W10,1,8|W1,4,2|W10,5,9", {"series": "W1"}, [0, 4]),
        ("TIMESTAMP,RECORD,Br|TS,RN,mg/L|2024-03-01 00:00,8,1|2024-03-01 06:00,9,2", {}, [0, 0.25]),
        ("Ce,SD,qe,SD|0.5,0.1,1,0.2|4,0.3,2,0.4", BATCH, [0.5, 4]),
        ("Mass (g),C0 (mg/L),Final (mg/L),Uptake|3,10,0.5,1|3,20,4,2", BATCH, [0.5, 4]),
        ("Date,Ce,Ce/qe,qe|2024-03-01,0.5,0.5,1|2024-03-02,4,2,2", BATCH, [0.5, 4]),
        ("qe,Residual|1,0.5|2,4", BATCH, [0.5, 4]),
        ("y x|1 0.5|2 4", BATCH, [0.5, 4]),
        ("P,n|0.5,1|4,2", BATCH, [0.5, 4]),
        ("Ce,Removal %,Amount (mg/g)|0.5,90,1|4,60,2", BATCH, [0.5, 4]),
        ("Ce,CV%,y|0.5,3,1|4,5,2", BATCH, [0.5, 4]),
        ("Feed (mg/mL),Supernatant (mg/mL),q|5,0.5,1|9,4,2", BATCH, [0.5, 4]),
        ("t,Day 1,Day 2|0,1,7|10,2,8", {}, [0, 10]),
        ("Timestamp,ET (s),Br|2024-03-01 08:00:00,0,1|2024-03-01 08:00:10,10,2", {}, [0, 10]),
        ("From,To,Br|0,10,1|10,20,2", {}, [0, 10]),
        ("Time,V (L),Br|0,5,1|10,6,2", {}, [0, 10]),
        ("t,Q (mL/min),C|0,5,1|10,6,2", {}, [0, 10]),
        ("Fraction,Volume,C|1,0,1|2,10,2", {}, [0, 10]),
        ("Load (g/L),C/C0|0,1|10,2", DATA, [0, 10]),
        ("t,Influent,Effluent|0,1,7|10,2,8", {"species": ["C"]}, [0, 10]),
        ("t,Effluent,Influent|0,1,7|10,2,8", DATA, [0, 10]),
        ("Date,Lab ID,Br (mg/L)|2024-03-01,2455,1|2024-03-02,2401,2", {}, [0, 1]),
        ("t,MDL (mg/L),Result|0,0.05,1|10,0.05,2", {}, [0, 10]),
        ("t,Buffer,UV|0,0.5 M NaCl,1|10,5% B,2", {}, [0, 10]),
        ("Aqueous (mol/kg),Solid|0.5,1|4,2", BATCH, [0.5, 4]),
        ("t,Sample,UV|0,2B,1|10,3B,2", {}, [0, 10]),
        ("t,pH,C (mg/L)|0,7.1*,1|10,7.2*,2", {}, [0, 10]),
    ],
)
def test_the_right_columns_at_the_right_times(read, content, options, times):
    assert same(read(content, **options), list(zip(times, [1, 2], strict=True)))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Date,C|01/03/2024,1|02/03/2024,2", {}, "2024-03-01 or 2024-01-03.*--time-format"),
        ("Date,C|2024-02-28,1|2024-02-30,2", {}, "row 3.*not a date"),
        ("Time,C|00:10,1|01:30,2", {}, "hours and minutes or.*--time-format"),
        ("Time,C|09:00:00,1|09:30:00,2", {}, "time of day or.*--time-zero"),
        ("Time,C|9:00 AM,1|3:00 PM,2|9:00 AM,3", {}, "row 4.*no date says"),
        ("Year,Month,Day,C|2024,1,30,1|2024,2,1,2", {}, "several columns"),
        ("t,C,Units|0,1,mg/L|1,2000,ug/L", {}, "row 3.*is not in mg/L"),
        ("t,C|0 min,1|1 h,2", {}, "row 3.*is not in min"),
        ("Sampling,UV,Cond|Day 1,1,7|Day 2,2,7", {}, 'column 1.*"Day 1" cannot be read.*--columns'),
        ("Month,C,pH|Jan,1,7|Feb,2,7", {}, "column 1.*cannot be read"),
        ("t,UV,pH|0,OVER,7|1,OVER,7", {}, "column 2.*cannot be read"),
        ("0;1 to 2;7|1;2 to 3;7", {}, "column 2.*cannot be read"),
        ("0,NA,7|1,NA,7", {}, "column 2 has no values"),
        ("t,pH,UV|0,7,1|1,6,2", {}, "may be the one to take.*--columns"),
        ("C,Cond|1,7|2,6", {"species": ["C"]}, "does not look like a time"),
        ("t,pH|0,7|1,6", {"species": ["C"]}, "where a concentration is expected.*--columns"),
        ("t,A,SD|0,1,0.1|1,2,0.1", {"count": 3}, "only 2 can serve"),
        ("t,B,X|0,1,3|1,2,4", {"count": 3, "species": ["A", "B"]}, "another species"),
        ("Dose,Residual,qe|1,2,3|2,3,4", BATCH, "may be the concentration"),
        ("t,C|0,<0.01|1,2", {}, "row 2.*a limit.*--non-detects"),
        ("t,flag,C|0,<,0.01|1,,2", {}, "row 2.*a limit.*--non-detects"),
        ("t,C|0,n.d.|1,2", {"non_detects": "half"}, "states no limit"),
        ("t\tC|750\t1|1.000\t2", {}, "may mean 1 or 1000.*--decimal"),
        ("t\tC|1\t750|2\t1.250|3\t900", {}, "may mean 1.25 or 1250.*--decimal"),
        ("1,0,25|2,0,48", {}, "decimal commas.*--decimal"),
        ("0,5,1|0,7,2", {"decimal": "comma"}, "which of its commas"),
        (STACK, {}, "2 series.*slow.*fast.*--series"),
        (STACK, {"series": "fats"}, 'Did you mean "fast"'),
        ("t,what,C|0,A,1|0,B,2|1,A,3|1,B,4", {}, "2 series"),
        ("Q,t,C|1,0,1|1,2,2|1,4,3|2,1,4|2,3,5|2,5,6", {}, "2 series"),
        ("Q,t,C|lo,0,1|,2,2|,4,3|hi,3,4|,5,5|,7,6", {"jumps": False}, "2 series"),
        ("0 1|10 2||5 3|15 4", {}, "starts over in row 4.*--series"),
        (TRACE.format("A", 0, 5) + TRACE.format("B", 6, 7), {}, "two tables.*--series"),
        (PAIRS, {"count": 3}, "not measured at the same points"),
        ("t,Br,Cl (mg/L)|0,0.1*,7|1,0.2*,8", {}, "row 2, column 2.*cannot be read"),
        ("t,Sample,Cl|0,0.1 J,7|1,0.2 J,8", {}, "row 2, column 2.*cannot be read"),
        ("t,Sensor A,Sensor B|0,OVER,7|1,OVER,8", {}, "row 2, column 2.*cannot be read"),
        ("t,Well 1,Well 2|0,,7|1,,8", {}, "column 2.*has no values"),
        ("t,C,pH|0,trace,7|1,trace,8", DATA, '"trace" cannot be read'),
        ("Sampled,Br,Cl|Mar 1,1,7|Mar 2,2,8", {}, "column 1.*cannot be read"),
        ("t,Cin,Cout|0,1,0|1,1,0.5", DATA, "Cout.*may be the one to take"),
        ("t,Effluent,Influent|0,0,1|1,0.5,1", {"species": ["C"]}, "Influent.*may be the one"),
        ("t,Vial,Br|0,101,0.1|1,105,0.2", {}, "Br.*may be the one to take"),
        ("C1,C2,q|5,0.5,1|9,4,2", BATCH, "may be the concentration"),
        ("Date,Time,C|2024-03-01,0930,1|2024-03-02,0800,2", {}, "times of day"),
        ("t,0,1,2|C,0.1,0.2,0.3", {}, "along the rows"),
        ("t,C|0,0.1|1,-9999|2,0.5", {}, "row 3.*code for no value"),
        ("t,C|0,1|1,2", {"series": "UV"}, "chooses nothing"),
        ("t,C|0,1|1,2", {"time_unit": "parsec"}, "time_unit.*not known"),
    ],
)
def test_a_refusal_names_the_cause_and_the_option(read, content, options, message):
    with pytest.raises(tf.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "title", ["Run,3,Flow,25|0,1|10,2", "Column 3 25|0 1|10 2", "Run,3|0,1|10,2"]
)
def test_the_numbers_of_a_title_are_no_names_and_no_column(read, title):
    table = read(title, count=None)
    assert (table.names, table.values.tolist()) == (("column 1", "column 2"), [[0, 1], [10, 2]])


def test_non_detects(read):
    table = read("t,C,pH|0,n.d.,7|1,ND,7|2,<LOD,7|3,BDL,7|4,0.4,7|n.d. = not detected")
    assert table.values[:, 1].tolist() == [0, 0, 0, 0, 0.4]
    assert "non-detects of column 2 as 0, in 4 rows (2, 3, 4, 5)" in table.description
    for content in ("t;C|0;< 0,2|1;3", "t,C,Qualifier|0,0.2,U|1,3,", "t C|0 < 0.2|1 3"):
        for rule, values in {
            "zero": [0, 3],
            "half": [0.1, 3],
            "limit": [0.2, 3],
            "skip": [3],
        }.items():
            assert read(content, non_detects=rule).values[:, 1].tolist() == values


@pytest.mark.parametrize(
    "choice",
    [{"columns": c} for c in ([1, 4], [3, 4], [5, 4], "Cond", ["ml", "cond"], ["Cond", "mS/cm"])]
    + [{"series": "Cond"}, {"series": 2}, {"species": ["Cond"]}],
)
def test_a_curve_is_read_against_its_own_axis(read, choice):
    assert same(read(PAIRS, **choice), [[0, 5], [1.8, 9.8]])
    assert same(read(PAIRS, series="UV"), [[0, 1], [1, 2], [2, 3]])


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("t_A,A,t_B,B", [0, 2]),
        ("UV (280 nm)_volume,UV (280 nm)_mAU,Cond_volume,Cond_mS/cm", [0, 2]),
        ("t (min),A,t (s),B", [0, 2]),
        ("t (min),A,t (h),B", [0, 120]),
        ("Time,A,Residence time,B", [0, 120]),
    ],
)
def test_only_a_like_axis_with_other_points_is_a_curve_s_own(read, header, times):
    assert read(f"{header}|0,1,0,5|120,2,2,6", columns=[1, 4]).values[:, 0].tolist() == times


def test_a_series_that_is_none_of_the_curves_is_named(read):
    with pytest.raises(tf.InputError, match=r'"pH" chooses nothing\. The choices are: UV, Cond'):
        read("UV,,Cond,|ml,mAU,ml,mS/cm|0,1,0,5|1,2,2,6", series="pH")


def test_series_are_told_from_phases_and_replicates(read):
    assert same(read(STACK, series="fast"), [[5, 3], [15, 4]])
    assert same(read(STACK, series="all"), [[0, 1], [5, 3], [10, 2], [15, 4]])
    cycle = "t,C,phase|0,1,load|5,1,load|5,0,wash|9,0,wash|9,1,load|12,1,load"
    assert read(cycle).values[:, 0].tolist() == [0, 5, 5, 9, 9, 12]
    assert len(read("rep,t,C|a,0,1|a,9,2|b,0,1.1|b,9,2.1", jumps=False).values) == 4


def test_numbers_that_only_look_like_something_else(read):
    assert same(read("t C|0 1|2.500 2|10 3"), [[0, 1], [2.5, 2], [10, 3]])
    assert same(read("t,E|0,-500|1,-999"), [[0, -500], [1, -999]])
    assert same(read("0 < LOD 7|1 not detected 7|2 0.5 7"), [[0, 0], [1, 0], [2, 0.5]])


@pytest.mark.parametrize("header", ["Na+,Ca2+", "[Na],[Ca]", "C(Na),C(Ca)"])
def test_ions_go_to_their_species(read, header):
    table = read(f"t,{header}|0,1,2|1,3,4", count=3, species=["Ca", "Na"])
    assert same(table, [[0, 2, 1], [1, 4, 3]])


def test_errors_are_no_species(read):
    table = read("t,C_B,SD,C_A,SD|0,1,0.1,2,0.2|1,3,0.1,4,0.2", count=3, species=["A", "B"])
    assert same(table, [[0, 2, 1], [1, 4, 3]])
    assert read("t,u,u err,v,v err|0,1,0.1,2,0.2|1,3,0.1,4,0.2", count=3).names == ("t", "u", "v")


@quick
@given(
    seconds=st.lists(st.integers(0, 2 * 10**9), min_size=2, max_size=5, unique=True).map(sorted),
    form=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y{}%H:%M:%S", "%m/%d/%Y{}%I:%M:%S %p", "%d %b %Y{}%H:%M:%S"]
    ),
    separator=st.sampled_from(",;\t "),
    apart=st.booleans(),
)  # fmt: skip
def test_dates_give_the_seconds_between_them(read, seconds, form, separator, apart):
    moments = [datetime(1980, 1, 1) + timedelta(seconds=count) for count in seconds]
    form = form.format(separator if apart else " ")
    rows = [f"{m.strftime(form)}{separator}{k}.5{separator}7.1" for k, m in enumerate(moments)]
    order = "m/d/y" if form.startswith("%m") else None
    table = read("|".join(rows), time_unit="s", time_format=order)
    assert same(table, [[count - seconds[0], k + 0.5] for k, count in enumerate(seconds)])


CELLS = ["0", "2", "0.5", "1.000", "0,5", "", "n.d.", "<1", "1±2", "5 min", "1:30", "high", "45352"]
CELLS += ["2024-03-01", "31/02/2024", "t", "ml", "Date", "series", "SD", "[A]"]


@quick
@given(st.lists(st.sampled_from(CELLS), min_size=2, max_size=6))
def test_no_cell_makes_the_next_column_stand_in(read, cells):
    rows = "|".join(f"{k};{cell};777" for k, cell in enumerate(cells))
    with suppress(tf.InputError):
        assert 777 not in read(f"t;UV;Cond|{rows}").values


@quick
@given(st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=4), max_size=6))
def test_any_cells_give_numbers_or_a_message(read, rows):
    with suppress(tf.InputError):
        assert np.isfinite(read("|".join(map(";".join, rows))).values).all()
