"""Tables as WHO, Our World in Data and the World Bank lay them out. The numbers are made up."""

from datetime import date

import numpy as np
import pytest

from tbopt import InputError
from tbopt._common import limits
from tbopt._files.dates import Calendar
from tbopt._files.records import Query, read_records

LONG = """"country","iso2","code","year","people","cases","notes"
"Côte d'Ivoire","CI","384",2001,160,12,
"Côte d’Ivoire","CI","384",2000,150,10.5,
"Korea, Republic of","KR","410",2000,470,30,
"Korea, Republic of","KR","410",2001,475,,"none, that year"
"Namibia","NA","016",2000,18,NA,
"Namibia","NA","016",2001,19,7,
"""
WIDE = """\ufeff"Data Source","Indicators",

"Last Updated Date","2018-02-16",

"Country Name","Country Code","1960","1961","1962",
"Chad","TCD","300","","320",
"Mali","MLI","500","510","520",
"""
DATABANK = """Country Name,Country Code,1960 [YR1960],1961 [YR1961]
Mali,MLI,500,..
,,,
Data from database: Indicators,,,
"""


@pytest.fixture
def read(tmp_path):
    def reading(text, column="cases", encoding="utf-8", **options):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return read_records(tmp_path / "table.csv", Query([[column]], **options))

    return reading


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"country": "côte d’Ivoire"}, [10.5, 12]),
        ({"country": "Korea, Republic of"}, [30, np.nan]),
        ({"iso2": "NA"}, [np.nan, 7]),
        ({"code": "16"}, [np.nan, 7]),
    ],
)
def test_a_filter_picks_one_place_in_order_of_time(read, encoding, where, expected):
    table = read(LONG, encoding=encoding, where=where)
    np.testing.assert_array_equal(table, np.column_stack([[2000, 2001], expected]))


def test_a_number_in_the_title_does_not_make_spaces_the_separator(read):
    table = read("Cases since 2000\nyear, cases\n2000, 5\n2001, 7")
    assert table.tolist() == [
        [2000, 5],
        [2001, 7],
    ]


def test_a_table_is_refused_and_not_cut_at_a_blank_line_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    with pytest.raises(InputError, match="more than the limit"):
        read("t,cases\n1,2\n2,3\n\n3,4\n")


def test_a_comment_that_could_be_a_row_is_told_once(read, caplog, tmp_path):
    assert read("t,cases\n1,2\n# revised in 2020\n#2,3\n3,4\n% 4,5").tolist() == [[1, 2], [3, 4]]
    read_records(tmp_path / "table.csv", Query([["cases"]]))
    (message,) = caplog.messages
    assert "'table.csv': skipped row 4 and 1 more" in message


def test_a_label_that_is_asked_for_is_no_comment(read, caplog):
    table = read("kind,t,cases\nall,1,200\n% found,1,60", where={"kind": "% found"})
    assert table.tolist() == [[1, 60]]
    assert not caplog.messages


@pytest.mark.parametrize(
    ("rows", "first", "told"),
    [
        ("t;cases\n1;10.900\n2;980", 10.9, True),
        ("t;cases\n1;10.900\n2;9.5", 10.9, False),
        ("t;cases\n1;10.900\n2;9,5", 10900, False),
        ("t,cases\n1,10.900\n2,980", 10.9, False),
    ],
)
def test_a_point_that_may_group_thousands_is_told(read, caplog, rows, first, told):
    assert read(rows)[0, 1] == first
    assert ("the point in 10.900 was read as a decimal point" in caplog.text) == told


def test_years_as_columns(read):
    table = read(WIDE, where={"Country Code": "TCD"})
    np.testing.assert_array_equal(table, [[1960, 300], [1961, np.nan], [1962, 320]])
    np.testing.assert_array_equal(read("1961,1960,place\n2,1,A"), [[1960, 1], [1961, 2]])
    np.testing.assert_array_equal(read(DATABANK), [[1960, 500], [1961, np.nan]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {}, "3 rows have the time 2000. The column 'country' tells them apart"),
        (WIDE, {}, 'where = { "Country Name" = "Chad" }'),
        ("t,cases\n1,2\n1,3\n", {}, "rows 2 and 3.*no other column"),
        (LONG, {"where": {"country": "Cote dIvoire"}}, "Did you mean 'Côte d.Ivoire'"),
        (LONG, {"where": {"country": "Korea"}}, "Did you mean 'Korea, Republic of'"),
        (LONG, {"where": {"country": "KR"}}, "in the column 'iso2'"),
        (LONG, {"where": {"iso3": "CIV"}}, "no column 'iso3'. Did you mean 'iso2'"),
        (LONG, {"column": "case"}, "row 1: there is no column 'case'. Did you mean 'cases'"),
        (LONG, {"between": (1990, 1995)}, "no row lies `between`"),
        ("day,cases\n1,2\n", {}, 'Name it with time = "..."'),
        ('t,cases,note\n1,2,\n2,3,"so far\n3,4,\n', {}, "row 3: a quote is never closed"),
        ("t,cases\n1,2\n2,<5\n", {}, "row 3: '<5' is not a number"),
        ("t,cases\n1,2\n2,3,5\n", {}, "row 3: there are more than the 2 cells"),
        ("date,cases\n01/02/2020,3\n", {}, "row 2: '01/02/2020' is not a time"),
        ("date,cases\n2021-02-30,3\n", {}, "not a date"),
        ("date,cases\n2021-02-03,3\n", {"calendar": Calendar("days")}, "which date is t = 0"),
    ],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("calendar", "expected"),
    [
        (Calendar(), [2020, 2020.5, 2021 + 31 / 365]),
        (Calendar("days", "2019-12-31"), [1, 184, 398]),
        (Calendar("Weeks", "2020-01-01"), [0, 183 / 7, 397 / 7]),
        (Calendar("months", "2020-01"), [0, 6 + 1 / 31, 13]),
    ],
)
def test_dates(read, calendar, expected):
    table = read("date;cases\n2020-01-01;1,5\n2020-07-02;2\n2021-02;3\n", calendar=calendar)
    np.testing.assert_allclose(table, np.column_stack([expected, [1.5, 2, 3]]), rtol=1e-12)


@pytest.mark.quick
def test_a_workbook(tmp_path):
    from openpyxl import Workbook

    book, path = Workbook(), tmp_path / "reports.xlsx"
    book.active.append(["About these data"])
    page = book.create_sheet("Cases")
    for row in (["Reports"], [], ["date", "cases"], [date(2020, 7, 2), 1.234], [date(2021, 1, 1)]):
        page.append(row)
    book.save(path)
    table = read_records(path, Query([["cases"]], sheet="Cases"))
    np.testing.assert_array_equal(table, [[2020.5, 1.234], [2021, np.nan]])
    with pytest.raises(InputError, match="Did you mean 'Cases'"):
        read_records(path, Query([["cases"]], sheet="cases"))
    (tmp_path / "text.xlsx").write_text(LONG)
    with pytest.raises(InputError, match="not an Excel workbook"):
        read_records(tmp_path / "text.xlsx", Query([["cases"]]))


def test_a_code_as_typed_wins_over_an_equal_number(read):
    table = read("id,year,cases\n1.1,2000,1\n1.10,2001,2\n", where={"id": "1.10"})
    np.testing.assert_array_equal(table, [[2001, 2]])
