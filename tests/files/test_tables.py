import pytest

import tbopt
from tbopt._files.tables import read_table

CLEAN = "t,u,v\n0,0.5,1\n2.5,0.25,0.125\n5,0,0.75\n"


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, ["u", "v"], **options)
    return [table.times.tolist(), *table.values.T.tolist()]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", separator) for separator in (",", ";", "\t", "   ", ", ")),
        *(CLEAN.replace(",", separator).replace(".", ",") for separator in ";\t "),
        *(("Résumé\r\n" + CLEAN).encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")),
        f"```csv\n{CLEAN}# a note\n```\n",
        CLEAN.replace("2.5", '# as in, "Plan B\n2.5'),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Policy for 2015, 2020\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
        CLEAN.replace("t,u,v", "Time (years),U,V"),
        CLEAN.replace("t,u,v", "year,u(t),v(t)\nyears,share,share"),
        CLEAN.replace("t,u,v", "% t u v").replace(",", " "),
        CLEAN.replace("t,u,v\n", ""),
        "   0.0e+00   5.00e-01   1.0e+00\n   2.5e+00   2.5e-01   1.25e-01\n   5   0   7.5e-01\n",
        'v,note,T,t,u\n1,"a, b",9,0,0.5\n0.125,,9,2.5,0.25\n0.75,c,9,5,0\n',
        't,u,v\n0,"0,5",1\n"2,5","0,25","0,125"\n5,0,"0,75"\n',
        "t,u,v\n0,50%,100%\n2.5,25%,12.5%\n5,0%,75%\n",
    ],
)
def test_an_ordinary_table_reads_like_a_clean_one(tmp_path, content):
    assert read(tmp_path, content) == [[0, 2.5, 5], [0.5, 0.25, 0], [1, 0.125, 0.75]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.25", ""), "row 3: the cell for 'u' is missing"),
        (CLEAN.replace(",0.125", ""), "row 3: the cell for 'v' is missing"),
        (CLEAN.replace("0.25", "NaN"), "row 3: 'NaN' is not a number"),
        (CLEAN.replace("2.5", "7"), "row 4: time 5 comes after 7"),
        (CLEAN.replace(".", ","), "row 2: there are more than the 3 cells"),
        (CLEAN.replace("v", "w"), "no column 'v'"),
        (CLEAN.replace("t,", "x,"), "no column 't or time"),
        ("t,u,v,u\n0,1,1,1\n", "two columns"),
        ("0,1,1,1\n5,1,1,1\n", "4 columns and no header"),
        ("t;u;v\n0;1,234;1\n5;1;1\n", "could be 1.234 or 1234"),
        ("t;u;v\n0;0,5;1\n5;0.5;1\n", "row 3.*another decimal sign"),
        ("t,u,v\n0,1,1\n0,1,1\n0,1,1\n", "row 4.*three times"),
        ("t,u,v\n", "no rows"),
        ("", "empty"),
        (CLEAN.replace("2.5", "#DIV/0!"), "row 3: .#DIV/0!. is not a number"),
        (b"PK\3\4\0\0" + bytes(range(256)), "UTF-8|text file"),
    ],
)
def test_a_wrong_or_ambiguous_table_is_explained(tmp_path, content, message):
    with pytest.raises(tbopt.InputError, match=rf"table\.csv: .*({message})"):
        read(tmp_path, content)


def test_a_comment_that_could_be_a_row_is_told(tmp_path, caplog):
    assert read(tmp_path, CLEAN.replace("2.5", "# a note\n#2.5"))[0] == [0, 5]
    assert "skipped row 4, with numbers" in caplog.text


def test_the_content_tells_excels_old_format_from_text(tmp_path):
    path = tmp_path / "plan.xls"
    path.write_text(CLEAN)
    assert read_table(path, ["u"]).times.tolist() == [0, 2.5, 5]
    path.write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504))
    with pytest.raises(tbopt.InputError, match="old format"):
        read_table(path, ["u"])


def test_a_workbook_reads_like_a_text_table(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in (["Plan"], ["year", "u"], [0, 0.5], [5, 1]):
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    table = read_table(tmp_path / "plan.xlsx", ["u"])
    assert (table.times.tolist(), table.values.tolist()) == ([0, 5], [[0.5], [1]])


def test_a_state_is_not_taken_for_a_control_of_the_other_case(tmp_path):
    with pytest.raises(tbopt.InputError, match="no column 'v'"):
        read(tmp_path, CLEAN.replace("v", "V"), others=["V"])


def test_a_state_called_t_heads_the_time_when_no_other_column_can(tmp_path):
    states = {"others": ["S", "T"]}
    assert read(tmp_path, "T;U;V\n0;1;2\n5;3;4\n", **states) == [[0, 5], [1, 3], [2, 4]]
    assert read(tmp_path, "S,T (years),u,v\n9,0,1,2\n8,5,3,4\n", **states)[0] == [0, 5]
    assert read(tmp_path, "T,Time,u,v\n8,0,1,2\n9,5,3,4\n", **states)[0] == [0, 5]
    with pytest.raises(tbopt.InputError, match="no column 't or time"):
        read(tmp_path, "day,T,u,v\n0,8,1,2\n5,9,3,4\n", **states)
