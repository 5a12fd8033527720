"""Events at set times, against exact solutions."""

import copy
import math

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose, assert_array_equal

import wavecore as wc
from wavecore import kernels

POINT = wc.Grid(0, 1, n=1)
ORDERS = {"euler": 1, "sbdf2": 2, "ssprk3": 3, "rk4": 4, "imex": 4, "stiff": 4, "rk45": 5}


def still(*events, **more):
    return wc.Model({"u": "0"}, events=events, **more)


def at_point(model, times, start=1.0, **settings):
    return wc.simulate(model, POINT, {"u": start}, save=times, **settings)["u"][:, 0]


def order_of(error, steps):
    return np.polyfit(np.log(steps), np.log([abs(error(dt)) for dt in steps]), 1)[0]


@pytest.mark.parametrize(("method", "order"), ORDERS.items())
def test_events_between_steps_keep_the_order(method, order):
    model = wc.Model({"u": "-u^2"}, events=[{"every": 1, "start": 1 / 3, "set": {"u": "2*u + 0.1"}}])
    exact = 1.0
    for length in (1 / 3, 1, 1):
        exact = 2 / (1 / exact + length) + 0.1
    exact = 1 / (1 / exact + 2 / 3)
    steps = [1 / 64, 1 / 256] if order < 5 else [1 / 64, 1 / 128]
    assert order_of(lambda dt: at_point(model, [3], dt=dt, method=method)[0] - exact, steps) == pytest.approx(
        order, abs=0.3
    )


def delayed_decay(end, jumps):
    """u' = -u(t) - u(t - 1) from u = 1, where u doubles at `jumps`, by series on twelfths of the lag."""
    pieces, value = [Polynomial([1.0])] * 12, 1.0
    for k in range(round(12 * end)):
        piece = Polynomial([value])
        for _ in range(14):
            piece = (value - (piece + pieces[k]).integ()).cutdeg(14)
        pieces.append(piece)
        value = piece(1 / 12) * (2 if any(math.isclose(k + 1, 12 * each) for each in jumps) else 1)
    return value


DELAYED = wc.Model({"u": "-u - delay(u, 1)"}, events=[{"every": 0.75, "start": 1 / 3, "set": {"u": "2*u"}}])


@pytest.mark.parametrize("method", ["sbdf2", "ssprk3", "rk4"])
def test_events_keep_the_order_with_a_delay(method):
    exact = delayed_decay(3, 1 / 3 + 0.75 * np.arange(4))
    found = order_of(lambda dt: at_point(DELAYED, [3], dt=dt, method=method)[0] - exact, [1 / 64, 1 / 256])
    assert found == pytest.approx(ORDERS[method], abs=0.25)


@pytest.mark.parametrize("every", [0.75, 1 / 12])
def test_step_control_follows_every_echo_of_frequent_events(every):
    model = DELAYED.replace(events=[{"every": every, "set": {"u": "2*u"}}])
    exact = delayed_decay(3, every * np.arange(1, 40))
    assert at_point(model, [3], rtol=1e-9)[0] == pytest.approx(exact, rel=1e-7)


def test_a_gamma_delay_remembers_the_time_before_a_jump():
    model = wc.Model(
        {"u": "0", "v": "delay(u, G)"},
        kernels={"G": kernels.GammaDelay(1, 1)},
        events=[{"at": 1, "set": {"u": 1}}, {"at": 3, "set": {"u": "delay(u, G)"}}],
    )
    run = wc.simulate(model, POINT, {}, save=[3], rtol=1e-9)
    assert_allclose([run["u"][0, 0], run["v"][0, 0]], [1 - math.exp(-2), 1 + math.exp(-2)], rtol=1e-7)


def test_an_event_reads_the_past_as_it_was_before_a_jump():
    model = wc.Model({"u": "1"}, events=[{"every": 1, "set": {"u": "u + delay(u, 1)"}}])
    assert_allclose(at_point(model, [1, 2, 3]), [3, 6, 11])


@pytest.mark.parametrize("dt", [None, 0.1, 0.07, 0.5])
def test_frames_within_rounding_of_an_event_show_its_new_values(dt):
    model = still({"every": 0.1, "set": {"u": "u + 1"}})
    for times in (np.linspace(0, 30, 301), np.cumsum(np.r_[0, np.full(300, 0.1)]), np.arange(301) / 10):
        assert_array_equal(at_point(model, times, 0, dt=dt), np.arange(301))


def test_periods_do_not_drift():
    sim = wc.Simulation(still({"every": 0.1, "set": {"u": "u + 1"}}), POINT, {})
    sim.advance(1000)
    assert_array_equal(sim.event_times[0], 0.1 * np.arange(1, 10001))


def test_start_and_stop_both_count():
    run = wc.simulate(
        still({"every": 0.1, "start": 0, "stop": 0.3, "set": {"u": "u + 1"}}), POINT, {}, save=[0, 1]
    )
    assert_array_equal(run["u"][:, 0], [1, 4])


def test_one_event_reads_old_values_and_several_act_in_turn():
    swap, double = {"set": {"u": "v", "v": "u"}}, {"set": {"u": "2*u"}}
    model = wc.Model({"u": "0", "v": "0"}, events=[{"at": 0.3} | swap, {"at": ["0.1*3"]} | double])
    run = wc.simulate(model, POINT, {"u": 1, "v": 5}, save=[0.3])
    assert (run["u"][0, 0], run["v"][0, 0]) == (10, 1)


def test_a_time_that_is_listed_twice_acts_twice():
    assert at_point(still({"at": [2, "T"], "set": {"u": "u + t"}}, params={"T": 2}), [3]) == 5


def test_a_cut_step_leaves_the_fixed_steps_where_they_were():
    sim = wc.Simulation(still({"at": 0.3, "set": {"u": 7}}), POINT, {}, dt=0.25)
    sim.step(2)
    assert (sim.t, sim["u"][0]) == (0.5, 7)


def test_a_change_of_parameter_moves_the_times():
    model = still(
        {"every": "T", "set": {"u": "u + 1"}}, {"at": "s", "set": {"u": "-u"}}, params={"T": 1, "s": 9}
    )
    sim = wc.Simulation(model, POINT, {})
    sim.advance(2)
    sim.set_params(T=0.5, s=2)
    assert sim["u"] == -2
    sim.advance(3)
    assert [each.tolist() for each in sim.event_times] == [[1, 2, 2.5, 3], [2]]
    with pytest.raises(wc.ModelError, match="keeps its list of events"):
        sim.set_params(events=[])


GRIDS = {
    "line": wc.Grid(0, 400, dx=0.5),
    "disc": wc.RadialGrid(40, dx=0.5),
    "map": wc.Grid2D((0, 300), (0, 40), dx=1, mask="(x - 20)^2 + (y - 20)^2 > 25"),
}


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_an_event_is_what_a_host_would_do_even_where_cells_sleep(grid):
    changes = {"S": "S*(1 - 0.5*(x > 30.2))", "I": "conv(J, I)", "V": "contacts(J, S)/integral(S)"}
    arguments = {
        "kernels": {"J": kernels.Gaussian(2)},
        "rest": {"S": 1},
        "define": {"new": "S*delay(I, 0.5)"},
    }
    flow = wc.Model({"S": "-new", "I": "laplace(I) + new - I", "V": "0"}, **arguments)
    jump = wc.Model(
        {name: f"{text} - {name}" for name, text in changes.items()}, kernels=arguments["kernels"]
    )
    pulsed = flow.replace(events=[{"at": 0.5, "set": {"I": changes["I"]}}, {"at": 1, "set": changes}])
    sim, host = (wc.Simulation(each, grid, {"I": "0.1*(x < 3)"}, dt=0.05) for each in (pulsed, flow))
    for time, names in ((0.5, "I"), (1, "SIV")):
        host.advance(time)
        new = host.state + jump.rhs(grid)(0, host.state.ravel()).reshape(host.state.shape)
        host.set_state(**{name: new["SIV".index(name)] for name in names})
    host.advance(2), sim.advance(2)
    assert_allclose(sim.state, host.state, atol=1e-9)


def test_an_edge_counts_by_its_share_of_a_cell():
    run = wc.simulate(still({"at": 1, "set": {"u": "x < 2.25"}}), wc.Grid(0, 4, dx=1), {}, save=[1])
    assert_allclose(run["u"][0], [1, 1, 0.25, 0])


SEASONS = wc.Model(
    {"S": "0.5*(1 - S) - 3*S*I", "I": "laplace(I) + 3*S*delay(I, 0.3) - I"},
    rest={"S": 1},
    events=[
        {"every": 0.5, "set": {"S": "0.7*S"}},
        {"when": "integral(delay(I, 0.2)) > 0.4", "set": {"I": "I/2"}},
    ],
)


@pytest.mark.parametrize(("method", "dt"), [("auto", None), ("sbdf2", 0.03), ("sbdf2", None), ("rk4", 0.03)])
def test_a_checkpoint_at_an_event_resumes_bit_for_bit_on_any_threads(tmp_path, method, dt):
    grid = wc.Grid(0, 4500, dx=0.5)
    sim = wc.Simulation(SEASONS, grid, {"I": "0.1*(x < 3)"}, method=method, dt=dt, rtol=1e-3, threads=1)
    sim.advance(1)
    sim.checkpoint(tmp_path / "at.npz")
    resumed = wc.Simulation.resume(tmp_path / "at.npz", threads=2)
    sim.advance(2), resumed.advance(2)
    assert_array_equal(resumed.state, sim.state)
    assert resumed.event_times[0].tolist() == [0.5, 1, 1.5, 2]
    assert resumed.event_times[1].tolist() == sim.event_times[1].tolist() != []


@pytest.mark.parametrize(("method", "dt"), [("auto", None), ("sbdf2", 0.03)])
def test_frames_do_not_change_the_run(method, dt):
    few, many = (
        wc.simulate(SEASONS, wc.Grid(0, 40, dx=0.25), {"I": "0.1*(x < 3)"}, 2, save=n, method=method, dt=dt)
        for n in (2, 150)
    )
    assert_array_equal(few["I"][-1], many["I"][-1])


def test_a_window_gives_new_cells_the_pulsed_hosts():
    model = wc.Model(
        {"S": "-3*S*I", "I": "laplace(I) + 3*S*I - I", "V": "0"},
        rest={"S": 1},
        events=[{"at": [2, 9], "set": {"S": "0.8*S", "V": "V + 0.2*S"}}],
    )
    start = {"I": "0.1*(x < 3)"}
    window = wc.simulate(model, wc.Grid(0, 80, dx=0.25), start, 50, save=2, follow="I")
    whole = wc.simulate(model, wc.Grid(0, 200, dx=0.25), start, 50, save=2)
    assert window.offset[-1] > 80
    assert_allclose([window["S"][-1, -1], window["V"][-1, -1]], [0.64, 0.36])
    assert window.front("I").x[-1] == pytest.approx(whole.front("I").x[-1], abs=0.02)
    with pytest.warns(wc.AccuracyWarning, match="Events change S ahead"):
        whole.front("S")


@pytest.mark.parametrize("change", [{"S": "S*(x < 200)"}, {"I": "I + (abs(x - 200) < 2)"}])
def test_a_window_warns_of_an_event_that_it_would_miss(change):
    model = wc.Model(
        {"S": "-3*S*I", "I": "laplace(I) + 3*S*I - I"}, rest={"S": 1}, events=[{"at": 1, "set": change}]
    )
    with pytest.warns(wc.AccuracyWarning, match=r"events\[0\] changes . unevenly"):
        wc.Simulation(model, wc.Grid(0, 80, dx=0.25), {"I": "x < 3"}, follow="I")


def test_a_jump_past_the_level_arrives_at_the_event():
    model = wc.Model({"u": "1"}, define={"w": "2*u"}, events=[{"at": 1.3, "set": {"u": "u + 10*x"}}])
    run = wc.simulate(model, wc.Grid(-1.5, 1.5, dx=1), {}, 5, arrival={"u": 3, "w": 2})
    assert_allclose(run.arrival("u"), [np.nan, 3, 1.3])
    assert_allclose(run.arrival("w"), 1)


def test_those_whom_an_event_puts_in_a_set_stay_remain():
    model = wc.Model(
        {"S": "-new", "I": "new - delay(new, 1)"},
        define={"new": "1e-9*S*I"},
        rest={"S": 1},
        events=[{"at": 1, "set": {"I": "I + 1"}}],
    )
    assert wc.simulate(model, POINT, {}, save=[5])["I"][0, 0] == pytest.approx(1)


def test_generations_take_events_after_their_own_step():
    events = [{"every": 2, "set": {"u": "u + delay(u, 2)"}}, {"when": "integral(u) > 20", "set": {"u": 1}}]
    model = wc.Model({"u": "2*u"}, time="discrete", events=events)
    assert at_point(model, range(6)).tolist() == [1, 2, 5, 10, 1, 2]
    with pytest.raises(wc.ModelError, match="t counts generations"):
        model.replace(events=[{"at": 1.5, "set": {"u": 1}}])


def test_events_broadcast_over_groups():
    events = [{"at": 1, "set": {"S": "p*S", "S[old]": "sum(S)"}}]
    model = wc.Model({"S[age]": "0"}, groups={"age": ["young", "old"]}, params={"p": [2, 3]}, events=events)
    sim = wc.Simulation(model, POINT, {"S[young]": 1, "S[old]": 10})
    sim.advance(1)
    assert sim.state[:, 0].tolist() == [2, 11]


def test_a_formula_that_fails_leaves_the_state_as_it_was():
    sim = wc.Simulation(still({"at": 1, "set": {"u": "log(u - 2)"}}), POINT, {"u": 1})
    for each in (sim, sim, None):
        with pytest.raises(wc.SimulationError, match=r"events\[0\] would leave u not finite at t = 1,"):
            (each or copy.deepcopy(sim)).advance(2)
    assert (sim.t, sim["u"][0]) == (1, 1)


def test_a_harvest_that_overdraws_is_not_blamed_on_the_steps():
    with pytest.warns(wc.AccuracyWarning, match=r"u became negative.*density\. events\[0\] can take more"):
        assert at_point(wc.Model({"u": "-u"}, events=[{"at": 1, "set": {"u": "u - 1"}}]), [0, 1])[1] < 0
    assert at_point(wc.Model({"u": "-u"}, events=[{"at": 1, "set": {"u": "-u"}}]), [0, 1])[1] < 0  # as meant


@pytest.mark.parametrize("dt", [None, 0.1])
def test_absurdly_many_events_are_refused(dt):
    with pytest.raises(wc.ModelError, match=r"events\[0\] would act"):
        wc.Simulation(still({"every": 1e-12, "set": {"u": 1}}), POINT, {}, dt=dt).advance(1)


@pytest.mark.parametrize("shape", [1, 2.5])
def test_a_renewal_jumps_with_its_hosts(shape):
    model = wc.Model(
        {"S": "0"},
        define={"new": "S*delay(new, G)"},
        kernels={"G": kernels.GammaDelay(1, shape)},
        rest={"S": 1},
        events=[{"at": 1, "set": {"S": 0.5}}, {"when": "integral(new) < 0.45", "set": {"S": 0}}],
    )
    run = wc.simulate(model, POINT, {}, history={"new": 1}, save=[0.5, 1, 5], rtol=1e-8)
    assert_allclose(run["new"][:, 0], [1, 0.5, 0], rtol=1e-6)
    if shape == 1:
        assert_allclose(run.event_times[1], [1 + 2 * math.log(0.5 / 0.45)], rtol=1e-6)


def test_a_window_carries_patchy_hosts_through_a_pulse_that_scales_them():
    def window(new):
        equations = {"S": "-3*S*I", "I": "laplace(I) + 3*S*I - I"}
        model = wc.Model(equations, rest={"S": 1}, events=[{"at": 1, "set": {"S": new}}])
        start = {"I": "x < 3", "S": "1 + 0.3*sin(x)"}
        return wc.Simulation(model, wc.Grid(0, 80, dx=0.25), start, follow="I")

    sim = window("0.8*S")
    sim.advance(20)
    assert sim.x[0] > 20
    assert_allclose(sim["S"][-40:], 0.8 + 0.24 * np.sin(sim.x[-40:]))
    with pytest.warns(wc.AccuracyWarning, match="unevenly"):
        window("S - 0.2")


def test_small_values_that_an_event_will_multiply_stay_accurate():
    model = wc.Model({"u": "-3*k*t^2*u", "k": "0"}, events=[{"at": 2, "set": {"u": "u*exp(8*k)"}}])
    assert_allclose(wc.simulate(model, wc.Grid(0, 2, n=2), {"u": 1, "k": [0, 9]}, save=[2])["u"], 1, 1e-3)


@pytest.mark.parametrize("method", ["rk45", "imex", "stiff"])
def test_events_open_and_close_a_gate_in_a_wall(method):
    events = [{"at": 1, "set": {"gate": 1}}, {"at": 3, "set": {"gate": 0}}]
    model = wc.Model({"u": "laplace(u)", "gate": "0"}, events=events)
    grid = wc.Grid(0, 200, dx=0.5, boundary={"u": {"flux": "gate"}})
    assert_allclose(wc.simulate(model, grid, {}, save=[1, 2, 5], method=method).total("u"), [0, 2, 4])
