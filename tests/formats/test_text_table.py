"""CSV and other text tables."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support.samples import CSV, REUSED_FOLDER, A, B, data, matrices, refusal, saved

from sgdip import InputError
from sgdip.common.errors import Note
from sgdip.formats.delimited import read_records
from sgdip.formats.read import read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


def labelled(label, text):
    return "".join(label.format(index) + line for index, line in zip([2, 3, 7, 9], text.splitlines(True), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.replace("\n", "\r\n") + "\r\n,,\r\n",
        CSV.replace("\n", "\r"),
        CSV.replace(",", " \t "),
        CSV.replace(",", "\t"),
        CSV.replace(",", ", ").replace("\n", ",\n"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        CSV.replace("-", "−").replace("3.5", "0.35D+01"),
        "sep=;\n" + CSV.replace(",", ";"),
        "a,b,c\n" + CSV,
        ("Größe, Shot 47238\n\n# comment\nx 1,x 2,x 3\n" + CSV).encode("cp1252"),
        "".join(",".join(f'"{v}"'.replace(".", ",") for v in row) + "\n" for row in A),
        pd.DataFrame(A).to_csv(),
        pd.DataFrame(A, columns=[450, 550, 650]).to_csv(),
        pd.DataFrame(A, columns=[0.5, 1, 1.5]).to_csv(sep=";", decimal=",", index_label="ray"),
        pd.DataFrame(A, index=[7, 2, 11, 4]).to_csv(),
        pd.DataFrame(A, index=[0.5, 1, 2, 4], columns=[*"abc"]).to_csv(sep=";", decimal=","),
        pd.DataFrame(A, index=[*"wxyz"]).to_csv(),
        pd.DataFrame(A, index=[[1, 1, 2, 2], [1, 2, 1, 2]], columns=[*"abc"]).to_csv(),
        pd.DataFrame(A, index=[7, 2, 11, 4], columns=[*"abc"]).to_csv(index_label=False),
        pd.read_csv(io.StringIO(pd.DataFrame(A, columns=[*"abc"]).to_csv())).to_csv(),
        '"","V1","V2","V3"\n' + labelled('"{}",', CSV),
        '"a" "b" "c"\n' + labelled('"{}" ', CSV.replace(",", " ")),
        "V1 V2 V3\n" + labelled("{} ", CSV.replace(",", " ")),
        pd.DataFrame(A, index=[7, 2, 11, 4]).to_csv(index_label="ray"),
        pd.DataFrame(A, index=[7, 2, 11, 4]).add_prefix("pixel ").to_csv(index_label=False),
        "a,b,c\n,m,s\n" + CSV,
        "My data\n" + CSV.replace(",", " "),
        ",Title\n" + labelled(",", CSV),
    ],
)
def test_text_as_people_save_it(content):
    assert (read_matrix(saved(content)) == A).all()


@pytest.mark.parametrize(
    "content", ["1 2 3 4.5", "b\n1\n2\n3\n4.5\n", "1\n2\n3\n4,5\n", "1;2;3;4,5", pd.Series(B).to_csv()]
)
def test_rows_and_columns_are_vectors(content):
    assert (read_vector(saved(content), Path(), A, "data") == B).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("3.5", "NaN"), "line 2, column 2: NaN is not a finite number"),
        (CSV.replace("3.5", ""), "line 2, column 2: a value is missing"),
        (CSV.replace("3.5", "1+2i"), "line 2, column 2: '1+2i' is complex"),
        (CSV.replace("1,2,0", "1,x,0"), "line 1, column 2: 'x' is not a number"),
        (CSV.replace("5,0,6", "5,0"), "line 3: 2 values, and line 1 has 3"),
        ("#DIV/0!,2,0\n" + CSV, "line 1, column 1: '#DIV/0!' is not a number"),
        ("b\nn/a\n1\n", "line 2, column 1: 'n/a' is not a number"),
        ("1,234;2\n3;4\n", "may mark decimals or thousands"),
        ("1,234;2.500\n3;4\n", "may mark decimals or thousands"),
        ("1.5;2\n3;4,5\n", "line 2: '4,5' has a comma, and the file has points too"),
        ("1.234,5;2\n3;4\n", "use only one decimal mark"),
        (pd.DataFrame(A).to_csv(index=False), "may be a header or a row"),
        ("0,1,2\n4,5,6\n7,8,9\n", "line 1: 0, 1, … may be a header or a row"),
        (CSV.replace("1,2,0", ",2,0"), "line 1, column 1: a value is missing"),
        (CSV.replace("3.5", "3-114"), "'3-114' is not a number"),
        ("a,b,c\nabout 1,high,0\n" + CSV, "line 2, column 1: 'about 1' is not a number"),
        (pd.DataFrame(A, [*"wxxz"], [400, 410, 420]).to_csv(), "400, 410, … may be a header or a row"),
        ("0,1\n4,5\n7,8\n", "may be a header or a row"),
        ("a b c\n" + labelled("{} ", CSV.replace(",", " ")), "line 1: it has one name too few"),
        ("a,b,c,d\n" + CSV.replace("\n", ",\n"), "column 4 (d) has no values"),
        (pd.DataFrame(A, columns=[*"abc"]).assign(d=np.nan).to_csv(), "column 5 (d) has no values"),
        (CSV.replace("\n", " kg\n"), "line 1, column 3: '0 kg' is not a number"),
        (CSV.replace("3.5", "3_5"), "'3_5' is not a number"),
        ("4 3 3\n1 1 2\n4 2 5\n2 3 1\n", "list of row, column and value"),
        ("1,1,2.5\n1,2,1\n2,2,5\n3,1,1\n", "list of row, column and value"),
        ("", "holds no numbers"),
        ("0,0,0\n0,0,0\n", "every entry is zero"),
        (b"\x80\x04K\x01.", "a pickle, which sgdip never loads"),
        (b"PK\x03\x04broken", "damaged"),
    ],
)
def test_bad_text_is_refused_with_its_place(content, message):
    with pytest.raises(InputError) as error:
        read_matrix(saved(content))
    assert str(error.value).startswith("file.csv") and message in str(error.value)


def test_a_lone_comma_between_digits():
    assert read_matrix(saved("1,5\n2,5\n")).tolist() == [[1, 5], [2, 5]]
    with pytest.raises(InputError, match="may be one number with a decimal comma, or two whole numbers"):
        read_vector(Path("file.csv"), Path(), A[:2], "data")


@REUSED_FOLDER
@given(
    arrays(
        float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=st.floats(1e-9, 1e9) | st.floats(-1e9, -1e-9)
    ),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "My data\n"]),
)
def test_any_table_comes_back(matrix, marks, encoding, title):
    text = "\n".join(marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in matrix)
    assert np.array_equal(read_matrix(saved((title + text).encode(encoding))), matrix)


@pytest.mark.parametrize(
    "content",
    [
        "t,signal\n1,1\n2,2\n3,3\n4,4.5\n",
        "# t signal\n0.1 1\n0.2 2\n0.3 3\n0.4 4.5\n",
        "Shot 47238\nT;Signal\ns;mV\n0,1;1\n0,2;2\n0,3;3\n0,4;4,5\n",
        'name,signal,remark\n"top, left",1,\nb,2,"two\nlines"\nc,3,\nd,4.5,ok\n',
        "t,signal,remark\n0.1,1,\nNaN,2,\n0.3,3,\n,4.5,\n",
        "day;signal\n01.02.2024;1\n02.02.2024;2\n03.02.2024;3\n04.02.2024;4,5\n",
        "name,signal,\na,1,7\nb,2,7\nc,3,7\nd,4.5,7\n",
        "day,signal,time\n2024-03-11,1,about 0.25\n2024-03-12,2,0.5\n2024-03-13,3,1\n2024-03-14,4.5,2\n",
        "t,signal,error\n?,1,?\n?,2,?\n0.3,3,0.1\n0.4,4.5,0.1\n",
        "id,signal\n1a,1\n17,2\n2b,3\nc,4.5\n",
        ",signal,error\n0,1,0.1\n2,2,0.1\n5,3,0.1\n6,4.5,0.1\n",
        '"signal" "error"\n"1" 1 0.1\n"2" 2 0.1\n"3" 3 0.1\n"4" 4.5 0.1\n',
    ],
)
def test_a_column_by_name_or_by_number(content):
    saved(content)
    assert data("file.csv:signal") == data("file.csv:2") == B.tolist()


@pytest.mark.parametrize("value", ["", "about 1"])
def test_a_dated_first_row_without_a_number_is_no_header(value):
    saved(f"day,time,signal\n2024-03-11,early,{value}\n2024-03-12,0.5,2\n2024-03-13,1,3\n2024-03-14,2,4.5\n")
    assert "line 2, column 3" in refusal(data, "file.csv:signal")


def test_an_unclear_column_is_asked_for():
    saved("t,signal\n1,1\n2,2\n3,3\n4,5\n")
    assert "which column is the data? It has 1 (t), 2 (signal); pick one, as in file.csv:2" in refusal(data, "file.csv")
    assert "did you mean 'signal'?" in refusal(data, "file.csv:singal")
    assert "no column '3'; choose from 1 (t), 2 (signal)" in refusal(data, "file.csv:3")
    saved("u,u\n1,1\n2,2\n3,3\n4,5\n")
    assert "several columns have the name 'u'" in refusal(data, "file.csv:u")
    saved("b\nabout 1\n2\n3\n4\n")
    assert "file.csv, lines 3 to 5: it has 3 values" in refusal(data, "file.csv")
    saved("shot 1,5\nshot 2,5\nshot 3,5\nshot 4,5\n")
    assert "may be one number with a decimal comma" in refusal(data, "file.csv:2")


def test_a_number_counts_columns_even_where_it_names_one():
    saved(pd.DataFrame(A).to_csv())
    with pytest.warns(Note, match="column 2 counted from 1, not the column whose name is 2"):
        assert data("file.csv:2") == A[:, 0].tolist()


def test_columns_of_text_are_left_out_aloud():
    with pytest.warns(Note, match="taking 4×1 numbers, without the text in column 1, 2"):
        assert data(saved("top,a,1\ntop,b,2\nfront,a,3\nfront,b,5\n")) == [1, 2, 3, 5]
    with pytest.warns(Note, match=r"without the text in column 1 \(ray\)"):
        assert (read_matrix(saved(pd.DataFrame(A, [*"wxyz"], [*"abc"]).to_csv(index_label="ray"))) == A).all()


def test_a_named_first_column_that_counts_is_kept_aloud():
    with pytest.warns(Note, match=r"taking column 1 \(id\) as numbers"):
        assert read_matrix(saved(pd.DataFrame(A, columns=[*"abc"]).to_csv(index_label="id"))).shape == (4, 4)


def test_three_dense_columns_that_look_like_triplets():
    assert read_matrix(saved("1.0,1,2.5\n1,2,1\n2,2,5\n3,1,1\n")).shape == (4, 3)
    assert read_matrix(saved("1 0 0\n1 1 1\n1 2 4\n1 3 9\n")).shape == (4, 3)
    with pytest.warns(Note, match="taken as a dense 3×3 matrix"):
        read_matrix(saved("3 1 0.5\n1 2 1.5\n2 3 2.5\n"))
    assert "%%MatrixMarket matrix coordinate" in refusal(read_matrix, saved("3 1 0.5\n1 2 1.5\n2 3 2.5\n", "a.mtx"))


@REUSED_FOLDER
@given(matrices() | matrices(st.integers(0, 3)), st.sampled_from(",;\t"), st.booleans(), st.booleans(), st.randoms())
def test_any_data_frame_comes_back_or_is_refused(matrix, separator, index, named, random):
    frame = pd.DataFrame(matrix, index=random.sample(range(20), len(matrix)))
    frame = frame.add_prefix("c") if named else frame
    path = saved(frame.to_csv(sep=separator, index=index, float_format="%.17g"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            read = read_matrix(path)
    except InputError as error:
        assert "list of row, column" in str(error) or ("may be" in str(error) and not index and not named)
    else:
        assert np.array_equal(read, matrix) or (matrix.shape[1] == 1 and not index and not named)  # a lone 0 on top


@pytest.mark.parametrize("content", ['"1,234",2.5\n3,4\n', "1,234.0\t2.500\n3\t4\n"])
def test_commas_beside_decimal_points_mark_thousands(content):
    assert read_matrix(saved(content)).tolist() == [[1234, 2.5], [3, 4]]


def records(text):
    names, rows = read_records(text, "paper.csv", "id", ["eps", "k"])
    return [dict(zip(names, row.fields, strict=True)) for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        'eps,id,k,note\n0.050,a,"2,714","1,5; or so"\n1e-2,b,–\n',
        'Table 2, page 7,,\n\nε, ID, k, note\n"# a, b",,\n0.050, a, 2714, "1,5; or so"\n1D-2, b, –,,\n',
        'sep=;\neps;id;k;note\n0,050;a;2714;"1,5; or so"\n;;;\n1e−2;b;–;\n',
        "The id of each run\neps\tid\tk\tnote\n0.050\ta\t2,714\t1,5; or so\n1e-2\tb\t–\n",
        'eps id k note\n0.050 a 2714 "1,5; or so"\n1e-2 b –\n',
    ],
)
def test_records_keep_their_words_and_their_digits(text):
    assert records(text) == [
        {"eps": "0.050", "id": "a", "k": "2714", "note": "1,5; or so"},
        {"eps": "1e-2", "id": "b", "k": "–", "note": ""},
    ]


def test_records_may_mix_decimal_marks_where_no_number_is_in_doubt():
    assert records("eps;id;k\n0.05;a;2,5") == [{"eps": "0.05", "id": "a", "k": "2.5"}]
    assert records("eps;id;k\n0,05;a;2,714") == [{"eps": "0.05", "id": "a", "k": "2.714"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eps;id;k\n5e-2;a;2,714", ", line 2: the comma in '2,714' may mark decimals or thousands"),
        ("eps;id;k\n0,05;a;2.714", ", line 2: '0,05' has a comma, and the file has points too"),
        ("eps,id,k\n0.05,a,2,714", ", line 2: there are more values than columns"),
        ("eps,k\n0.05,2", ": below any titles, its first row must name the columns, among them id"),
    ],
)
def test_records_in_doubt_are_refused(text, message):
    with pytest.raises(InputError, match=f"paper.csv{message}"):
        records(text)


@pytest.mark.parametrize("index", [[*"wxyz"], [7, 2, 11, 4], [0.5, 1, 2, 4]])
def test_numbers_as_names_above_any_index(index):
    saved(pd.DataFrame(A, index, [450, 550, 650]).to_csv())
    with pytest.warns(Note, match="as names, since their corner is no number"):
        assert (read_matrix(Path("file.csv")) == A).all()
    assert data("file.csv:550") == A[:, 1].tolist()


@pytest.mark.parametrize("index", [[1, 2, 3, 4], [0.0, 0.5, 1.0, 1.5], pd.date_range("2020-01-01", periods=4)])
def test_numbers_as_names_beside_the_name_of_the_index(index):
    saved(pd.DataFrame(A, pd.Index(index, name="t"), [450, 550, 650]).to_csv())
    with pytest.warns(Note, match="as names"):
        assert (read_matrix(Path("file.csv")) == A).all()


def test_whole_numbers_that_rise_above_others_may_be_names():
    frame = pd.DataFrame(A, pd.Index([*"wxyz"], name="ray"), [450, 550, 650])
    assert "450, 550, … may be a header or a row" in refusal(read_matrix, saved(frame.to_csv()))
    with pytest.warns(Note, match="may be a header or a row; taking it as a row"):
        assert len(read_matrix(saved(frame.to_csv(index=False)))) == 5


@pytest.mark.parametrize("form", ["{} {}\n", "{},{}\n", "%%MatrixMarket matrix array real general\n1 2\n{}\n{}\n"])
def test_fortran_leaves_the_letter_out_of_a_long_exponent(form):
    assert read_matrix(saved(form.format("-3.140000-114", "0.25D+01"))).tolist() == [[-3.14e-114, 2.5]]
