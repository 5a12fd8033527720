"""What follows a model through `edit`, and the side on which a jump at rest is met."""

import pytest

import wavecore as wc
from wavecore import kernels

SIR = wc.Model(
    {"S": "-inc", "I": "laplace(I) + inc - I"},
    define={"inc": "b*S*I"},
    params={"b": 2},
    rest={"S": 1},
    new_infections={"I": "b*S*I"},
)


def test_new_infections_follow_an_edit_of_the_infections():
    weaker = SIR.edit(define={"inc": "0.25*" + SIR.define["inc"]})
    assert (weaker.r0(), weaker.replace(b=8).r0()) == pytest.approx((0.5, 2))
    assert SIR.edit({"I": SIR.equations["I"] + " + S*I"}).r0() == pytest.approx(3)
    treated = SIR.edit({"I": SIR.equations["I"] + " - I"})
    assert (treated.r0(), treated._source.new_infections) == (pytest.approx(1), {"I": "b*S*I"})


def test_an_edit_keeps_the_convention_for_vectors():
    model = wc.Model({"H": "4*(1 - H)*V - H", "V": "(1 - V)*H - V"}, new_infections={"H": "4*(1 - H)*V"})
    assert model.edit({"H": "9*(1 - H)*V - H", "V": "2*(1 - V)*H - V"}).r0() == pytest.approx(18)


def test_new_infections_that_cannot_follow_are_doubted():
    model = wc.Model({"u": "3*u - u - u^2"}, new_infections={"u": "3*u"})
    with pytest.warns(wc.AccuracyWarning, match="no longer a part of its equation"):
        model.edit({"u": "2*u - u - u^2"})


def test_a_mistyped_parameter_is_doubted():
    with pytest.warns(wc.AccuracyWarning, match="Did you mean 'gamma'"):
        wc.load_model("sir_nonlocal").edit(params={"gama": 0.5})


def test_edit_reaches_the_argument_of_a_kernel():
    model = wc.load_model("renewal")
    for title in "params", "kernels":
        assert model.edit(**{title: {"G.mean": 3}}) == model.replace(**{"G.mean": 3})


def test_a_renewal_may_name_its_new_infections():
    model = wc.Model(
        {"S": "-new"},
        define={"new": "S*delay(active, 3)", "active": "new + 0.5*delay(active, 7)"},
        rest={"S": 1},
        new_infections={"new": "S*delay(active, 3)"},
    )
    assert model.r0() == pytest.approx(2)
    assert model.well_mixed().r0() == pytest.approx(2)
    assert model.edit(define={"new": "3*S*delay(active, 3)"}).r0() == pytest.approx(6)


def test_an_edit_keeps_the_rest_of_a_renewal():
    model = wc.Model({"u": "new - u"}, define={"new": "1 + delay(new, 1)/2"}, rest={"u": 2, "new": 2})
    assert model.edit({"u": "3*(new - u)"}).rest == {"u": 2, "new": 2}


@pytest.mark.parametrize("rate", ["ceil(u)", "-floor(-u)", "mod(-u, 1)", "1 + floor(u)", "1 + mod(u, 2)"])
def test_a_jump_at_rest_is_met_from_the_side_of_the_invader(rate):
    model = wc.Model({"u": f"laplace(u) + u*({rate}) - 2*u^2"})
    assert wc.wave_speed(model, method="linear").speed == pytest.approx(2)


def test_a_table_at_rest_is_read_on_the_side_to_which_the_hosts_fall():
    steps = {"f": wc.Table([0, 1], [2, 5], kind="step")}
    model = wc.Model({"S": "-f(S)*I", "I": "laplace(I) + f(S)*I - I"}, rest={"S": 1}, functions=steps)
    assert (model.r0(), wc.wave_speed(model, method="linear").speed) == pytest.approx((2, 2))
    lines = {"f": wc.Table([0, 0.5, 1], [0, -0.5, 0], kind="linear")}
    falling = wc.Model({"u": "laplace(u) + f(u)"}, rest={"u": 1}, functions=lines)
    assert falling.tail_speed(1) == pytest.approx(2)


def test_refusals_name_the_cure():
    with pytest.raises(wc.ModelError, match=r"median = mean/sqrt"):
        kernels.LogNormalDelay(mean=5, sd=2)
    with pytest.raises(wc.ModelError, match='"cases": "new"'):
        wc.Model({}, define={"new": "2*delay(new, 1)"})
    with pytest.raises(wc.ModelError, match="CustomDelay"):
        wc.Model({"u": "delay(u, G)"}, kernels={"G": kernels.Tabulated([1, 2, 3], [1, 2, 1])})
