"""What is still of use in a checkpoint when a release has changed a built-in program's state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..formats.container import Stored
from .fingerprints import Identity, first_values_key
from .state_arrays import SPACE_NAMES, opened_part


class _Lasting(NamedTuple):
    #: The fields whose first values state the problem.
    problem: tuple[str, ...]
    #: The fields that a fresh run can start from, whatever the others held.
    answer: tuple[str, ...]


_LASTING = {
    "vertexadmm.ConsensusADMM": _Lasting(
        ("kind", "data", "coefficient", "shift", "own_kind", "own_data"), ("value", "slope")
    ),
    "vertexadmm.Clustering": _Lasting((), ("coefficient",)),
    "vertexadmm.Components": _Lasting((), ("component",)),
}
#: Programs whose code differs from what saved format 1, but whose state means the same. With each
#: are the parameters that it no longer has.
_RETIRED_PARAMETERS = {"vertexadmm.BreadthFirstSearch": ("level",)}


def as_saved(header: Mapping[str, Any], run: Identity) -> Identity:
    """The identity that the release which saved this index would give the run."""
    run = run.as_in(header)
    retired = _RETIRED_PARAMETERS.get(run.program)
    if retired is None or header["version"] != 1 or header["program"] != run.program:
        return run
    saved = header["fingerprint"]
    fingerprint = run.fingerprint | {"program": saved["program"]}
    options = run.options | {n: d for n, d in header["options"].items() if n in retired}
    if options == header["options"]:
        fingerprint["options"] = saved["options"]
    return run._replace(fingerprint=fingerprint, options=options)


def lasting_fields(header: Mapping[str, Any], run: Identity) -> tuple[str, ...]:
    """What to take from an index that other internals saved for this very problem; else nothing."""
    lasting = _LASTING.get(run.program)
    if lasting is None or run.continues or header["program"] != run.program:
        return ()
    saved, options = header["fingerprint"], header["options"]
    same_problem = saved["input"] == run.fingerprint["input"] and all(
        options.get(key) == run.options.get(key) for key in map(first_values_key, lasting.problem)
    )
    same_internals = (
        header["release"] == run.release
        and saved["program"] == run.fingerprint["program"]
        and options.keys() == run.options.keys()
    )
    return lasting.answer if same_problem and not same_internals else ()


def whole_fields(path: Path, sides: Mapping[str, int]) -> dict[str, Array]:
    """Vertex fields of a checkpoint, in the graph's order, for a program that must convert them."""
    pieces: dict[str, list[tuple[Array, Array]]] = {name: [] for name in sides}
    with Stored(path, "checkpoint") as index:
        for number in range(index.header["parts"]):
            with opened_part(index, number) as part:
                for name, side in sides.items():
                    numbers = part.array(f"numbers {SPACE_NAMES[side]}")
                    pieces[name].append((numbers, part.array(f"field {name}")))
    joined = {name: map(np.concatenate, zip(*own, strict=True)) for name, own in pieces.items()}
    return {name: values[np.argsort(numbers)] for name, (numbers, values) in joined.items()}
