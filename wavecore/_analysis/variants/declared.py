"""Keeps a model's `new_infections` true to its equations through an edit."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.response import respond
from wavecore._analysis.terms import expand
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, tables
from wavecore._graph.graph import ZERO, Node
from wavecore._graph.text import to_text
from wavecore._model.renewal.fields import definitions
from wavecore._model.system import System


@dataclass(frozen=True)
class _Split:
    """How a field's entry in `new_infections` stands to its equation."""

    infections: Node  # the terms that look like infection: products that rise with the invader
    is_all: bool  # the entry equals them at rest
    is_part: bool  # each of the entry's terms is one of the equation's


def followed(old: System, new: System) -> dict[str, str]:
    """New entries for the fields whose entry held all their infections, and no longer does."""
    if (old.rates, old.new_infections) == (new.rates, new.new_infections):
        return {}
    texts = {}
    for name in (each for each in new.new_infections if each in old.new_infections):
        try:
            before, after = _split(old, name), _split(new, name)
        except ModelError:  # there is no R0 either
            return {}
        if after.is_all:
            continue
        if before.is_all and after.infections is not ZERO:
            texts[name] = to_text(tables.as_written([after.infections])[0])
        elif (before.is_all or before.is_part) and not after.is_part:
            warn(
                f"The entry for {name} in new_infections is no longer a part of its equation, so R0 would be "
                f"wrong. Give edit a new one, or remove it with new_infections={{{name!r}: None}}."
            )
    return texts


def _split(system: System, name: str) -> _Split:
    absent = [each for each, value in system.uniform_rest.items() if not value]
    rate = definitions(system).get(name, system.rates[system.fields.index(name)])
    terms = expand(rate, absent, False)
    roots = [each.node for each in (*terms, *expand(system.new_infections[name], absent, False))]
    # As entries of `new_infections`, the terms are taken to their limits just as the rates are.
    linear = Linearisation(replace(system, new_infections={str(k): root for k, root in enumerate(roots)}))
    response, _ = respond(
        linear.system, [*linear.system.new_infections.values()], linear.state, linear.approach
    )
    slopes = response.matrix(0.0, 0.0)[:, linear.state == 0]
    own, declared = slopes[: len(terms)], slopes[len(terms) :]
    gains = [k for k, term in enumerate(terms) if term.nonlinear and (own[k] > 0).any()]
    return _Split(
        reduce(derive.plus, (roots[k] for k in gains), ZERO),
        np.allclose(own[gains].sum(axis=0), declared.sum(axis=0), 1e-12, 0),
        all(any(np.allclose(row, other, 1e-12, 0) for other in own) for row in declared if row.any()),
    )
