"""Groups in model files, and vectors and matrices in data files."""

from pathlib import Path

import numpy as np
import pytest

import wavecore as wc

MATRIX = [[1.5, 2, 3], [4, 5, 6], [5.5, 7, 9]]  # its last row is no total, though it adds up
ROWS = ["1.5,2,3", "4,5,6", "5.5,7,9"]


def load(folder, data, value='"data.csv"', ages='["0–4", "5-9", "10+"]'):
    (folder / "data.csv").write_text(data, "utf-8")
    text = f'[groups]\nage = {ages}\n[equations]\nu[age] = "-u"\n[params]\nC = {value}\n'
    (folder / "model.toml").write_text(text, "utf-8")
    return wc.load_model(folder / "model.toml").params["C"].tolist()


def labelled(labels, corner=","):
    return "\n".join([corner + ",".join(labels), *(f"{a},{b}" for a, b in zip(labels, ROWS, strict=True))])


@pytest.mark.parametrize(
    "data",
    [
        "\n".join(ROWS),
        "\n".join(ROWS).replace(",", ";").replace(".", ","),
        "\n".join(ROWS).replace(",", " "),
        "\n".join(["# made up", "Contacts", "0–4,5-9,10+", *ROWS]),
        labelled(["0–4", "5-9", "10+"]),
        labelled(["0–4", "5-9", "10+"], "age,"),
        labelled(["0–4", "5-9", "10+"], ""),
        labelled(["0–4", "5-9", "10+"]).partition("\n")[2],
        labelled("012"),
        ",10+,5-9,0-4\n5-9,6,5,4\n0-4,3,2,1.5\n10+,9,7,5.5",
    ],
)
def test_a_matrix_is_read_with_or_without_labels(data, tmp_path):
    assert load(tmp_path, data) == MATRIX


@pytest.mark.parametrize("data", [labelled("058"), labelled("058", "age,"), "\n".join(["0,5,8", *ROWS])])
def test_labels_may_be_numbers(data, tmp_path):
    assert load(tmp_path, data, ages="[0, 5, 8]") == MATRIX


@pytest.mark.parametrize(
    ("data", "value"),
    [
        ("1\n2\n3", '"data.csv"'),
        ("1,2,3", '"data.csv"'),
        ("rate\n1\n2\n3", '"data.csv"'),
        ("10+,5-9,0-4\n3,2,1", '"data.csv"'),
        ("5-9,2\n0-4,1\n10+,3", '"data.csv"'),
        ("age,size,C\n5-9,7,2\n0-4,8,1\n10+,9,3", '"data.csv"'),
        ("age,rate,size\n5-9,2,7\n0-4,1,8\n10+,3,9", '{ file = "data.csv", column = "rate" }'),
    ],
)
def test_a_vector_is_a_row_or_a_column(data, value, tmp_path):
    assert load(tmp_path, data, value) == [1, 2, 3]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("1,2,3\n4,5\n7,8,9", "data.csv, line 2: there are 2 cells"),
        ("1,2,3\n4,NA,6\n7,8,9", "data.csv, line 2: 'NA' is not a finite number"),
        ("1,2,3\n4,,6\n7,8,9", "line 2: a cell is empty"),
        ("1,2,3\n4,5,6", r"shape \(2, 3\)"),
        (labelled(["0–4", "5-10", "10+"]), "'5-10' is no member of age. Choose from 0-4"),
        ("", "no numbers"),
    ],
)
def test_a_bad_file_names_its_place(data, cause, tmp_path):
    with pytest.raises(wc.ModelError, match=f"model.toml, line 6: .*{cause}"):
        load(tmp_path, data)


def test_a_model_file_reads_back_as_the_model(tmp_path):
    model = wc.load_model("seir_ages", **{"C[child,adult]": 1, "gamma": np.array([0.1, 0.2, 0.3])})
    (tmp_path / "copy.toml").write_text(text := model._to_toml(), "utf-8")
    assert "[8.0, 1.0, 1.0]," in text and "format = 2" in text
    assert wc.load_model(tmp_path / "copy.toml") == model


def test_a_stored_model_with_groups_opens():
    model = wc.load_model(Path(__file__).parents[1] / "model" / "fixtures" / "groups.toml")
    assert model.params["C[adult,child]"] == 2 and model.rest["S"].tolist() == [0.2, 0.6, 0.2]
