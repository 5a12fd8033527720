"""The moving window, and the skipping of nodes that are at rest."""

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels


def everywhere(monkeypatch):
    monkeypatch.setattr("wavecore._engine.active.rest_is_steady", lambda *_: None)


@pytest.mark.parametrize(
    ("name", "dx", "settings"),
    [
        ("influenza", 0.5, {"dt": 0.25}),
        ("influenza", 0.5, {}),
        ("sir_shifting", 0.1, {"dt": 0.1}),
        ("sir_delayed", 0.2, {"dt": 0.05, "method": "sbdf2"}),
        ("sir_delayed", 0.2, {"dt": 0.1, "method": "imex"}),
        ("sir_spacetime", 0.2, {"dt": 0.1}),
    ],
)
@pytest.mark.parametrize("boundary", ["noflux", "periodic"])
def test_skipping_agrees_with_the_full_computation(name, dx, settings, boundary, monkeypatch):
    grid = wc.Grid(-4000 * dx, 8000 * dx, dx=dx, boundary=boundary)
    simulations = []
    for _ in range(2):
        simulations.append(wc.Simulation(wc.load_model(name), grid, {"I": "0.1*(abs(x) < 3)"}, **settings))
        simulations[-1].advance(6)
        everywhere(monkeypatch)
    skipping, full = simulations
    assert np.ptp(skipping._engine._stepper.awake) < 0.7 * np.ptp(full._engine._stepper.awake)
    assert skipping.state == pytest.approx(full.state, rel=1e-10, abs=1e-280)


@pytest.mark.parametrize(
    ("rate", "boundary"),
    [
        ("conv(J, u) - u + 1 - u", "noflux"),  # a wind piles rest up at one wall
        ("laplace(u) + 1 - u", ("noflux", 2)),
        ("laplace(u) + 1 - u + (x > 900)*(t > 1)", "noflux"),
    ],
)
def test_what_moves_rest_far_away_is_not_skipped(rate, boundary):
    model = wc.Model({"u": rate}, kernels={"J": kernels.Gaussian(1, mean=1)}, rest={"u": 1})
    simulation = wc.Simulation(
        model, wc.Grid(0, 1000, dx=0.25, boundary=boundary), {"u": "1 + (x < 1)"}, dt=0.02
    )
    simulation.advance(3)
    assert simulation["u"][-1] > 1.1


def test_changes_from_outside_wake_the_nodes_that_they_touch():
    model = wc.Model({"u": "laplace(u) + source - delay(u, 0.1)*0"}, params={"source": 0})
    simulation = wc.Simulation(model, wc.Grid(0, 1000, dx=0.5), {"u": "x < 1"}, dt=0.05)
    simulation.advance(1)
    simulation.set_state(u="abs(x - 500) < 1")
    simulation.advance(2)
    assert simulation["u"][1000] == pytest.approx(0.52, abs=0.02)
    simulation.set_params(source=1)
    simulation.advance(3)
    assert simulation["u"][-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("influenza", {}), ("sir_shifting", {"dt": 0.1}), ("sir_delayed", {"dt": 0.05, "method": "sbdf2"})],
)
@pytest.mark.parametrize("way", [1, -1])
def test_a_window_gives_the_front_of_a_long_domain(name, settings, way):
    model = wc.load_model(name)
    if name == "sir_shifting":
        model = wc.Model(
            {"I": "conv(J, I) - I + (1.5 + sin(x))*delay(I, 1)*(1 - I) - I/2"},
            kernels={"J": kernels.Biweight(3)},
        )
    direction, length = "right" if way > 0 else "left", 400 if name == "influenza" else 150

    def front(span, **follow):
        grid = wc.Grid(*sorted([0, way * span]), dx=0.25)
        run = wc.simulate(model, grid, {"I": "0.1*(abs(x) < 5)"}, 0.8 * length, save=3, **settings, **follow)
        level = 0.1 if name != "sir_delayed" else None
        return run.front("I", level, direction).x[-1], run.offset[-1]

    (followed, offset), (fixed, _) = front(length, follow="I"), front(3 * length)
    assert way * offset > 0.15 * length
    assert followed == pytest.approx(fixed, abs=2e-3)


def test_a_window_follows_a_front_that_retreats():
    model = wc.load_model("nagumo", a=0.75)
    run = wc.simulate(model, wc.Grid(0, 200, dx=0.1), {"u": "x < 40"}, 600, follow="u")
    assert run.offset[-1] < -150
    assert run.speed("u").speed == pytest.approx(-0.5 / np.sqrt(2), rel=3e-4)


def test_a_short_window_is_warned_of():
    with pytest.warns(wc.AccuracyWarning, match="window.*at least 400"):
        wc.Simulation(wc.load_model("fisher_kpp"), wc.Grid(0, 30, dx=0.2), {"u": "x < 2"}, follow="u")


@pytest.mark.parametrize(
    ("rate", "boundary", "follow", "cause"),
    [
        ("-u", "periodic", "u", "ring"),
        ("-u", "noflux", "U", "not a field"),
        ("1 - u", "noflux", "u", "equilibrium"),
    ],
)
def test_a_window_that_cannot_work_is_refused(rate, boundary, follow, cause):
    with pytest.raises(wc.ModelError, match=cause):
        wc.Simulation(wc.Model({"u": rate}), wc.Grid(0, 9, n=9, boundary=boundary), {"u": 1}, follow=follow)


def test_a_history_spreads_from_where_the_state_is_at_rest():
    model = wc.Model({"u": "conv(J, delay(u, 1))"}, kernels={"J": wc.kernels.Gaussian(2)})
    grid = wc.Grid(0, 2000, dx=0.5)
    run = wc.simulate(model, grid, {"u": 0}, 1, history={"u": "abs(x - 1000) < 100"}, dt=1, save=2)
    weights = wc.Convolution(model.kernels["J"], grid).weights
    expected = np.convolve(abs(grid.x - 1000) < 100, weights, "same")
    np.testing.assert_allclose(run["u"][-1], expected, atol=1e-12)


def test_skipping_agrees_where_one_gather_serves_all_chunks(monkeypatch):
    model = wc.Model({"u": "conv(J, u) - u*u"}, kernels={"J": kernels.Triangular(9000)})
    states, awake = [], []
    for _ in range(2):
        run = wc.Simulation(model, wc.Grid(0, 140_000, dx=1), {"u": "abs(x - 70123) < 50"}, dt=0.1)
        run.step()
        states.append(run.state), awake.append(np.ptp(run._engine._stepper.awake))
        everywhere(monkeypatch)
    assert run._engine._blueprint.plan().chunk < 9000
    assert awake[0] < 0.7 * awake[1]
    np.testing.assert_allclose(*states, rtol=1e-6)
