"""What a run can report besides its fields: each member of a definition, and the sum over each group."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.groups import arrays
from wavecore._model.groups.layout import Groups


def with_definitions(
    groups: Groups, fields: Sequence[str], defined: Mapping[str, Node]
) -> tuple[Groups, dict[str, Node]]:
    """The groups with the definitions' axes, and the flat definitions.

    A name that has members stands for their sum. A matrix, or a part of a group, is left out.
    """
    vectors = {
        name: arrays.array([graph.field(fields[k]) for k in places], groups.axes[name])
        for name, places in groups.gathered(fields).items()
        if name in groups.axes
    }
    axes, flat = dict(groups.axes), {}
    for name, root in (vectors | dict(defined)).items():
        own = arrays.axes_of(root)
        if not own:
            flat[name] = root
        elif len(own) == 1 and len(fitting := groups.candidates(own[0])) == 1:
            axes[name] = (groups.axis(*fitting),)
            flat[name] = arrays.total(root, graph.node)
            if name in defined:
                flat |= zip(replace(groups, axes=axes).members(name), root.args, strict=True)
    return replace(groups, axes=axes), flat
