"""Refuses a run that would not fit in memory, before it takes any."""

from wavecore._errors import ModelError
from wavecore._grid import Domain
from wavecore._memory import available, readable
from wavecore._plan.layout import Plan

MODEST = 2**26  # a run with fewer bytes than this is not checked, since any machine has them


def fewer_nodes(grid: Domain) -> str:
    return "a larger dx, or a " + ("smaller map" if grid._is_map else "shorter domain with follow=")


def room_for_history(plan: Plan, grid: Domain, threads: int, records: float, reserve: float) -> float:
    """The bytes that history may grow to."""
    rows = 8.0 * plan.n * (len(plan.banks) * plan.fields + plan.work_rows + plan.hidden_rows)
    # A halo that is longer than a chunk is held once for each field, and a shorter one by each thread.
    halos = sum(plan.n + 2 * each.reach for each in plan.convolvers if 2 * each.reach > plan.chunk)
    stretch = plan.chunk + 2 * min(plan.reach, 2 * plan.chunk)
    scratch = 8.0 * (2 * plan.fields * halos + threads * (plan.locals + 2 * len(plan.convolvers)) * stretch)
    if plan.plane:
        # A pyramid's levels are each a quarter of the one below. Rows of data are made, and then copied in.
        scratch += 8.0 * plan.n * (plan.fields * bool(plan.plane.convolvers) / 2 + len(plan.given_rows))
    history = 8.0 * (plan.n + 50) * records
    if not plan.stores and rows + scratch + reserve < MODEST:
        return 0.0
    free = available()
    if rows + scratch + reserve > free:
        raise ModelError(
            f"This run needs {readable(rows + scratch)} of memory for its {grid._size_in_words} and "
            f"{readable(reserve)} for its frames, but {readable(free)} is free. Use fewer nodes "
            f"({fewer_nodes(grid)}), save fewer frames, or stream them to disk with out=."
        )
    room = 0.95 * (free - rows - scratch - reserve)
    if history > room:
        raise ModelError(
            f"The history of the delays needs {readable(history)} of memory ({records:,.0f} records of "
            f"{grid._size_in_words}), but {readable(room)} is free. Use a longer dt (an IMEX method allows "
            f"one), a larger rtol, fewer nodes ({fewer_nodes(grid)}), or a shorter delay."
        )
    return room
