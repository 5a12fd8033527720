"""Labelled vectors and matrices give the clean result, or a refusal that names the cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wavecore as wc

AGES, SHUFFLED = ["child", "adult", "old"], ["old", "child", "adult"]
C = pd.DataFrame([[3, 1, 0.2], [0.5, 2, 0.7], [0.1, 0.9, 1]], AGES, AGES)
MIXED = C.loc[SHUFFLED, SHUFFLED]
TABLE = pd.DataFrame({"age": SHUFFLED, "p": [0.8, 0.5, 0.4]})
B = xr.DataArray([[1.0, 2], [3, 4]], dims=["host", "tick"])
FRAME = pd.DataFrame(B.values, ["mouse", "deer"], ["nymph", "adult"])


def aged(text="-u", ages=AGES, **params):
    return wc.Model({"u[age]": text}, groups={"age": ages}, params=params)


def ticks(params, groups=None):
    groups = groups or {"host": FRAME.index, "tick": FRAME.columns}
    return wc.Model({"H[host]": "B @ V", "V[tick]": "H @ B"}, groups=groups, params=params)


def from_file(folder, data, ages=AGES):
    (folder / "p.csv").write_text(data)
    (folder / "m.toml").write_text(
        f'[groups]\nage = {ages}\n[equations]\n"u[age]" = "-u"\n[params]\np = "p.csv"'
    )
    return wc.load_model(folder / "m.toml").params["p"].tolist()


@pytest.mark.parametrize(
    "data",
    [
        MIXED.to_csv(index=False),
        MIXED.to_csv(header=False),
        MIXED.reset_index(drop=True).to_csv(),
        MIXED.reset_index(names="age").to_csv(),
        MIXED.assign(band=SHUFFLED).to_csv(index=False),
        MIXED.set_axis(["V1", "V2", "V3"], axis=1).to_csv(),
        pd.DataFrame(C.values, [1, 2, 3], ["V1", "V2", "V3"]).to_csv(),
    ],
)
def test_a_file_lists_rows_and_columns_in_one_order(data, tmp_path):
    assert from_file(tmp_path, data) == C.values.tolist()


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (MIXED.reset_index(drop=True), "only the columns have labels"),
        (MIXED.set_axis(range(3), axis=1), "only the rows have labels"),
        (MIXED.to_dict("records"), "only the columns have labels"),
        (xr.DataArray(MIXED.values, {"age": SHUFFLED}, ["age", "contact"]), "only the rows have labels"),
        (xr.DataArray(C.values, dims=["age", "contact"]).T, "looks transposed"),
        (C.to_dict(), "rows or, as in DataFrame.to_dict"),
        (C.to_dict("list"), "rows or, as in DataFrame.to_dict"),
        ([C.iloc[0], [1, 2, 3], C.iloc[2]], "rows 0 and 1 have different labels"),
    ],
)
def test_an_ambiguous_matrix_is_refused(value, cause):
    with pytest.raises(wc.ModelError, match=cause):
        aged(C=value)
    with pytest.raises(wc.ModelError, match=cause):
        aged(C=C).replace(C=value)


def test_a_matrix_that_can_be_read_in_one_way_is_taken():
    for value in (
        C.reset_index(drop=True),
        xr.DataArray(C.values, dims=["age", "contact"]),
        xr.DataArray(C.loc[SHUFFLED], dims=["age", "contact"]),
        [C.iloc[0], C.iloc[1][SHUFFLED], C.iloc[2].to_dict()],
    ):
        assert aged(C=value).params == {"C": C.values}
    assert aged(C=(MIXED + MIXED.T).to_dict()).params == {"C": (C + C.T).values}


@pytest.mark.parametrize(
    ("data", "ages"),
    [
        (TABLE.to_csv(), AGES),
        (TABLE[["p", "age"]].to_csv(index=False), AGES),
        (TABLE[["p", "age"]].to_csv(index=False, header=False), AGES),
        (TABLE.set_axis(["band", "rate"], axis=1).to_csv(), AGES),
        (TABLE.assign(land="Peru")[["land", "p", "age"]].to_csv(index=False), AGES),
        (",Age (years),p\n0,65,.8\n1,0,.5\n2,15,.4", [0, 15, 65]),
        ("p,from\n.8,65\n.5,0\n.4,15", [0, 15, 65]),
        (",age,p\n1,3,.8\n2,1,.5\n3,2,.4", [1, 2, 3]),
        (",age,p\n0,2,.8\n1,0,.5\n2,1,.4", 3),
        ("p,rank\n.5,2\n.4,0\n.8,1", 3),
        ("age,old,child,adult\np,.8,.5,.4", AGES),
    ],
)
def test_labels_may_be_in_any_column(data, ages, tmp_path):
    assert from_file(tmp_path, data, ages) == [0.5, 0.4, 0.8]


@pytest.mark.parametrize(
    ("data", "ages"),
    [
        ("age,p\n70,.8\n0,.5\n15,.4", [0, 15, 65]),
        ("from,p\n70,.8\n0,.5\n15,.4", [0, 15, 65]),
        ("p,band\n.8,70\n.5,child\n.4,adult", AGES),
        ("age,p\n70,.8\n0,.5\n15,.4", AGES),
    ],
)
def test_a_wrong_label_is_not_ignored(data, ages, tmp_path):
    with pytest.raises(wc.ModelError, match="'70' is no member of age"):
        from_file(tmp_path, data, ages)


@pytest.mark.parametrize("value", [B.T, FRAME.T, FRAME.to_dict(), FRAME.to_dict("list")])
def test_a_transposed_matrix_between_groups_is_turned_or_refused(value):
    clean = {"B": B.values}
    assert ticks({"B[host,tick]": value}).params == clean
    assert ticks({"B": np.eye(2)}).replace(B=value).params == clean
    with pytest.raises(wc.ModelError, match=r"wrong way round|name them in its key"):
        ticks({"B": value})


def test_the_names_of_dimensions_tell_groups_that_have_no_labels():
    wide, sizes = xr.DataArray(np.arange(6.0).reshape(2, 3), dims=["host", "tick"]), {"host": 2, "tick": 3}
    assert ticks({"B[host,tick]": wide.T}, sizes).params == {"B": wide.values}
    with pytest.raises(wc.ModelError, match="named tick, but it takes 2 values by host"):
        ticks({"B": B}).replace(**{"B[:,0]": B[0]})


@pytest.mark.parametrize("nodes", [3, 4])
def test_a_start_may_have_its_members_in_columns(nodes):
    start = np.arange(3.0 * nodes).reshape(3, nodes)
    for value in (xr.DataArray(start.T, dims=["x", "age"]), pd.DataFrame(start.T, columns=AGES)[SHUFFLED]):
        assert wc.Simulation(aged(), wc.Grid(0, 1, n=nodes), {"u": value})["u"].tolist() == start.tolist()


def test_intervals_are_labels():
    bands = pd.IntervalIndex.from_breaks([0, 15, 65, 99])
    model = aged(ages=bands, p=pd.Series([1, 2, 3], bands)[::-1])
    assert model.params["p"].tolist() == [1, 2, 3] and model.params['p["(15, 65]"]'] == 2


def test_a_short_vector_goes_with_a_slice():
    model = aged("[f @ u, s*u[:-1]]", f=[0, 2, 3], s=[0.5, 0.25])
    assert model.rhs(wc.Grid(0, 1, n=1))(0, [1, 10, 100]).tolist() == [320, 0.5, 2.5]
    assert model.replace(**{"s[1]": 1}).params["s"].tolist() == [0.5, 1]
    with pytest.raises(wc.ModelError, match="only to a whole group"):
        model.replace(s={"adult": 1, "child": 2})
    with pytest.raises(wc.ModelError, match="a list of 2 is not a number, and fits no group"):
        aged("sum(s)*u", s=[1, 2])


def test_a_reversed_slice_takes_a_list_and_no_labels():
    model = aged(g=[0, 0, 0])
    assert model.replace(**{"g[::-1]": [1, 2, 3]}).params == {"g": [3, 2, 1]}
    with pytest.raises(wc.ModelError, match="for a slice give a plain list"):
        model.replace(**{"g[::-1]": C.iloc[0]})


def test_a_sweep_names_each_entry_once():
    with pytest.raises(wc.ModelError, match=r"g\[child\] twice"):
        wc.sweep(wc.Model.r0, aged("-g*u", g=[1, 2, 3]), {"g[0]": [1, 2], "g[child]": [3, 4]})


def test_a_run_says_why_it_reports_no_matrix():
    model = wc.Model({"u[age]": "-u"}, groups={"age": AGES}, define={"W": "u[:,None]*u"})
    run = wc.simulate(model, wc.Grid(0, 1, n=4), {"u": "x"}, t_end=1, save=2)
    with pytest.raises(wc.ModelError, match=r'W has neither.*"W\[0\]"'):
        run["W"]
