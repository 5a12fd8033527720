"""Each record in the table of operators, held against both discretisers. A new one is tested with no edit."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wavecore as wc
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.scales import scales
from wavecore._graph import derive, graph, operators
from wavecore._graph.tangent import Tangent
from wavecore._graph.text import to_text
from wavecore._run.speed import tail_on_grid
from wavecore._space import discrete, numpy_eval, transport
from wavecore._waves import stencils
from wavecore.kernels import Diffusing, GammaDelay, Laplace

ARGUMENTS = {"e": "u", "J": "J", "K": "K"}
KERNELS = {"J": Laplace((0.3, 0.5)), "K": Diffusing(GammaDelay(1, 2.5), 0.3)}
CALLS = {
    kind: f"{each.name}({', '.join(ARGUMENTS.get(slot, '0.75') for slot in each.slots)})"
    for kind, each in operators.OPERATORS.items()
    if each.typed and kind in stencils.RULES
}
MODES = [(-0.8, 0.6), (0.5, 0.9)]  # s and g of exp(s x + g t)
typed = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def system_of(rate):
    return wc.Model({"u": rate}, kernels=KERNELS)._system


def measured_symbol(system, dx, s, g):
    """What the discrete operators do to exp(s x + g t), far from the walls."""
    grid = wc.Grid(-100 * dx - 20, 100 * dx + 20, dx=dx)

    def state(t):
        return np.exp(s * grid.x + g * t)[None]

    values = numpy_eval.Evaluator(system, grid, state).undiscretised(system.rates[0], state(0), 0.0)
    return (values / state(0)[0])[grid.n // 2]


def test_each_discretiser_has_every_kind():
    assert discrete.RULES.keys() == operators.KINDS
    assert stencils.RULES.keys() == operators.KINDS - operators.OF_THE_PLANE - {"contacts", "integral"}


@typed
def test_an_operator_prints_as_it_is_typed(call):
    assert to_text(system_of(call).rates[0]) == call


@typed
@pytest.mark.parametrize(("s", "g"), MODES)
def test_the_grid_symbol_is_what_the_grid_does(call, s, g):
    system = system_of(call)
    (operator,) = system.operators
    # Carriers that diffuse while they wait are sampled Gaussians in a history, and differences in a chain.
    tolerance = 2e-3 if operator.diffusivity else 1e-7
    claimed = discrete.GridSymbols(0.25, abs(s))(operator, s, g)
    assert claimed == pytest.approx(measured_symbol(system, 0.25, s, g), rel=tolerance)


@typed
@pytest.mark.parametrize(("s", "g"), MODES)
def test_the_grid_tends_to_the_symbol(call, s, g):
    system = system_of(call)
    (operator,) = system.operators
    assert measured_symbol(system, 0.02, s, g) == pytest.approx(operator.symbol(s, g), rel=1e-4)


@pytest.mark.parametrize("kind", stencils.RULES)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wave_stencil_has_the_symbol(kind, sign):
    operator = (
        system_of(CALLS[kind]).operators[0]
        if kind in CALLS
        else system_of("u").bind(graph.node(kind, graph.ZERO))
    )
    spacing, speed, decay = 0.1, 1.3, 0.8
    stencil = stencils.RULES[kind](operator, stencils.Frame(spacing, sign, speed, decay, decay))(speed)
    tail = np.exp(-decay * spacing * np.arange(stencil.first, stencil.last + 1))
    assert stencil.weights @ tail == pytest.approx(operator.symbol(-sign * decay, speed * decay), rel=1e-7)


@typed
def test_the_traits_are_true(call):
    system = system_of(call)
    traits, grid = system.operators[0].traits, wc.Grid(0, 16, dx=0.25, boundary="periodic")

    def applied(row):
        return numpy_eval.Evaluator(system, grid, row[None]).undiscretised(system.rates[0], row[None], 0.0)

    assert applied(np.ones(grid.n)) == pytest.approx(float(traits.keeps_constants), abs=1e-8)
    assert traits.keeps_constants != bool(traits.order)
    assert (applied(np.eye(grid.n)[7]).min() >= 0) == traits.keeps_sign


@pytest.mark.parametrize("call", [CALLS[kind] for kind in sorted(operators.AVERAGES & CALLS.keys())])
def test_an_average_reads_the_value_beyond_a_wall_and_keeps_mass_at_a_closed_one(call):
    system, row = system_of(call), np.random.default_rng(0).uniform(1, 2, 64)

    def applied(boundary):
        grid = wc.Grid(0, 8, n=64, boundary=boundary)
        return numpy_eval.Evaluator(system, grid, row[None]).undiscretised(system.rates[0], row[None], 0.0)

    assert applied(0).min() >= 0
    assert applied(0).max() <= 2
    assert applied("noflux").sum() == pytest.approx(row.sum(), rel=1e-8)


@pytest.mark.parametrize(
    "rate",
    ["d_dx(d_dx(u))", "d_dx((2 + u)*d_dx(u))", "d_dx((1 + u)*(3 + d_dx(u)))", "d_dx(conv(J, d_dx(u)))"],
)
def test_the_symbol_of_a_flux_is_what_the_grid_does(rate):
    system, grid = system_of(rate), wc.Grid(-20, 20, dx=0.5)
    response = Linearisation(replace(system, rates=transport.normalised(system.rates))).response
    claimed = replace(response, symbol=discrete.GridSymbols(0.5, 0.4)).matrix(-0.4, 0.0)[0, 0]
    tail = 1e-9 * np.exp(-0.4 * grid.x)
    rates = numpy_eval.Evaluator(system, grid, None).undiscretised(system.rates[0], tail[None], 0.0)
    assert claimed == pytest.approx((rates / tail)[grid.n // 2], rel=1e-5)


@pytest.mark.parametrize("diffusion", ["laplace(u)", "d_dx(d_dx(u))", "d_dx((1 + u)*d_dx(u))"])
def test_a_tail_grows_as_on_the_grid_however_diffusion_is_spelled(diffusion):
    model, grid = wc.Model({"u": f"{diffusion} + u*(1 - u)"}), wc.Grid(30, 50, dx=0.5)
    middle = grid.n // 2
    assert (model.rhs(grid)(0, np.exp(-grid.x)) * np.exp(grid.x))[middle] == pytest.approx(2.0210, abs=1e-4)
    tail = tail_on_grid(scales(model._system), 1, grid.dx)
    row = np.exp(-tail.decay * grid.x)
    assert tail.speed * tail.decay == pytest.approx((model.rhs(grid)(0, row) / row)[middle], rel=1e-10)


def unknown_system():
    system = system_of("u")
    return replace(system, rates=(graph.node("unheard of", graph.field("u")) - graph.field("u"),))


@pytest.mark.parametrize(
    "reader",
    [
        lambda system: derive.uniform(system.rates),
        lambda system: derive.derivative(system.rates, graph.field("u")),
        lambda system: Tangent(system.rates, [graph.field("u")]),
        lambda system: Linearisation(system, {"u": 0.0}),
        lambda system: system.evaluate(system.rates, {graph.field("u"): 1.0}),
        lambda system: discrete.Discretiser(system, wc.Grid(0, 1, n=4))(system.rates),
        lambda system: discrete.on_uniform(system.rates[0], {graph.field("u"): graph.ZERO}),
        lambda system: numpy_eval.Evaluator(system, wc.Grid(0, 1, n=4))(system.rates, np.ones((1, 4)), 0.0),
    ],
)
def test_an_unknown_kind_is_an_error(reader):
    with pytest.raises(NotImplementedError, match="unheard of"):
        reader(unknown_system())


def test_few_files_name_an_operator():
    names = re.compile(f"""["']({"|".join(operators.KINDS)})["']""")
    naming = [
        path.name for path in Path(wc.__file__).parent.rglob("*.py") if names.search(path.read_text("utf-8"))
    ]
    assert "operators.py" in naming
    assert len(naming) <= 12, naming
