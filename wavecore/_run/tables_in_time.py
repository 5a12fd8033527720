"""Warns of a run that outlasts the data in one of its tables."""

import numpy as np

from wavecore._errors import warn
from wavecore._graph import graph
from wavecore._model.functions import Table
from wavecore._model.system import System
from wavecore._space.transport import CONSTANT_OPS


def check_tables_last(system: System, end: float) -> None:
    """A table that ends on two equal values is meant to hold them. So is a habitat, which is read at x."""
    times = np.linspace(0, end, 1001)
    for call in graph.walk(system.rates):
        table = system.functions[call.value] if call.op == "call" else None
        if not isinstance(table, Table) or "t" not in call.ops or not call.ops <= CONSTANT_OPS | {"t"}:
            continue
        if call.value not in system.scope.arities:  # a part of a table that repeats, or holds its last step
            continue
        (read,) = system.evaluate(call.args, {graph.T: times})
        for edge, inner, sign in ((-1, -2, 1), (0, 1, -1)):
            # Monthly or daily values stand for a whole interval, so allow one more.
            beyond = sign * (read - table.x[edge]) > abs(table.x[edge] - table.x[inner])
            if beyond.any() and table.values[edge] != table.values[inner]:
                warn(
                    f"The table {call.value} covers {table.x[0]:g} to {table.x[-1]:g}, but at t = "
                    f"{times[beyond.argmax()]:.4g} the run is beyond that, where it holds its end value. "
                    "To repeat it, give the table a `period`. To hold that value on purpose, give it at two "
                    'points, or give kind="step" to hold each value until the next.'
                )
                return
