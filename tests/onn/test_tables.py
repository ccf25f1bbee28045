"""Tables of features and labels, as people save them."""

from pathlib import Path

import forked
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import onn
from onn._training.score import Exam

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(text, encoding="utf-8", **options):
    Path("table.csv").write_bytes(text.encode(encoding))
    return onn.load_data("table.csv", **{"held_out": 0} | options)


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=4, max_size=4),
    st.sampled_from(["plain", "é ü", "a, b; c", 'say "x"', "#1", "two\nlines", "None"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (";", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
    st.permutations(["% a", "b", "kind"]),
)
def test_whatever_pandas_writes(rows, name, marks, encoding, index, order):
    frame = pd.DataFrame(rows, columns=["% a", "b"]).assign(kind=[name, "other"] * 2)[order]
    frame.to_csv("table.csv", sep=marks[0], decimal=marks[1], encoding=encoding, index=index)
    for source in ("table.csv", frame):
        data = onn.load_data(source, held_out=0)
        np.testing.assert_array_equal(data.train.inputs, frame.drop(columns="kind"))
        assert data.train.labels.tolist() == frame.kind.tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5,2,a\n3,-4,b\n5,6,a\n7,8,b", {}),
        ("a 1.5  2\nb 3 -4\na 5 6\nb 7 8\n", {"label": 0}),
        ("Trial 3,,\n\nu,v,w\n1.5,2,a\n,,\n3,\u22124,b\nu,v,w\n5,6,a\n7,8,b\n", {}),
        ('"u","v","w"\n"1",1.5,2,"a"\n"2",3,-4,"b"\n"3",5,6,"a"\n"4",7,8,"b"\n', {}),
        ("sep=;\r\n1550;1551;w;\r\n1,5;2;a;\r\n3;-4;b;\r\n5;6;a;\r\n7;8;b;\r\n", {}),
        ("who,u,v,W\nA,1.5,2,a\nB,3,-4,b\nC,5,6,a\nD,7,8,b", {"ignore": "who", "label": "w"}),
        ("u,v,w\n[cm],1/s,\n1.5,2,a\n3,-4,b\nu,v,w\n[cm],1/s,\n5,6,a\n7,8,b", {}),
        ("u,v,w\n-,-,\n1.5,2,a\n3,-4,b\n5,6,a\n7,8,b", {}),
        ("u;v;w\n10^3 m2;1;text\n1,5;2;a\n3;-4;b\n5;6;a\n7;8;b", {}),
        ("u\tv\tw\n%\n1.5\t2\ta\n3\t-4\tb\n5\t6\ta\n7\t8\tb", {}),
    ],
    ids=[
        "no header",
        "spaces",
        "title",
        "from R",
        "spectra",
        "ignore",
        "units",
        "dashes",
        "more",
        "short",
    ],
)
def test_other_layouts(text, options):
    split = read(text, **options).train
    assert split.inputs.tolist() == [[1.5, 2], [3, -4], [5, 6], [7, 8]]
    assert split.labels.tolist() == list("abab")


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=4, max_size=4),
    st.sampled_from([",.", ".,", " ,", " .", "\u202f,", "\xa0,", "'.", "\u2019."]),
    st.sampled_from(",;\t"),
)
def test_separators_of_thousands(cents, marks, delimiter):
    values, whole = np.array(cents) / 100, [1200, 7, 34000, 999]
    texts = {"u": map("{:,.2f}".format, values), "y": map("{:,}".format, whole)}
    local = str.maketrans(",.", marks)
    frame = pd.DataFrame({k: [x.translate(local) for x in v] for k, v in texts.items()})
    split = read(frame.to_csv(sep=delimiter, index=False)).train
    assert (split.inputs[:, 0].tolist(), split.labels.tolist()) == (values.tolist(), whole)


def test_what_could_mark_thousands_is_not_read_in_silence():
    for number in ("1.200", "1,200"):
        with pytest.warns(UserWarning, match=f"'{number}' is read as having a decimal mark"):
            assert read(f"u;class\n{number};a\n7;b").train.inputs.tolist() == [[1.2], [7]]
    with pytest.warns(UserWarning, match="one more cell than the header"):
        read("u,class\n66,051,a\n34,496,b\n70,003,a")


def test_a_code_page_is_not_guessed_in_silence():
    with pytest.warns(UserWarning, match="not in UTF-8.*line 2 then has 'rosé'"):
        assert read("u,wine\n1,rosé\n2,red\n", "cp1252").train.labels[0] == "rosé"


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([True, False], [1, 0]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (pd.Categorical([0.5, 1.5]), ["0.5", "1.5"]),
        (pd.Categorical([7, 9]), [7, 9]),
    ],
)
def test_the_labels_of_a_frame_keep_their_kind(labels, expected):
    frame = pd.DataFrame({"u": [1, 2], "label": labels})
    assert onn.load_data(frame, held_out=0).train.labels.tolist() == expected


def test_an_id_cannot_give_the_labels_away():
    with pytest.warns(UserWarning, match="'Id'.*left out"):
        assert read("Id,u,class\n1,5,0\n2,6,0\n3,7,1\n").columns == ("u",)


def test_the_held_out_rows_are_spread_evenly_and_never_change():
    frame = pd.DataFrame({"u": np.arange(100) / 2, "label": np.arange(100) // 25})
    data = onn.load_data(frame)
    assert np.bincount(data.test.labels).tolist() == [5] * 4
    assert sorted([*data.train.inputs, *data.test.inputs]) == frame.u.tolist()
    assert data.test.inputs[:5, 0].tolist() == [1.5, 6, 6.5, 7.5, 11.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,v,w\n1,2,3\n4,5,6\n", "say which column.*'u', 'v', 'w'"),
        ("u,v,class\n1,2,a\n4,,b\n", "line 3: the column 'v' has no value"),
        ("u,v,class\n1,2,a\n4,inf,b\n", "line 3.*finite number"),
        ("u,v,class\n1,red,a\n4,blue,b\n", "'v' holds text.*ignore"),
        ("u,v,class\n1,2,a\n4,5,\n", "line 3: the label is missing"),
        ("u,class\n1,0\n2,1\n4,NA\n", "line 4.*no value"),
        ("u,v,class\n1,2,a\n4,5,6,b\n7,8,a\n", "line 3: there are 4 cells"),
        ("u,u,class\n1,2,a\n4,5,b\n", "several columns named 'u'"),
        ('u,v,class\n1,2,"a\n4,5,b\n', "stray quote"),
        ('u,v,class\n"1,20",2.5,a\n4,5,b\n', "one decimal mark"),
        ('u,v,class\n"1,200",2.500,a\n4,5,b\n', "one decimal mark"),
        ('u,v,class\n"1,200.5","2,5",a\n4,5,b\n', "one decimal mark"),
        ('u,v,class\n"12,00.5",2,a\n4,5,b\n7,8,a', "line 2.*finite number"),
        ("u,v,class\nNA,?,c\n4,5,b\n", "line 2.*no value"),
        ("u,v,class\nlost,lost,b\n4,5,b\n6,7,a", "line 2.*'lost'"),
        ('u,v,class\n"1,200",2,a\n"4,500",5,b\n', "1,200"),
    ],
)
def test_a_faulty_table(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_model_is_tested_on_the_rows_that_it_has_not_seen():
    x = np.random.default_rng(0).normal(size=150)
    frame = pd.DataFrame({"u": x, "kind": np.where(x > 0, "a", "b")})
    start = onn.ONN(2, features="vector")
    model = onn.train(start, frame[:100], epochs=1, progress=False).model

    def note(table):
        return Exam.set(model, table).note

    frame[:100].to_csv("copy.csv")
    assert note("copy.csv") == "20 rows held out of copy.csv"
    assert note(frame[100:]).startswith("50 test rows")
    for table in (frame, frame[99::-1]):
        with pytest.raises(ValueError, match=r"no test.*of the model's training rows"):
            note(table)
    for table in (onn.load_data("copy.csv", held_out=0.7), onn.load_data(frame, held_out=1)):
        with pytest.warns(UserWarning, match="of the model's training rows.*no test accuracy"):
            note(table)


@pytest.mark.parametrize(
    "labels",
    [
        [f"s{i:02}{'xy'[i % 2]}" for i in range(40)],
        [f"s{i % 39}" for i in range(40)],
    ],
)
def test_labels_that_are_ids_are_refused_before_training(labels):
    frame = pd.DataFrame({"u": np.arange(40) / 7, "kind": labels})
    model, message = onn.ONN(40, features="vector"), "must name classes, but .* are unique among"
    for data in (frame, onn.load_data(frame, held_out=0), (frame[["u"]], frame.kind)):
        with pytest.raises(ValueError, match=message):
            onn.train(model, data)
    with pytest.raises(ValueError, match=rf"'label' {message}.*task='regression'"):
        onn.train(model, frame[["u"]].assign(label=7 * np.arange(40)))


def test_a_few_classes_of_one_row_each_may_be_meant():
    data = np.eye(3), ["a", "b", "c"]
    model = onn.train(onn.ONN(4, features="vector"), data, epochs=1, progress=False).model
    assert model.class_names == ("a", "b", "c")


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (list(map("s{}".format, range(6000))), "the column 'kind' must name classes"),
        (["a", "a", "b", "c", "c", "c", "c", "c"], "the label 'b' is only in the test split"),
    ],
)
def test_the_command_refuses_them_at_once(labels, message):
    pd.DataFrame({"u": np.arange(len(labels)) / 7, "kind": labels}).to_csv("t.csv")
    status, _, said = forked.run("onn train --data t.csv --out m.npz")
    assert (status, len(said.splitlines())) == (2, 1)
    assert message in said
    assert not list(Path().glob("m.npz*"))
