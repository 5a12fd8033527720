"""A model with groups runs, and is analysed, as the same one written out."""

import pickle

import numpy as np
import pytest
import xarray as xr

import wavecore as wc

AGES = ["0–14", 'a/b, "$\\x$"', "=65+"]
C = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, 0.0], [0.5, 0.5, 1.0]])
GAMMA, D, N, LAG = np.array([[0.5, 0.4, 0.6], [1.0, 2.0, 0.5], [0.2, 0.5, 0.3], [0.0, 0.3, 0.6]])
LINE = wc.Grid(0, 60, dx=0.5)
GRIDS = {
    "line": LINE,
    "disc": wc.RadialGrid(30, dx=0.5),
    "map": wc.Grid2D((0, 12), (0, 8), dx=0.5, mask="x + y < 17"),
}
SEED = {"I": "0.1*N*(x < 5)"}


def grouped(infectious="I", ages=AGES):
    return wc.Model(
        {"S[age]": "-new", "I[age]": "D*laplace(I) + new - gamma*I", "W": "sum(I) - W"},
        groups={"age": ages},
        params={"C": C, "gamma": GAMMA, "D": D, "N": N, "lag": LAG},
        define={"new": f"S*(C @ {infectious})"},
        rest={"S": "N"},
    )


def written_out(infectious="I{k}"):
    seen = [infectious.format(k=k, lag=LAG[k]) for k in range(3)]
    new = [f"S{j}*({' + '.join(f'{C[j, k]}*{seen[k]}' for k in range(3))})" for j in range(3)]
    equations = {f"S{j}": f"-{new[j]}" for j in range(3)}
    equations |= {f"I{j}": f"{D[j]}*laplace(I{j}) + {new[j]} - {GAMMA[j]}*I{j}" for j in range(3)}
    return wc.Model(equations | {"W": "I0 + I1 + I2 - W"}, rest={f"S{j}": N[j] for j in range(3)})


@pytest.fixture(scope="module")
def run():
    return wc.simulate(grouped(), LINE, SEED, 20, save=5, arrival={"I": 0.01, "I[0]": 0.002})


@pytest.mark.parametrize("grid", GRIDS)
def test_a_run_with_a_lag_for_each_member_is_that_of_the_model_written_out(grid):
    settings = {"t_end": 1.5, "dt": 0.01, "method": "rk4", "save": 3}
    ours = wc.simulate(grouped("delay(I, lag)"), GRIDS[grid], SEED, **settings)
    seed = {f"I{k}": f"0.1*{N[k]}*(x < 5)" for k in range(3)}
    theirs = wc.simulate(written_out("delay(I{k}, {lag})"), GRIDS[grid], seed, **settings)
    for name in "SI":
        expected = np.stack([theirs[f"{name}{k}"] for k in range(3)], axis=1)
        np.testing.assert_allclose(ours[name], expected, 0, 1e-12)
        np.testing.assert_allclose(ours.total(name), sum(theirs.total(f"{name}{k}") for k in range(3)))
    np.testing.assert_allclose(ours["W"], theirs["W"], 0, 1e-12)


def test_r0_and_speeds_are_those_of_the_model_written_out():
    model, plain = grouped(), written_out()
    assert model.r0() == pytest.approx(max(abs(np.linalg.eigvals(N[:, None] * C / GAMMA))), 1e-12)
    assert model.well_mixed().replace(gamma=2 * GAMMA).r0() == pytest.approx(plain.r0() / 2, 1e-12)
    for method in ("linear", "shooting"):
        assert wc.wave_speed(model, method=method).speed == pytest.approx(
            wc.wave_speed(plain, method=method).speed, 1e-9
        )
    for field in ("I", "S", "I[-1]"):
        assert (
            wc.wave_speed(model, method="linear", field=field).speed
            == wc.wave_speed(model, method="linear").speed
        )


def test_a_group_of_strains_has_the_front_of_its_fastest():
    model = wc.Model({"u[strain]": "laplace(u) + r*u*(1 - u)"}, groups={"strain": 3}, params={"r": [1, 4, 2]})
    speeds = [wc.wave_speed(model, method="linear", field=name).speed for name in ("u", "u[0]")]
    assert speeds == pytest.approx([4, 2])
    slopes = wc.sensitivity(model, field="u")
    assert list(slopes) == ["r[0]", "r[1]", "r[2]"] and slopes["r"] == pytest.approx([0, 0.5, 0], abs=1e-6)


def test_calibration_changes_an_entry_or_scales_the_whole():
    model = wc.Model({"u[g]": "laplace(u) + r*u*(1 - u)"}, groups={"g": ["a"]}, params={"r": [4]})
    for name in ("r[a]", "r"):
        assert wc.calibrate(model, name, 6).params["r"] == pytest.approx([9])


def test_sweeps_take_entries_and_whole_arrays(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    values = {"gamma": np.array([GAMMA, 2 * GAMMA]), "C[1, 2]": [0, 3]}
    with ThreadPoolExecutor(1) as pool:
        found = wc.sweep(wc.Model.r0, grouped(), values, executor=pool, out=tmp_path / "sweep.nc")["value"]
    r0 = [max(abs(np.linalg.eigvals(N[:, None] * np.where(C, C, entry) / GAMMA))) for entry in (0, 3)]
    np.testing.assert_allclose(found, np.outer([1, 0.5], r0))


def test_results_are_read_whole_or_by_member(run):
    assert run["I"].shape == run["new"].shape == (5, 3, 120)
    assert np.array_equal(run["I[-1]"], run["I"][:, 2]) and np.array_equal(run["I[0–14]"], run["I[0]"])
    assert np.array_equal(run["I[::-1]"], run["I"][:, ::-1])
    np.testing.assert_allclose(run["new"], run["S"] * (C @ run["I"]), 1e-14)
    assert "I[1]" in run and "I[3]" not in run and "S[age], I[age], W" in repr(run)
    with pytest.raises(wc.ModelError, match="from 0 to 2"):
        run.total("I[3]")


def test_a_front_or_an_arrival_is_that_of_the_sum(run):
    total, x = run["I"][-1].sum(axis=0), run.x
    ahead = slice(total.argmax(), None)
    assert run.front("I").x[-1] == pytest.approx(np.interp(-total.max() / 2, -total[ahead], x[ahead]), 1e-9)
    assert len(run.front("I").t) > 5 * len(run.t)
    edge = run.front("I", level=0.01).x[-1]
    assert np.array_equal(np.isfinite(run.arrival("I")), x < edge)
    assert run.arrival("I[0–14]", at=20) == run.arrival("I[0]", at=20) != run.arrival("I", at=20)


def test_a_window_follows_the_sum_though_the_first_member_is_absent():
    model = wc.Model({"u[g]": "laplace(u) + r*u*(1 - u)"}, groups={"g": 2}, params={"r": [0.5, 1]})
    run = wc.simulate(model, wc.Grid(0, 100, dx=0.25), {"u[1]": "x < 5"}, 60, follow="u", save=4)
    measured = run.speed("u")
    assert run.offset[-1] > 80 and abs(measured.speed - 2) < measured.error < 0.05


@pytest.mark.parametrize("grid", [wc.Grid(0, 4, n=4), wc.Grid2D((0, 4), (0, 2), dx=1)], ids=["line", "map"])
def test_a_state_is_given_for_a_group_or_a_member(grid):
    def start(value, **more):
        return wc.Simulation(grouped(ages=["a", "b", "c"]), grid, {"I": value, **more})["I"]

    shape = (3, *grid._shape)
    x, each = np.broadcast_to(grid.x, shape), N.reshape(3, *[1] * len(grid._shape))
    for value, expected in [
        (0.5, 0.5),
        (N, each),
        (each, each),
        ("N", each),
        ({"c": 0.3, "b": 0.5, "a": "N[0]"}, each),
        ("x", x),
        (x[0], x),
        (x * each, x * each),
        (["0.2*x", lambda x, *_: 0.5 * x, 0.3 * x[0]], x * each),
        (lambda x, *_: np.multiply.outer(N, x), x * each),
    ]:
        np.testing.assert_allclose(start(value), np.broadcast_to(expected, shape))
    assert start(1, **{"I[b]": 2}).reshape(3, -1)[:, 0].tolist() == [1, 2, 1]
    with pytest.raises(wc.ModelError, match="there are 3 members"):
        start([1, 2, 3, 4, 5])


def test_values_that_fit_both_the_members_and_the_nodes_are_refused():
    with pytest.raises(wc.ModelError, match="one for each member or one for each node"):
        wc.Simulation(grouped(), wc.Grid(0, 3, n=3), {"I": N})


def test_a_simulation_is_changed_and_resumed(tmp_path):
    sim = wc.Simulation(grouped("delay(I, lag)"), LINE, SEED, history={"I": "0.1*N*(x < 5)*exp(t)"})
    sim.advance(1)
    sim.set_params(**{"C[1,2]": 2, "gamma": GAMMA / 2})
    sim.set_state(S="0.9*N", **{"I[0]": 0})
    assert (
        np.array_equal(sim["S"], sim.state[:3])
        and sim["S"][:, 0] == pytest.approx(0.9 * N)
        and not sim["I[0]"].any()
    )
    sim.checkpoint(tmp_path / "saved.npz")
    again = wc.Simulation.resume(tmp_path / "saved.npz")
    for each in (sim, again):
        each.advance(2)
    assert np.array_equal(sim.state, again.state) and again.model.params["C"][1, 2] == 2


@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_files_hold_the_group_as_a_labelled_dimension(run, name, tmp_path):
    run.save(tmp_path / name)
    stored = pickle.loads(pickle.dumps(wc.load_solution(tmp_path / name)))
    assert stored.model == run.model and np.array_equal(stored.front("I").x, run.front("I").x, equal_nan=True)
    engine = "zarr" if "zarr" in name else "h5netcdf"
    with xr.open_dataset(tmp_path / name, engine=engine) as opened:
        for data in (run.to_xarray(), stored.to_xarray(), opened):
            assert data["I"].dims == ("t", "age", "x") and data["age"].values.tolist() == AGES
            assert np.array_equal(data["I"].sel(age="=65+"), run["I[2]"])
            assert np.array_equal(data["S"].isel(t=[1, 3], age=1, x=4), run["S"][[1, 3], 1, 4])


def test_a_map_streams_its_members(tmp_path):
    seed = {"I": "0.1*N*exp(-x^2/16)"}
    run = wc.simulate(grouped(ages=3), GRIDS["map"], seed, 0.2, save=2, out=tmp_path / "map.zarr", check=True)
    data = xr.open_zarr(tmp_path / "map.zarr", chunks=None)
    assert data["I"].dims == ("t", "age", "y", "x") and data["I"].equals(run.to_xarray()["I"])
    assert np.array_equal(data["I"].fillna(0), run["I"])
    assert run.errors["I"] == max(run.errors[f"I[{k}]"] for k in range(3)) > 0


def test_a_wave_and_an_equilibrium_regroup():
    model = wc.Model(
        {"u[g]": "laplace(u) + (M @ u)*(K - u) - u"},
        groups={"g": ["a", "b"]},
        params={"M": [[1, 1], [1, 1]], "K": [1, 2]},
    )
    _, endemic = model.equilibria()
    assert endemic["u"] == pytest.approx([2 / 3, 4 / 3]) and endemic["u[1]"] == endemic["u[b]"]
    assert repr(endemic) == "Equilibrium(u=[0.6666667, 1.333333]; stable)"
    assert model.replace(rest=endemic).replace(K=[2, 2]).rest["u"] == pytest.approx([1.5, 1.5])
    wave = wc.wave_profile(model)
    assert wave["u"].shape == (2, len(wave.z)) and wave.behind["u"] == pytest.approx(endemic["u"])
    assert np.array_equal(wave.to_xarray()["u"].sel(g="b"), wave["u[1]"])
    assert np.allclose(wave.plot("profiles").axes[0].lines[0].get_ydata().max(), 2, 0.01)


def test_pictures_show_sums_and_keep_labels_as_text(run):
    lines = run.plot("profiles").axes[0].lines
    assert [line.get_label() for line in lines] == ["sum(S)", "sum(I)", "W"]
    assert lines[1].get_ydata().max() == run["I"][-1].sum(axis=0).max()
    figure = run.plot(field="I[1]")
    figure.canvas.draw()
    assert any(run.model.fields[4] in ax.get_title("left") for ax in figure.axes)


def test_walls_and_events_act_on_each_member():
    events = [{"at": [20], "set": {"u": "M @ u", "u[0]": "5"}}]
    model = wc.Model(
        {"u[g]": "laplace(u)"}, groups={"g": 2}, params={"M": [[0, 1], [3, 0]], "a": [3, 4]}, events=events
    )
    grid = wc.Grid(0, 1, n=4, boundary=({"u": [1, 2]}, {"u": "a", "u[1]": {"flux": 0}}))
    before, after = wc.simulate(model, grid, {"u": 0}, save=[19, 20])["u"]
    np.testing.assert_allclose(before, [1 + 2 * grid.x, np.full(4, 2)], 1e-4)
    np.testing.assert_allclose(after, [np.full(4, 5), 3 + 6 * grid.x], 1e-4)


def test_many_fields_in_short_chunks_step_as_numpy_does():
    random, n = np.random.default_rng(1), 1200
    M, start = random.uniform(0, 1, 40), random.uniform(0.8, 1, (40, n))
    model = wc.Model({"u[g]": "laplace(u) + M*(1 - u)*u[::-1]"}, groups={"g": 40}, params={"M": M})
    sim = wc.Simulation(
        model, wc.Grid(0, n / 8, n=n, boundary="periodic"), {"u": start}, method="rk4", dt=0.002, threads=2
    )
    sim.step(1)

    def change(u):
        return 0.002 * (64 * (np.roll(u, 1, 1) - 2 * u + np.roll(u, -1, 1)) + M[:, None] * (1 - u) * u[::-1])

    a = change(start)
    b = change(start + a / 2)
    c = change(start + b / 2)
    np.testing.assert_allclose(sim["u"], start + (a + 2 * b + 2 * c + change(start + c)) / 6, 0, 1e-14)


@pytest.mark.parametrize("first", [0.8, 0.99, 1.01])
@pytest.mark.parametrize("crowding", ["1", "exp(-sum(u))"])
def test_the_first_age_of_a_leslie_model_may_breed(first, crowding):
    model = wc.Model(
        {"u[age]": f"[conv(J, f @ u), s*u[:-1]]*{crowding}"},
        groups={"age": 3},
        params={"f": [first, 2, 3], "s": [0.5, 0.4]},
        kernels={"J": wc.kernels.Gaussian(1)},
        time="discrete",
    )
    assert model.r0() == pytest.approx(first + 0.5 * 2 + 0.5 * 0.4 * 3)


def test_members_with_times_of_their_own_may_not_read_each_other():
    ageing = {"every": "T", "set": {"S": "[1, S[0], S[1] + S[2]]"}}
    with pytest.raises(wc.ModelError, match=r"S.1. reads S.0.*one time"):
        wc.Model({"S[age]": "0"}, groups={"age": 3}, params={"T": [1, 1, 1]}, events=[ageing])
