"""R0 in generations keeps one formula, however a model is spelt and on either side of the threshold."""

import numpy as np
import pytest

import wavecore as wc
from tests.generations.models import yearly

F = np.array([[0, 0.5, 0.9], [0, 0.2, 0.3], [0, 0, 0]])
T = np.array([[0.1, 0, 0], [0.7, 0.3, 0], [0, 0.5, 0.6]])


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    "equation",
    [
        "(1 - I)*(C@conv(J, I)) + 0.8*I",
        "(1 - I)*(1 - exp(-(C@conv(J, I)))) + 0.8*I",
        "I + (C@I)*(50 - I)/50 - 0.2*I",
        "1 - (1 - I)*exp(-(C@I)) - 0.2*I",
        "1 - (1 - 0.8*I)*exp(-(C@I))",
    ],
)
@pytest.mark.parametrize("contacts", [[[0.05, 0.02], [0.01, 0.03]], [[0, 0.8], [0.2, 0]], [[2, 1], [1, 0]]])
def test_sis_in_groups_has_the_radius_of_its_contacts_over_recovery(equation, contacts):
    model = yearly({"I[a]": equation}, groups={"a": 2}, params={"C": contacts})
    assert model.r0() == pytest.approx(radius(contacts) / 0.2)


@pytest.mark.parametrize("scale", [0.1, 1, 10])
@pytest.mark.parametrize(
    "equation",
    ["T@u + conv(J, F@u)*exp(-sum(u))", "(F@u)/(1 + sum(u)) + conv(J, T@u)"],
)
def test_offspring_may_enter_several_stages(equation, scale):
    model = yearly({"u[a]": equation}, groups={"a": 3}, params={"F": scale * F, "T": T})
    assert model.r0() == pytest.approx(scale * radius(F @ np.linalg.inv(np.eye(3) - T)))


@pytest.mark.parametrize("equation", ["T@u + conv(J, F@u)", "(T@u + F@u)*exp(-sum(u))"])
def test_the_matrix_that_cannot_be_survival_holds_the_births(equation):
    model = yearly({"u[a]": equation}, groups={"a": 3}, params={"F": F, "T": T})
    assert model.r0() == pytest.approx(radius(F @ np.linalg.inv(np.eye(3) - T)))


@pytest.mark.parametrize(
    ("equations", "r0"),
    [
        ({"H": "0.8*H + (1 - H)*0.5*V", "V": "0.5*V + (1 - V)*0.8*H"}, 2),
        ({"H": "0.8*H + 0.5*((1 - H)*V)", "V": "0.5*V + (1 - V)*conv(J, H)*0.008"}, 0.2),
        ({"E": "0.1*(1 - E - I)*I + 0.7*E", "I": "0.3*E + 0.8*I"}, 0.5),
        ({"I": "(1 - I)*(0.1*I + 0.01*W) + 0.8*I", "W": "10*I + 0.5*W"}, 1.5),
        ({"Y": "(0.3*Y + 4*A)*(1 - Y - A)", "A": "(0.2*Y + 0.6*A)*(1 - Y - A)"}, 20 / 7),
        ({"Y": "0.3*Y + 4*A*exp(-A)", "A": "0.2*Y + 0.6*A*(1 - A)"}, 20 / 7),
        ({"Y": "0.3*Y + 4*A*exp(-A)", "A": "0.2*Y/(1 + Y) + 0.6*A"}, 20 / 7),
        ({"Y": "0.3*Y + 0.1*A*exp(-A)", "A": "0.2*Y + 0.6*A"}, 0.5 / 7),
        ({"a": "0.1*c + 0.2*d", "c": "0.5*a", "d": "0.8*c"}, 0.13),
        (
            {
                "a": "0.1*a + (0.5*c + 0.9*d)/(1 + d)",
                "c": "0.7*a + 0.3*c + (0.2*c + 0.3*d)/(1 + d)",
                "d": "0.5*c + 0.6*d",
            },
            radius(F @ np.linalg.inv(np.eye(3) - T)),
        ),
        ("0.2*(3*u/(1 + u)) + 0.8*conv(J, 3*u/(1 + u))", 3),
        ("0.7*b*u*exp(-u) + 0.3*conv(J, b*u*exp(-u))", 0.2),
    ],
)
def test_the_form_of_a_term_shows_that_it_is_a_birth(equations, r0):
    assert yearly(equations, params={"b": 0.2}).r0() == pytest.approx(r0)


@pytest.mark.parametrize(
    ("equations", "births", "r0"),
    [
        ({"u": "(0.5*u + conv(J, 3*u))*exp(-u)"}, {"u": "conv(J, 3*u)"}, 6),
        ({"Y": "0.8*Y + 0.8*A/(1 + A)", "A": "0.2*Y/(1 + Y) + 0.8*A"}, {"Y": "0.8*A"}, 4),
        ({"Y": "0.3*Y + 0.5*A", "A": "(0.2*Y + 0.6*A)/(1 + A)"}, {"Y": "0.5*A"}, 2.5 / 7),
    ],
)
def test_a_split_that_the_form_leaves_open_asks_for_the_births(equations, births, r0):
    with pytest.warns(wc.AccuracyWarning, match="new_infections") as caught:
        yearly(equations).r0()
    assert f" {r0:.4g} on " in str(caught[0].message)
    assert yearly(equations, new_infections=births).r0() == pytest.approx(r0)
