import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import wavecore as wc
from wavecore.kernels import Diffusing, GammaDelay, Laplace, Mixture, Tabulated, from_samples

CLEAN = """\
[equations]
u = "conv(J, u) - u + r*u*(1 - u)"
[params]
r = 0.5
[kernels]
J = { type = "Laplace", scale = 1.5, mean = -1 }
[rest]
u = 0
[run]
x = [-10, 400]
dx = 0.1
initial = { u = "x < 5" }
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **data):
        (tmp_path / "study" / "tables").mkdir(parents=True, exist_ok=True)
        for name, content in data.items():
            (tmp_path / "study" / "tables" / f"{name}.csv").write_text(content, "utf-8")
        (tmp_path / "study" / "model.toml").write_bytes(text.encode(encoding))
        return wc.load_model(tmp_path / "study" / "model.toml")

    return load


def meaning(model):
    return model._system.rates, model.params, model.kernels, model.rest, model._run


def test_format_1_is_still_read():
    model = wc.load_model(Path(__file__).parent / "fixtures" / "format_1.toml")
    assert model.kernels["J2"] == Mixture(
        [(0.75, Laplace((0.5, 1.5))), (0.25, Tabulated([-1, 0, 1], [0, 1, 0]))]
    )
    assert model.kernels["K"] == Diffusing(GammaDelay(1, 2), 0.2)
    assert model._system.functions["habitat"](5) == 0.75
    assert model._run == {
        "x": (-5, 40), "dx": 0.1, "t_end": 2, "initial": {"u": "x < 5"}, "history": "rest", "method": "rk4",
        "boundary": ("noflux", {"u": 0}), "dt": 0.05, "rtol": 1e-5, "follow": "u", "save": 3,
    }  # fmt: skip
    assert wc.Model._from_dict(json.loads(json.dumps(model._to_dict()))) == model


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_give_the_clean_model(load, encoding):
    text = "# Modèle\n\n" + CLEAN.replace("*", "×").replace(" - ", " – ")
    assert meaning(load(text.replace("\n", "\r\n"), encoding)) == meaning(load(CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("Laplace", "laplace"),
        ("[params]", "[Params]"),
        ("dx", "DX"),
        ("0.5", '"0.5"'),
        ("0.5", '"0,5"'),
        ("0.5", "0,5"),
        ("0.5", ".5"),
        ("0.5", "1/2 # a half"),
        ("0.5", "5×10^−1"),
        ("1.5", "1,5"),
        ("1.5", '"1.5"'),
        ("-", "−"),
        (" = ", "\u00a0=\u00a0"),
        ('"Laplace"', "“Laplace”"),
        ("400", '"400"'),
        ("u = 0", 'u = "0"'),
        ("[equations]", 'title = "Ours"\n[equations]'),
        ("[equations]", "```toml\n[equations]"),
    ],
)
def test_slips_with_one_meaning_give_the_clean_model(load, clean, typed):
    assert meaning(load(CLEAN.replace(clean, typed))) == meaning(load(CLEAN))


def test_greek_names_and_definitions_need_no_quotes(load):
    model = load('[equations]\nu = "f(u)"\n[params]\nβ = 2\n[define]\nf(z) = "β*z"')
    assert model._system.rates == wc.Model({"u": "β*u"}, params={"β": 2})._system.rates


@pytest.mark.parametrize(
    ("clean", "typed", "line", "cure"),
    [
        ("r*u", "r u", 2, r"write \*"),
        ("[params]", "[parms]", 3, "'params'"),
        ("0.5", "1,250", 4, "ambiguous"),
        ("0.5", "0.5 per day", 4, "without units"),
        ("0.5", "true", 4, "not a number"),
        ("scale", "scael", 6, "'scale'"),
        ("Laplace", "Laplce", 6, "'Laplace'"),
        ("u = 0", "u = 0.5", 7, "equilibrium"),
        ("dx", "d_x", 11, "'dx'"),
        ("0.1", "-0.1", 11, "positive"),
        ("x < 5", "z < 5", 12, "unknown name"),
        ("{ u =", "{ U =", 12, "'u'"),
        ("[-10, 400]", "400", 10, "two ends"),
        ('"x < 5"', "x", 12, "quotes"),
        ("r = 0.5", "r = 1\nr = 2", 5, "twice"),
        ("[equations]", "format = 3\n[equations]", 1, "newer"),
        ("[equations]", "Our model\n[equations]", 1, "#"),
    ],
)
def test_a_mistake_names_the_file_the_line_and_the_cure(load, clean, typed, line, cure):
    with pytest.raises(wc.ModelError, match=rf"model\.toml, line {line}: .*{cure}"):
        load(CLEAN.replace(clean, typed))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("influensa", "'influenza'"),
        ("no/such.toml", "no model file"),
        (".", "folder"),
        (3, "path"),
        ("a\0b", "neither"),
        ("a" * 5000, "neither"),
    ],
)
def test_a_missing_model_is_explained(name, cause):
    with pytest.raises(wc.ModelError, match=cause):
        wc.load_model(name)


def test_data_files_are_found_beside_the_model_and_stored_in_it(load, tmp_path):
    model = load(
        r"""
        [equations]
        S = "conv(J, S) - S"
        I = "conv(L, I) - h(x)*I"
        [kernels]
        J = { type = "Tabulated", file = "tables/kernel.csv" }
        [kernels.L]
        type = "Mixture"
        components = [{ weight = 1, type = "from_samples", file = "tables\jumps.csv", jumps = "km" }]
        [functions]
        h = { file = "tables/habitat.csv" }
        [run]
        initial = { file = "tables/state.csv" }
        history = { I = { file = "tables/state.csv" } }
        """,
        kernel="distance;share\n-1;0\n0;0,5\n2;0\n",
        jumps="animal,year,km\nA,2020,-1\nB,2020,0.5\nC,2021,3\n",
        habitat="quality,x\n1,0\n3,10\n",
        state="x,I,S\n0,1,4\n2,0,5\n",
    )
    shutil.rmtree(tmp_path / "study")
    for copy in model, wc.Model._from_dict(json.loads(json.dumps(model._to_dict()))), load(model._to_toml()):
        assert copy.kernels == {
            "J": Tabulated([-1, 0, 2], [0, 0.5, 0]),
            "L": Mixture([(1, from_samples([-1, 0.5, 3]))]),
        }
        assert copy._system.functions["h"](5) == 2
        assert copy._run["initial"] == {"S": wc.Table([0, 2], [4, 5]), "I": wc.Table([0, 2], [1, 0])}
        assert copy._run["history"] == {"I": wc.Table([0, 2], [1, 0])}


@pytest.mark.parametrize(
    ("entry", "data", "cause"),
    [
        ('[functions]\nh = "tables/no.csv"', "", r"no\.csv.*No such file"),
        ('[functions]\nh = "tables/d.csv"', "x,a,b\n0,1,2\n1,2,3", "Say which"),
        ('[functions]\nh = { file = "tables/d.csv", values = "c" }', "x,a\n0,1\n1,2", "no column 'c'"),
        ('[functions]\nh = "tables/d.csv"', "x,a\n0,1\n1,?\n2,2", r"d\.csv, line 3"),
        ('[functions]\nh = "exp(x)"', "", r"\[define\]"),
        ('[kernels]\nJ = { file = "tables/d.csv" }', "", "from_samples"),
        ('[run]\ninitial = "tables/d.csv"', "x,uu\n0,1\n1,2", "neither x nor a field.*'u'"),
    ],
)
def test_bad_data_is_explained(load, entry, data, cause):
    with pytest.raises(wc.ModelError, match=rf"model\.toml, line 4: .*{cause}"):
        load(f'[equations]\nu = "u"\n{entry}', d=data)


def test_a_model_made_of_data_runs(load):
    model = load(
        """
        [equations]
        u = "h(x)*u"
        [functions]
        h = { file = "tables/survey.csv" }
        [run]
        x = [0, 4]
        dx = 1
        t_end = 1
        initial = { u = { file = "tables/survey.csv" } }
        """,
        survey="x,u,h\n0,4,0\n4,0,1\n",
    )
    run = wc.simulate(model)
    assert run["u"][-1] == pytest.approx((4 - run.x) * np.exp(run.x / 4), rel=1e-5)


def equation(text):
    return f'[equations]\nu = "{text}"\n'


def chain(count, key, body):
    return "[define]\n" + "".join(f'"{key}" = "{body}"\n'.format(i, i + 1) for i in range(count))


OVERSIZED = {
    "bytes": "#" * 1_000_001,
    "brackets": equation("(" * 10_000 + "u" + ")" * 10_000),
    "terms": equation("u+" * 100_000 + "u"),
    "signs": equation("-" * 100_000 + "u"),
    "terms in all": equation("u") + "[params]\n" + "".join(f'p{i} = "{"1+" * 999}1"\n' for i in range(400)),
    "fields": "[equations]\n" + "".join(f"u{i} = 0\n" for i in range(257)),
    "name": f"[equations]\n{'u' * 101} = 0",
    "operators": equation("laplace(" * 17 + "u" + ")" * 17),
    "tower": equation("9**9**9**9"),
    "exponent": equation("(1 + u)^1e9"),
    "digits": "format = " + "9" * 100_000,
    "arrays": "a = " + "[" * 100_000,
    "items": "a = [" + "1," * 200_000 + "]",
    "tables": "a = " + "{a = " * 100_000,
    "dotted key": "a." * 100_000 + "a = 1",
    "quoted dotted key": '"a".' * 100_000 + "a = 1",
    "doubling": equation("a0") + chain(60, "a{0}", "a{1}*a{1}") + "a60 = 'u'",
    "branching": equation("f0(u)") + chain(60, "f{0}(z)", "f{1}(z + 1) + f{1}(2*z)") + "'f60(z)' = 'z'",
    "long chain": equation("a0") + chain(5000, "a{0}", "a{1}") + "a5000 = 'u'",
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_oversized_models_are_refused(load, case):
    with pytest.raises(wc.ModelError, match="limit") as caught:
        load(OVERSIZED[case])
    assert len(str(caught.value)) < 700


def test_a_long_sum_is_well_within_the_limits(load):
    model = load(equation(" + ".join(["u"] * 3000)) + "[rest]\nu = 0")
    assert model.rhs(wc.Grid(0, 1, n=4))(0, [1, 1, 1, 2]).tolist() == [3000, 3000, 3000, 6000]


@pytest.mark.parametrize("number", ["0·25", "2·5 × 10⁻¹", "2.5 × 10−1", "10–3"])
def test_a_printed_number_with_two_readings_is_refused(load, number):
    for typed in number, f'"{number}"':
        with pytest.raises(wc.ModelError, match="line 4"):
            load(CLEAN.replace("0.5", typed))
    with pytest.raises(wc.ModelError, match="may be a"):
        wc.Model({"u": f"{number}*u"})


@pytest.mark.parametrize("number", ["5·10⁻¹", "5 × 10^−1", "0.25·2", "10 − 9.5"])
def test_a_printed_number_with_one_reading_is_read(load, number):
    assert load(CLEAN.replace("0.5", number)).params["r"] == 0.5
