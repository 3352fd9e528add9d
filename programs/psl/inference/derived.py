"""Lower the targets that were derived from the rules to what the rules need of them.

An atom that no rule supports is optimal at any value, and the iteration may leave it anywhere.
Nobody asked for it, so it must not come out as true.
"""

import dataclasses

import numpy as np

from vertexadmm.admm import HingeTerms, Solution
from vertexadmm.extend import Array

_ROUNDING = 1e-12
# Raising atoms by just enough may go on without end. After these rounds they go all the way back.
_GENTLE_ROUNDS = 50


def lowered(solution: Solution, terms: HingeTerms, derived: Array) -> Solution:
    """The `derived` targets rise from 0 until no ground rule is more broken than in `solution`."""
    if not len(derived) or solution.status != "converged":
        return solution
    solved, values = solution.values, solution.values.copy()
    values[derived] = 0.0
    allowed, rounds = abs(terms.excesses(solved)), 0
    while True:
        excesses = terms.excesses(values)
        lack = abs(excesses) - allowed
        broken = terms.take(worse := np.flatnonzero(lack > _ROUNDING))
        owners = np.repeat(np.arange(len(worse)), np.diff(broken.offsets))
        room = (solved - values)[broken.variables]
        relief = np.maximum(-np.sign(excesses[worse])[owners] * broken.coefficients * room, 0.0)
        if not (helps := relief > 0).any():
            break
        shares = lack[worse][owners[helps]] / np.bincount(owners, relief)[owners[helps]]
        left = np.maximum(1 - shares, 0.0) * (rounds < _GENTLE_ROUNDS)
        raised = broken.variables[helps]
        np.maximum.at(values, raised, solved[raised] - left * room[helps])
        rounds += 1
    saved = float(terms.weights @ (terms.losses(solved) - terms.losses(values)))
    objective = max(solution.objective - saved, solution.lower_bound)
    report = solution.report | {"objective": objective}
    return dataclasses.replace(solution, _values={"value": values}, report=report)
