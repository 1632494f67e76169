"""A table gives the same numbers however it was saved, or a message that names the flaw."""

import io
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from transport_fem.base.errors import InputError
from transport_fem.base.text import read_text
from transport_fem.inputs.tables import CONCENTRATION_NAMES, read_table, spreadsheet
from transport_fem.inputs.tables.values import _NO_VALUE

DATA = Path(__file__).parents[3] / "shared" / "data"
CLEAN = [[0.5, 0.0], [2.0, 0.25], [1200.5, 1.125]]
quick = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "curve.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "utf-32-le",
        "utf-32-be",
        "cp1252",
    ],
)
def test_text_in_any_encoding(saved, encoding, end):
    text = '# Säule, 25 °C\nspecies = ["µ"]\n'
    assert read_text(saved(text.replace("\n", end).encode(encoding)), 1000) == text


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("Время,Концентрация раствора", "cp1251"), ("時間,濃度の測定データ", "cp932")],
)
def test_code_pages_of_other_scripts(saved, header, encoding):
    table = read_table(saved(f"{header}\n1,2\n3,4\n".encode(encoding)))
    assert table.names == tuple(header.split(","))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        *((f"t,{name}", "cp1252") for name in ["C (µM)", "T (°C)", "Säule", "A (m²)", "Größe"]),
        ("t,C (\u039cG/L)", "utf-8"),
        ("Время,Концентрация", "utf-16-le"),
        ("時間,濃度", "utf-16-be"),
    ],
)
@pytest.mark.parametrize("rows", [2, 40])
def test_a_few_letters_among_many_digits_are_read_as_written(saved, header, encoding, rows):
    text = header + "".join(f"\n{k / 2},{k * k / 97:.4f}" for k in range(rows))
    assert read_text(saved(text.encode(encoding)), 10**4) == text


def test_files_that_are_not_text(saved, tmp_path):
    for path, cause in [(tmp_path, "is a folder"), (tmp_path / "none", "does not exist")]:
        with pytest.raises(InputError, match=cause):
            read_text(path, 100)
    for content, cause in [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"t,C\n1,2\n\x003,4\n5,6\n7,8\n9,", "not a text file"),
        ("t,C\n1,2\n".encode("utf-16")[:-1], "not a text file"),
        (b"x" * 101, "limit of 100 bytes"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(saved(content), 100)


@pytest.mark.parametrize(
    "content",
    [
        "0.5,0\n2,0.25\n1200.5,1.125",
        "t;C\n0,5;0\n2;0,25\n1.200,5;1,125\n",
        "t;C\n0,5;0\n2;0,25\n1\u00a0200,5;1,125\n",
        "t;C\n0.5;0\n2;0.25\n1'200.5;1.125\n",
        't,C\n0.5,0\n2,0.25\n"1,200.5",1.125\n',
        '"t","C"\n"0,5","0"\n"2","0,25"\n"1200,5","1,125"\n',
        "t C\n0,5 0\n2 0,25\n1200,5 1,125\n",
        "t\tC\n0.5\t0\n2  0.25\n1200.5\t1.125\n",
        "# t C\n5.0D-01 0\n# 1 7\n2 .25\n1200.5 1.125\n",
        "| t | C |\n|---|---|\n| 0.5 | 0 |\n| 2 | 0.25 |\n| 1200.5 | 1.125 |\n",
        "Run 3, 25 C\nFlow,1\n\nt,C\nmin,mg/L\n0.5,0\n\n2,0.25\n,\n1200.5,1.125\nMean,0.46\nEnd\n",
        "L,v,D\n10,1,0.1\n\nt,C\n0.5,0\n2,0.25\n1200.5,1.125\n",
        "t,C\n0.5,0\npump restarted\n2,0.25\nt,C\n1200.5,1.125\n",
        "t,C\n2,0.25\n1200.5,1.125\n7,\n8,NaN\n,3\n0.5,0\n",
        "C,t\n0,0.5\n0.25,2\n1.125,1200.5\n",
        ",t,C\n0,0.5,0\n1,2,0.25\n2,1200.5,1.125\n",
        "name,t,C\nA1,0.5,0\nA2,2,0.25\nA3,1200.5,1.125\nTotal,1203,1.375\n",
        't,C,note\n0.5,0,"two\nlines"\n2,0.25,"a, b"\n1200.5,1.125,5" pipe\n',
        "t,C,pH\n0.5,0,error\n2,0.25,7\n1200.5,1.125,7\n",
        "t C\n0.5 0 first sample\n2 0.25\n1200.5 1.125\n\n3 rows were exported\n",
        "time,280,260\n0.5,0,1\n2,0.25,1\n1200.5,1.125,1\n",
        workbook(data=[["Run 3"], [], [None, "t", "C"], *([None, *row] for row in CLEAN)]),
        workbook(notes=[["About"]], data=[["0,5", 0], [2, "0,25"], [1200.5, 1.125], ["Sum", "=1"]]),
        workbook(pasted=[["t;C"], ["0,5;0"], ["2;0,25"], ["1200,5;1,125"]]),
    ],
    ids=lambda content: "xlsx" if isinstance(content, bytes) else None,
)
def test_same_numbers_as_the_clean_file(saved, content):
    assert read_table(saved(content)).values.tolist() == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,C\n1,2\n2,<0.1\n3,4\n", r'row 3, column 2 \("C"\): "<0.1" is not'),
        ("t,C,pH\n1,<0.1,7\n2,<0.1,7\n3,<0.1,7\n4,2,7\n", "row 2, column 2"),
        ("t,C\nca. 1,2\n2,3\n3,4\n", "row 2, column 1"),
        ("t,C\n1,2\n2,3\n3,#DIV/0!\n", "row 4, column 2"),
        ("t,C\n1,2\n2,1e999\n", "row 3, column 2"),
        ("t,C\n1,2\n2,10\u00b2\n3,4\n", "row 3, column 2"),
        ("t,C\n1,2\n2,3\n3;4\n", "row 4, column 1"),
        ("t\tC\n1\t1,234\n2\t5\n", 'row 2.*"1,234" may mean 1.234 or 1234'),
        ("t;C\n500;1\n1.500;2\n", 'row 3.*"1.500" may mean 1.5 or 1500'),
        ("t,C\n0,5,0,1\n1,5,0,2\n", "row 2 has 4 cells where 2"),
        ("t,C\n900,0.1\n1,200,0.2\n", "row 3 has 3 cells where 2"),
        ("1 2 3\n4 6\n7 8 9\n", "row 2 has 2 cells where others have 3"),
        ("t,C\n1,2\n2,3\n3,4\n\nt,pH\n1,7\n2,7\n3,7\n", "row 6 .* two tables"),
        ("t,C\n1,2\n2,3\nsecond run\n1,4\n2,5\n", "row 4, so there may be two tables"),
        ("t,C\n9,0\n5,0\n5,1\n0,1\n", "rows 3 and 4 give different values at 5"),
        ("t,C\n5,0\n0,1\n9,0\n5,1\n", "rows 2 and 5 give different values at 5"),
        ("Time,UV,pH\n00:01,1,7\n00:02,2,7\n", r'column 1 \("Time"\) looks like'),
        ("t,C,pH\n1,,7\n2,,7\n", r'column 2 \("C"\) has no values'),
        ('"t" "C"\n"1" 0.5 2\n"2" 0.7 3\n', "row 1 has one name too few"),
        ("t\n1\n2\n", "no row holds two numbers"),
        (workbook(data=[[1, 2], [2, "=B1*2"]]), 'sheet "data": row 2, column 2: .* formula'),
        (workbook(data=CLEAN)[:900], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old xls"),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_doubtful_files_are_refused(saved, content, message):
    with pytest.raises(InputError, match=f"curve.csv.*{message}"):
        read_table(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "UV,,Cond,\nml,mAU,ml,mS/cm\n1,10,0.5,7\n2,20,1.5,8\n,,2.5,9\n",
        "1\t10\t0.5\t7\n2\t20\t1.5\t8\n\t\t2.5\t9\n",
        "  1   10   0.5   7\n  2   20   1.5   8\n           2.5   9\n",
        "1 10 0.5 7\n2 20 1.5 8\n  2.5 9\n",
    ],
)
def test_columns_of_unequal_length(saved, content):
    assert read_table(saved(content)).values.tolist() == [[1, 10], [2, 20]]
    assert read_table(saved(content), [3, "4"]).values.tolist() == [[0.5, 7], [1.5, 8], [2.5, 9]]


def test_choice_of_columns(saved):
    path = saved("B,A (mg/L),Time\n-,-,min\n1,2,3\n4,5,6\n")
    assert read_table(path, ["time", "a"]).values.tolist() == [[3, 2], [6, 5]]
    assert read_table(path, count=None).names == ("Time", "B", "A (mg/L)")
    assert read_table(path, count=3, species=["A", "B"]).values[0].tolist() == [3, 2, 1]
    for columns, message in [
        (["Tme", "B"], 'Did you mean "time"'),
        ([0, 1], "no column 0"),
        ([1, "B"], "twice"),
        ([1], "Give 2"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path, columns)
    assert read_table(saved("q,Ce\n1,2\n3,4"), leading=CONCENTRATION_NAMES).names == ("Ce", "q")


def test_order_of_rows(saved):
    jump = read_table(saved("0,1\n5,1\n5,0\n9,0\n7,0\n"))
    assert jump.values.tolist() == [[0, 1], [5, 1], [5, 0], [7, 0], [9, 0]]
    path = saved("2,1\n1,2\n1,3\n")
    assert read_table(path, jumps=False).values.tolist() == [[1, 2], [1, 3], [2, 1]]
    assert read_table(path, sort=False).values.tolist() == [[2, 1], [1, 2], [1, 3]]


def test_description_says_what_was_taken_and_skipped(saved):
    table = read_table(saved("t,C,pH\n2,1,7\n3,,7\n1,0,7\nEnd\n"))
    assert table.incomplete == (3,)
    assert table.description == (
        'Took 2 of rows 2 to 4, column 1 ("t") and column 2 ("C"); skipped row 1 above the data, '
        "row 3 with a missing value, row 5 below the data, column 3; sorted by column 1."
    )


@pytest.mark.skipif(not DATA.is_dir(), reason="the outside data files are absent")
def test_outside_files_against_numpy():
    table = read_table(DATA / "Misra1d.dat", ["x", "y"])
    assert np.array_equal(table.values, np.loadtxt(DATA / "Misra1d.dat", skiprows=60)[:, ::-1])
    assert "rows 61 to 74" in table.description
    for name in ("boron.csv", "sand-11cm.csv", "mt3dms-freundlich.csv"):
        expected = np.loadtxt(DATA / name, skiprows=1, delimiter=",")
        assert np.array_equal(read_table(DATA / name).values, expected)


def test_limits_refuse_quickly(saved):
    bomb = io.BytesIO()
    with (
        zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        for _ in range(spreadsheet.MAX_UNPACKED_BYTES // 10**6 + 1):
            part.write(bytes(10**6))
    for content, things in [
        (bomb.getvalue(), "unpacked workbook"),
        ("1,2\n" * (spreadsheet.MAX_ROWS + 1), "rows"),
        ("1," * (spreadsheet.MAX_COLUMNS + 1), "columns"),
        ("1" * (spreadsheet.MAX_LINE_LENGTH + 1), "characters"),
        (("1," * 9 + "1\n") * (spreadsheet.MAX_CELLS // 10 + 1), "cells"),
    ]:
        path, start = saved(content), time.process_time()
        with pytest.raises(InputError, match=f"more than .*{things}"):
            read_table(path)
        assert time.process_time() - start < 2


@quick
@given(
    rows=st.lists(
        st.tuples(*[st.floats(-1e9, 1e9).filter(lambda x: x not in _NO_VALUE)] * 3),
        min_size=2,
        max_size=6,
        unique_by=lambda row: row[0],
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    above=st.sampled_from(
        [[], [["t", "A", "B"]], [["Run 7"], [], ["t", "A", "B"], ["s", "M", "M"]]]
    ),
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_any_numbers_survive_any_style(saved, rows, style, above, quote, encoding):
    cells = above + [[f"{value:.16e}".replace(".", style[1]) for value in row] for row in rows]
    text = "\r\n".join(style[0].join(quote + cell + quote for cell in row) for row in cells)
    table = read_table(saved(text.encode(encoding)), count=None)
    assert table.values.tolist() == sorted(map(list, rows))


@quick
@given(st.text('0123,.; \t\n\n"#t-', max_size=60) | st.binary(max_size=40))
def test_any_content_gives_numbers_or_a_message(saved, content):
    with suppress(InputError):
        assert np.isfinite(read_table(saved(content)).values).all()


@pytest.mark.cli
def test_heavy_libraries_load_only_when_needed():
    code = (
        "import sys, transport_fem.inputs.tables, transport_fem.studies.fitting.isotherms;"
        "print(*{'scipy', 'matplotlib', 'openpyxl', 'charset_normalizer'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
