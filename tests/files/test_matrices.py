"""Matrices and vectors over groups, as spreadsheets, R and pandas save them."""

import pytest

import tbopt
from tbopt._files.matrices import Axis, read_matrix, read_vector

AGE = Axis("age", ("child", "adult"))


def written(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    return tmp_path / "m.csv"


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4\n",
        "\ufeff1,5;2\r\n3;4\r\n\r\n",
        "1.5  2\n3  4",
        "child,adult\n1.5,2\n3,4",
        "child,1.5,2\nadult,3,4",
        "# contacts\nage,child,adult\nchild,1.5,2\nadult,3,4",
        '"","Adult","Child"\n"Adult",4,3\n"Child",2,1.5',
        ",adult,child\nchild,2,1.5\nadult,4,3",
        "adult\tchild\nadult\t4\t3\nchild\t2\t1.5",
        ",2,1\n1,2,1.5\n2,4,3",
        ",0,1\n0,1.5,2\n1,3,4",
        '"","V1","V2"\n"1",1.5,2\n"2",3,4',
        "adult,child\n4,3\n2,1.5",
        "# adult child\n4 3\n2 1.5",
        '"","V1","V2"\n"adult",4,3\n"child",2,1.5',
        '"","adult","child"\n"1",4,3\n"2",2,1.5',
        "child,adult,age\n3,4,adult\n1.5,2,child",
        ",1.5,2\n,3,4",
    ],
)
def test_a_matrix_is_put_in_the_order_of_its_groups(tmp_path, text):
    assert read_matrix(written(tmp_path, text), AGE, AGE).tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n5,6\n7,8", "4 rows of numbers, but age has 2"),
        ("5,6,7\n8,9,3", "3 columns of numbers, but age has 2"),
        ("1,2\n3,4,5", "has 3 cells"),
        (",child,adlt\nchild,1,2\nadult,3,4", "no column is labelled 'adult'"),
        ("#N/A,2\n3,4", "'#N/A' is not a number"),
        ("1,2\n3,NA", "row 2 of the numbers: 'NA' is not a number"),
        ("child,adult", "no rows"),
    ],
)
def test_a_wrong_matrix_is_named(tmp_path, text, message):
    with pytest.raises(tbopt.InputError, match=message):
        read_matrix(written(tmp_path, text), AGE, AGE)


@pytest.mark.parametrize(
    "text",
    ["5,7", "5\n7", "adult,child\n7,5", "adult,7\nchild,5", "age,mu,K\nadult,1,7\nchild,2,5"],
)
def test_a_vector_is_a_row_or_a_column(tmp_path, text):
    assert read_vector(written(tmp_path, text), AGE, None, "k").tolist() == [5, 7]


def test_a_point_that_may_group_thousands_is_told(tmp_path, caplog):
    read_vector(written(tmp_path, "child;10.900\nadult;55.000"), AGE, None, "N")
    assert "the point in 10.900" in caplog.text


def test_names_on_the_side_of_a_counted_group_are_refused(tmp_path):
    with pytest.raises(tbopt.InputError, match="Transpose the table"):
        read_matrix(written(tmp_path, "child,adult\n1,3\n2,4"), AGE, Axis("town", ("1", "2")))
