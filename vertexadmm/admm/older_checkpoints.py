"""Go on from a checkpoint of release 0.1.0, whose subproblems were single terms.

Its values, slopes and penalties are carried over to today's graph. It is recognised by digests of
the terms that it ran on: those given, or else those left after merging linked variables.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..native.kernel import kernel
from ..runner.request import Settings, for_several_runs
from .presolve.coarsen import values_of
from .presolve.links import find_links
from .presolve.multipliers import TermState
from .problem import HingeProblem
from .terms import EQUALITY, KINDS, HingeTerms, cancelled_sum

_FIELDS = ("kind", "weight", "constant", "coefficient")


class _Ran(NamedTuple):
    terms: HingeTerms
    #: The given terms that these are, and the literal of each given variable.
    origins: Array
    literals: Array
    variables: int


def taken_over(
    terms: HingeTerms, start: Array, settings: Settings
) -> tuple[Array, TermState | None, Settings]:
    """The first values, the terms' state if a checkpoint has it, and the settings to run with."""
    checkpoints: Any = (settings := for_several_runs(settings)).get("checkpoint")
    header = checkpoints and checkpoints._to_resume(bool(settings.get("resume")))
    if not header or "first values of weight" not in header["options"]:
        return start, None, settings
    ran = next((ran for ran in _candidates(terms, len(start)) if _is_of(header, ran)), None)
    if ran is None:  # the run refuses it
        return start, None, settings
    fields = checkpoints._take_over({"slope": 0, "doublings": 0, "value": 1})
    state = TermState(np.zeros(len(terms.kinds)), np.ones(len(terms.kinds)))
    state.slopes[ran.origins] = fields["slope"]
    state.tunings[ran.origins] = 2.0 ** fields["doublings"].clip(-3, 3)
    return values_of(ran.literals, fields["value"]), state, settings


def _is_of(header: Mapping[str, Any], ran: _Ran) -> bool:
    from ..storage.digests import digest, graph_fingerprint
    from ..storage.fingerprints import first_values_key

    arrays = zip(_FIELDS, (*ran.terms[:3], ran.terms.coefficients), strict=True)
    return header["fingerprint"]["input"] == graph_fingerprint(
        ran.terms.graph(ran.variables)
    ) and all(header["options"].get(first_values_key(n)) == digest(a) for n, a in arrays)


def _candidates(terms: HingeTerms, variables: int) -> Iterator[_Ran]:
    yield _Ran(terms, np.arange(len(terms.kinds)), 2 * np.arange(variables), variables)

    links = find_links(terms, np.flatnonzero(terms.kinds == EQUALITY).astype(np.int32), variables)
    literals, merged = links.literals[terms.variables], HingeProblem(len(links.kept))
    constants, is_complement = terms.constants.copy(), (literals & 1).astype(float)
    _add_entries(terms.offsets, is_complement * terms.coefficients, constants)
    coefficients = terms.coefficients * (1 - 2 * is_complement)
    rewritten = terms._replace(
        constants=constants, variables=literals >> 1, coefficients=coefficients
    )
    names: list[Any] = list(KINDS)
    kept = [np.zeros(0, bool)]
    changes = np.flatnonzero(np.diff(terms.kinds.astype(int), prepend=-1, append=-1))
    for first, last in itertools.pairwise(changes.tolist()):
        run = rewritten.between(first, last)
        numbers = (run.variables, run.coefficients, run.constants)
        kept.append(
            merged.add_rows(names[run.kinds[0]], *numbers, weights=run.weights, offsets=run.offsets)
        )
    yield _Ran(
        merged.terms(), np.flatnonzero(np.concatenate(kept)), links.literals, len(links.kept)
    )


@kernel
def _add_entries(offsets: Array, entries: Array, constants: Array) -> None:
    for term in range(len(constants)):
        for entry in range(offsets[term], offsets[term + 1]):
            constants[term] = cancelled_sum(constants[term], entries[entry])
