import wavecore as wc

ORDERS = {"euler": 1, "sbdf2": 2, "ssprk3": 3, "rk4": 4, "imex": 4, "stiff": 4, "rk45": 5}
POINT = wc.Grid(0, 1, n=1)


def final(model, grid, initial, t_end, **settings):
    simulation = wc.Simulation(model, grid, initial, **settings)
    simulation.advance(t_end)
    return simulation.state
