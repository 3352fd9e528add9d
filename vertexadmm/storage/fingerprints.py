"""What ties a checkpoint to its run. Later releases must compute the same digests.

None depends on the partition, the workers, the machine or the version of Python.
"""

import importlib.metadata
import inspect
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..engine.layout import Layout, parameter_value
from ..engine.runtime.progress import Snapshot
from ..fields import Parameter
from ..program import Program
from .digests import code_as_text, digest, is_constant
from .stored_names import StoredNames
from .user_code import UserCode


class Identity(NamedTuple):
    """What a checkpoint says of its run."""

    #: Digests of the program, the input and the options.
    fingerprint: dict[str, bytes]
    #: A digest for each option, so that a refusal can name it and a migration can pick.
    options: dict[str, bytes]
    #: The class's name, after "vertexadmm." if it is built in.
    program: str
    release: str
    #: Whether the run starts from another's state.
    continues: bool
    #: A digest for each function of the user's, and for each value that those read.
    code: dict[str, bytes]
    #: The same run as format 1 describes it, if a checkpoint of that format is being resumed.
    format_1: "Identity | None" = None

    def as_in(self, header: Mapping[str, Any]) -> "Identity":
        """The identity to compare with this checkpoint's."""
        return self.format_1 if header["version"] == 1 and self.format_1 else self


def first_values_key(field: str) -> str:
    return f"first values of {field}"


def identify(
    program: Program,
    layout: Layout,
    graph: bytes,
    sources: Iterable[Any] | None,
    start: Snapshot | None,
    seed: int,
    user_code: UserCode | None,
) -> Identity:
    """Without `user_code`, the identity that format 1 gives the run."""
    stored = StoredNames(type(program))
    steps = [step for step in layout.steps if step not in layout.initial]
    state_names = [name for name in layout.state_names if name not in stored.added_fields]
    shapes = [
        (
            stored(s.owner.__name__),
            s.side,
            s.gathers,
            s.scatters,
            s.combine,
            s.visits_all,
            s.owner.empty,
        )
        for s in steps
    ]
    fields = {
        stored(name): (place.space, place.dtype, place.shape, place.is_list, place.combine)
        for name, place in layout.places.items()
        if name in state_names
    }
    methods = [method for step in layout.steps for method in step.methods.values()]
    functions = [type(program).between, *methods]
    parameters = {
        name: [parameter_value(program, step, name) for step in steps]
        for name, held in layout.parameters.items()
        # A plain array counts as the attribute that it is.
        if isinstance(held, type) or isinstance(getattr(type(program), name, None), Parameter)
    }
    kind = type(program)
    on_class = {name: inspect.getattr_static(kind, name) for name in dir(kind) if name[:2] != "__"}
    constants = {n: v for n, v in on_class.items() if is_constant(v) and not hasattr(Program, n)}
    if isinstance(constants.get("refuses"), tuple):  # it decides only whether a run may start
        del constants["refuses"]
    if any(step.priority for step in steps):  # any order can go on from any other
        constants.pop("priority", None)
    own = stored.to_stored(constants | vars(program) | parameters)
    first_values = own.pop("_first_values")
    own |= {first_values_key(stored(name)): values for name, values in first_values.items()}
    own["the fields' initial values"] = {
        stored(name): layout.fields[name].initial for name in state_names
    }
    own["the sources"] = None if sources is None else sorted(set(map(str, sources)))
    own |= {"the seed": seed} if seed else {}
    own["the state to start from"] = start and start._replace(fields=stored.to_stored(start.fields))
    if user_code:
        options = {name: user_code.digest(own[name]) for name in sorted(own)}
        code, text = user_code.follow(functions, [kind, *(step.owner for step in steps)]), []
    else:
        options = {name: digest(value) for name, value in own.items()}
        code, text = {}, code_as_text(functions)
    cycle = [stored(step.owner.__name__) for step in layout.cycle]
    fingerprint = {
        "program": digest(shapes, cycle, fields, text),
        "input": graph,
        "options": digest(options),
    }
    name = (
        "vertexadmm." if kind.__module__.partition(".")[0] == "vertexadmm" else ""
    ) + kind.__name__
    release = importlib.metadata.version("vertexadmm")
    return Identity(fingerprint, options, name, release, start is not None, code)
