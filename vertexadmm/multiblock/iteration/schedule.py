"""Which move follows an iteration. Python and compiled code run these same functions.

Halpern's restarts follow Lu and Yang (2024). An epoch is the time between two restarts.
"""

from ...arrays import Array

#: The names of the schedule's numbers, and their places. `first` and `residual` are Halpern's
#: residuals at the start of its epoch and at the last check, and `best` is Anderson's least.
NAMES = ("iteration", "age", "first", "residual", "best", "best_at", "paused_until")
ITERATION, AGE, FIRST, RESIDUAL, BEST, BEST_AT, PAUSED_UNTIL = range(len(NAMES))
#: The moves. The first two are routine, and the others need Python.
BLEND, EXTRAPOLATE, UNDO, END_EPOCH, PAUSE, RESUME, RESTART = range(7)

# Halpern's iteration restarts when its residual has fallen to the first share; or to the second
# and then risen; or when the epoch has lasted the third share of the whole run.
_ENOUGH, _NECESSARY, _LONGEST = 0.2, 0.8, 0.2
_HALPERN_CHECK = 8
_SHORTEST_EPOCH = 10
# Anderson's epochs last this share of the run.
_ANDERSON_EPOCH = 0.4
# It pauses if its residual does not halve for this long, beyond its memory.
_PATIENCE = 50


def count_iteration(numbers: Array, depth: int, is_halpern: int) -> bool:
    """Return whether `choose_move` will need the residual. `depth` is Anderson's memory, or 0."""
    numbers[ITERATION] += 1
    numbers[AGE] += 1
    if depth and numbers[ITERATION] >= numbers[PAUSED_UNTIL]:
        return True
    return bool(is_halpern and (numbers[AGE] == 1 or numbers[AGE] % _HALPERN_CHECK == 0))


def choose_move(numbers: Array, depth: int, is_halpern: int, residual: float, worst: float) -> int:
    """A residual above `worst` undoes Anderson's last extrapolation.

    `worst` is -1 if the last step was not an extrapolation.
    """
    iteration, age = numbers[ITERATION], numbers[AGE]
    if depth and iteration == numbers[PAUSED_UNTIL]:
        return RESUME
    if depth and iteration > numbers[PAUSED_UNTIL]:
        if worst >= 0 and not residual <= worst:
            return UNDO
        if residual < numbers[BEST] / 2:
            numbers[BEST], numbers[BEST_AT] = residual, iteration
        elif iteration - numbers[BEST_AT] > _PATIENCE + depth:
            return PAUSE
        is_over = age >= max(_SHORTEST_EPOCH, _ANDERSON_EPOCH * iteration)
        return END_EPOCH if is_over else EXTRAPOLATE
    if not is_halpern:
        return RESTART if age >= max(_SHORTEST_EPOCH, _LONGEST * iteration) else BLEND
    if age == 1:
        numbers[FIRST] = numbers[RESIDUAL] = residual
    elif age % _HALPERN_CHECK == 0:
        has_peaked = numbers[RESIDUAL] < residual <= _NECESSARY * numbers[FIRST]
        numbers[RESIDUAL] = residual
        if residual <= _ENOUGH * numbers[FIRST] or has_peaked or age >= _LONGEST * iteration:
            return RESTART
    return BLEND


def anchor_share(numbers: Array, is_halpern: int) -> float:
    return 1 / (float(numbers[AGE]) + 1) if is_halpern else 0.0
