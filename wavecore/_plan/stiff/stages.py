"""The parts of a step that solve with a Jacobian: the stages of "stiff", and implicit diffusion on a disc."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, T, const, node
from wavecore._grid import Domain
from wavecore._plan.equations import Equations
from wavecore._plan.stages import STEP, Applied, Rows, Stages, Target, _earliest, is_stored
from wavecore._plan.stiff import table
from wavecore._plan.stiff.jacobian import left_out
from wavecore._plan.stiff.matrix import Matrix
from wavecore._space.walls.conditions import is_affine

# Rates are differenced in t over this share of the step, which balances truncation against rounding.
_INSTANT = 2.0**-12
_NEWTON_STEPS = 3  # for a nonlinear inflow. They start from the state, and each squares the error


class SolvingStages(Stages):
    def __init__(self, equations: Equations, dt: float | None, grid: Domain) -> None:
        super().__init__(equations, dt, grid)
        self._grid = grid
        self.hidden_rows = 0  # that the core holds for the solves, beside those of the plan
        self._factorised: dict[Node, Rows] = {}

    @cached_property
    def _stepped(self) -> Rows:
        """The rates, with each renewal written out, since it follows the other fields at once."""
        formulas: dict[Node, Node] = {}

        def is_past(current: Node) -> bool:
            return current.op == "lookup"

        def rule(current: Node, args: Rows) -> Node:
            return formulas.get(current) or (current if is_past(current) else graph.rebuild(current, args))

        rates = list(self._explicit)
        for row in self.equations.renewals.rows():
            (formulas[graph.field(self.equations.fields[row])],) = graph.fold([rates[row]], rule, is_past)
            rates[row] = ZERO
        return graph.fold(rates, rule, is_past) if formulas else rates

    def _at(self, roots: Sequence[Node], state: Rows, known: Mapping[Node, Node] = {}) -> Rows:
        """At the time at which the step starts."""
        return self._evaluate(roots, state, T, extrapolates=True, known=known)

    def rosenbrock(self, bank: int) -> tuple[Rows, Rows, Rows]:
        """All that a step computes, the state that it writes to `bank`, and the state of lower order."""
        matrix, state, length = (
            Matrix(self._stepped, self.equations, self._grid),
            self.bank(0),
            table.GAMMA * STEP,
        )
        self.hidden_rows = matrix.rows + len(table.stages()) * len(state)
        values, rates = self._at(list(matrix.terms), state), self.rates(state, T)
        changes = self._changes_in_time(state, rates)
        level = _earliest([*values, *rates, *changes])
        computed = self._factorise(matrix, values, length, level)
        changes = _kept(changes, level)
        if explicit := left_out(self._stepped):
            rates = self.keep(rates, level=level)
            computed += (ahead := self._solved(matrix, rates, level, (length, ONE)))
            changes = list(map(derive.plus, changes, self._changes_towards(ahead, explicit, rates)))
            changes = _kept(changes, level := max(level + 1, _earliest(changes)))
        for stage in table.stages():
            if stage.earlier:
                rates, level = self.rates(state, T + STEP * stage.time), level + 1
            if stage.drift:
                rates = [
                    derive.plus(f, derive.times(const(stage.drift), g))
                    for f, g in zip(rates, changes, strict=True)
                ]
            level = max(level, _earliest(rates))
            weights = (*map(const, stage.earlier), length, *map(const, stage.onward))
            is_last = stage is table.stages()[-1]
            before, state = state, self._solved(matrix, rates, level, weights, bank if is_last else None)
            computed += state
        return computed + self._survey(matrix, state), state, before

    def _survey(self, matrix: Matrix, ends: Rows) -> Rows:
        """Finds the modes that grow at the step's end, so that no step passes over their onset."""
        terms = matrix.frozen_terms()
        values = self._evaluate(list(terms), ends, T + STEP, extrapolates=True)
        level, operands = _earliest([*values, *ends]), []
        for value, own in zip(values or [ONE], terms.values() or [[]], strict=True):
            scalars = tuple(each for scale, *position in own for each in (scale, *map(const, position)))
            applied = Applied(level + 1, None, "stiff_modes", scalars, ())
            operands.append(node("grid operator", node("keep", value, value=Target(level)), value=applied))
        return operands

    def _changes_in_time(self, state: Rows, rates: Rows) -> Rows:
        """The step times each rate's derivative by t. Delays, tables and walls have none in closed form."""
        near = self.rates(state, T + STEP * _INSTANT)
        far = near if near == rates else self.rates(state, T + STEP * (2 * _INSTANT))
        return [
            ZERO if a is b else _lesser(node("difference", b, a), node("difference", c, b)) * (1 / _INSTANT)
            for a, b, c in zip(rates, near, far, strict=True)
        ]

    def _changes_towards(self, ahead: Rows, explicit: Mapping[Node, Node], rates: Rows) -> Rows:
        """What `explicit` nodes add to each rate in a step, from a state that is GAMMA of a step ahead.

        They then count as terms in t. Otherwise a fast rate that follows one would misjudge its own lag,
        and the error would keep the step as short as that lag.
        """
        state, parts = self.bank(0), list(explicit.values())
        moved = self._at([*explicit, *parts], ahead)
        known = {
            each: value if part is ZERO else value - node("difference", new, old)
            for (each, part), value, new, old in zip(
                explicit.items(), moved, moved[len(parts) :], self._at(parts, state), strict=False
            )
        }
        return [
            ZERO if new is old.args[0] else node("difference", new, old) * (1 / table.GAMMA)
            for new, old in zip(self._at(self._stepped, state, known), rates, strict=True)
        ]

    def _factorise(self, matrix: Matrix, values: Rows, length: Node, level: int) -> Rows:
        """Factorises 1 - length * the matrix, whose rows of values are these."""
        operands = []
        for value, terms in zip(values or [ONE], matrix.terms.values() or [[]], strict=True):
            scalars = [length * matrix.link]
            for scale, *position in terms:
                scalars += [derive.times(-length, scale), *map(const, position)]
            applied = Applied(level + 1, None, "stiff_factorise", tuple(scalars), ())
            operands.append(node("grid operator", node("keep", value, value=Target(level)), value=applied))
        return operands

    def _solved(
        self,
        matrix: Matrix,
        sources: Rows,
        level: int,
        weights: Sequence[Node] = (),
        bank: int | None = None,
        after: Sequence[Node] = (),
    ) -> Rows:
        """The operators `after` which it runs become further operands, so that the plan holds them."""
        solved = []
        for k, (source, rest) in enumerate(zip(sources, self.equations.rest, strict=True)):
            scalars = (const(k), const(matrix.unknowns[k]), *weights)
            resting = (rest if rest.op == "const" else ZERO) if self._grid._is_map else None
            applied = Applied(level + 1, self._row(bank, k), "stiff_solve", scalars, (), resting)
            solved.append(
                node("grid operator", node("keep", source, value=Target(level)), *after, value=applied)
            )
        return solved

    @cached_property
    def _diffusion_rates(self) -> Rows:
        inside = map(derive.times, self.equations.diffusivities, self.equations.laplacians)
        return list(map(derive.plus, inside, self.equations.inflows))

    @cached_property
    def _diffusion_matrix(self) -> Matrix:
        return Matrix(self._diffusion_rates, self.equations, self._grid)

    def solve(self, sources: Rows, step: Node, time: Node, bank: int | None = None) -> Rows:
        """On unequal cells it solves for the change, so that a uniform field keeps its bits."""
        if self._grid._is_straight or all(each is ZERO for each in self.equations.diffusivities):
            return super().solve(sources, step, time, bank)
        matrix = self._diffusion_matrix
        sources = sources if all(map(is_stored, sources)) else self.keep(sources)
        self.hidden_rows = matrix.rows + len(sources)
        fields = set(map(graph.field, self.equations.fields))
        if all(is_affine(each, fields) for each in self.equations.inflows):
            return self._improved(sources, sources, step, time, bank)
        trial = self.bank(0)
        for _ in range(_NEWTON_STEPS - 1):
            trial = self._improved(trial, sources, step, time, None)
        return self._improved(trial, sources, step, time, bank)

    def _improved(self, trial: Rows, sources: Rows, step: Node, time: Node, bank: int | None) -> Rows:
        """One step of Newton's method towards the solution. Only a wall's inflow can make the matrix vary."""
        matrix, rates = self._diffusion_matrix, self._diffusion_rates
        if step not in self._factorised or any(each.ops & {"t", "field"} for each in _entries(matrix)):
            values = self._evaluate(list(matrix.terms), trial, time)
            level = _earliest([*values, *sources, *trial])
            self._factorised[step] = self._factorise(matrix, values, step, level)
        factors = self._factorised[step]
        changes = [
            derive.plus(derive.times(step, rate), derive.minus(source, u))
            for rate, source, u in zip(self._evaluate(rates, trial, time), sources, trial, strict=True)
        ]
        changes = self._solved(matrix, changes, _earliest([*changes, *factors]), after=factors)
        parts = zip(changes, trial, sources, rates, strict=True)
        return self.keep(
            [s if rate is ZERO else node("onto", change, u) for change, u, s, rate in parts], bank
        )


def _entries(matrix: Matrix) -> Rows:
    return [*matrix.terms, *(scale for terms in matrix.terms.values() for scale, *_ in terms)]


def _kept(values: Rows, level: int) -> Rows:
    return [each if each is ZERO else node("keep", each, value=Target(level)) for each in values]


def _lesser(a: Node, b: Node) -> Node:
    """Whichever is nearer 0, or 0 if their signs differ. So a jump in only one of them is no slope."""
    return node("max", node("min", a, b), node("min", node("max", a, b), ZERO))
