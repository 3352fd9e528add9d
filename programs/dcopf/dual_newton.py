"""Newton's method on the dual of a QP with many bounded variables and a few dense rows.

The QP is to minimise `sum(u**2 / (2 * gives) + costs * u)` within bounds, subject to
`A @ u - softness * y == targets`, where y are the rows' multipliers. For a given y the best u is
`clip(z)`, with `z = -gives * (costs + y @ A)`. So the dual function is piecewise quadratic, its
slopes are the rows' misses, and its Hessian is `A diag(gives * is_free) A' + diag(softness)`.
A step costs the same however many variables are on their bounds.

The Hessian's Cholesky factor is upper triangular, and is stored by rows in a square array.
"""

import math

from vertexadmm.extend import Array, kernel, unsigned

#: The places in `counts`: the rows, those of them that are factored, and the steps still allowed.
ROWS, FACTORED, STEPS_LEFT = range(3)
SOLVED, OUT_OF_STEPS, DIVERGED = range(3)

_MET = 1e-10
# Beyond this a multiplier shows that the rows cannot all be met.
_HUGE = 1e7
# A row that depends on the others gets a pivot of this share, and so soon drives one of them out.
_LEAST_PIVOT = 1e-13
# A downdate that leaves less than this share of a pivot has lost too many digits.
_LEAST_REMAINDER = 1e-10
_LEAST_AGE = 20


@kernel
def ascend(
    counts: Array,
    matrix: Array,
    targets: Array,
    softness: Array,
    signs: Array,
    labels: Array,
    y: Array,
    gives: Array,
    costs: Array,
    lower: Array,
    upper: Array,
    u: Array,
    is_free: Array,
    factor: Array,
    row_work: Array,
    work: Array,
    candidates: Array,
) -> int:
    """Move y until the rows are met. A row whose y would leave its sign, if it has one, goes."""
    size, room = len(u), len(y)
    z, pulls = work[:size], work[size:]
    misses, way, column = row_work[:room], row_work[room : 2 * room], row_work[2 * room :]
    _combine(matrix, y, counts[ROWS], pulls)
    for j in range(size):
        z[j] = -gives[j] * (costs[j] + pulls[j])
        u[j] = min(max(z[j], lower[j]), upper[j])
    for i in range(counts[ROWS]):
        misses[i] = _dot(matrix[i * size :], u, size) - targets[i] - softness[i] * y[i]

    age = 0
    while True:
        rows, worst = counts[ROWS], 0.0
        for i in range(rows):
            worst = max(worst, abs(misses[i]) / (1 + abs(targets[i])))
            if not abs(y[i]) < _HUGE:
                return DIVERGED
        if worst <= _MET:
            return SOLVED
        if counts[STEPS_LEFT] <= 0:
            return OUT_OF_STEPS
        counts[STEPS_LEFT], age = counts[STEPS_LEFT] - 1, age + 1
        if age > _LEAST_AGE + rows // 4:  # errors in the updates may be what holds it up
            counts[FACTORED] = age = 0

        _refresh(counts, matrix, softness, gives, z, lower, upper, is_free, factor, column)
        _solve(factor, room, rows, misses, way)
        _combine(matrix, way, rows, pulls)
        slope, bend, longest, blocker = 0.0, 0.0, math.inf, -1
        for i in range(rows):
            slope, bend = slope + way[i] * misses[i], bend + softness[i] * way[i] ** 2
            if signs[i] * way[i] < 0 and -y[i] / way[i] < longest:
                longest, blocker = -y[i] / way[i], i
        length = _search(slope, bend, longest, z, pulls, gives, lower, upper, u, candidates)

        for i in range(rows):
            y[i] += length * way[i]
            misses[i] -= softness[i] * length * way[i]
        for j in range(size):
            z[j] -= length * gives[j] * pulls[j]
            moved = min(max(z[j], lower[j]), upper[j])
            if moved != u[j]:
                change, u[j] = moved - u[j], moved
                for i in range(rows):
                    misses[i] += matrix[unsigned(i * size + j)] * change
        if length == longest:
            _remove(factor, room, rows, blocker, column)
            for i in range(blocker, rows - 1):
                targets[i], softness[i], signs[i] = targets[i + 1], softness[i + 1], signs[i + 1]
                labels[i], y[i], misses[i] = labels[i + 1], y[i + 1], misses[i + 1]
            later, earlier = matrix[(blocker + 1) * size :], matrix[blocker * size :]
            for k in range((rows - 1 - blocker) * size):
                earlier[k] = later[k]
            counts[ROWS] = counts[FACTORED] = rows - 1


def _search(
    slope: float,
    bend: float,
    longest: float,
    z: Array,
    pulls: Array,
    gives: Array,
    lower: Array,
    upper: Array,
    u: Array,
    candidates: Array,
) -> float:
    """The length, up to `longest`, at which the dual function stops rising.

    Its slope is piecewise linear. The breakpoints are bisected, and a variable without one in the
    remaining interval is folded into `slope - bend * length`.
    """
    low, high, count = 0.0, longest, 0
    for j in range(len(z)):
        is_leaving = z[j] <= lower[j] if pulls[j] > 0 else z[j] >= upper[j]
        if pulls[j] != 0 and not is_leaving:
            candidates[count], count = j, count + 1
    trial = min(1.0, longest)
    while count:
        rest = slope - bend * trial
        for j in candidates[:count]:
            moved = min(max(z[j] - trial * gives[j] * pulls[j], lower[j]), upper[j])
            rest += pulls[j] * (moved - u[j])
        low, high = (trial, high) if rest > 0 else (low, trial)
        kept = 0
        for j in candidates[:count]:
            speed = -gives[j] * pulls[j]
            near, far = (lower[j], upper[j]) if speed > 0 else (upper[j], lower[j])
            enters, leaves = (near - z[j]) / speed, (far - z[j]) / speed
            if leaves <= low:
                slope += pulls[j] * (far - u[j])
            elif enters <= low and leaves >= high:
                slope, bend = slope + pulls[j] * (z[j] - u[j]), bend - pulls[j] * speed
            elif enters < high:
                candidates[kept], kept = j, kept + 1
                if kept & (kept - 1) == 0:  # the last such is in the later half of those kept
                    trial = enters if enters > low else leaves
        count = kept
    return min(max(slope / bend, low), high) if bend > 0 else high


def _refresh(
    counts: Array,
    matrix: Array,
    softness: Array,
    gives: Array,
    z: Array,
    lower: Array,
    upper: Array,
    is_free: Array,
    factor: Array,
    column: Array,
) -> None:
    """Bring the factor up to date with the free variables and the rows."""
    size, room, rows, done = len(z), len(column), counts[ROWS], counts[FACTORED]
    for freed in (True, False):  # updates go first, so that downdates leave something
        for j in range(size):
            if is_free[j] != freed and (lower[j] < z[j] < upper[j]) == freed:
                is_free[j], root = freed, math.sqrt(gives[j])
                for i in range(done):
                    column[i] = matrix[i * size + j] * root
                if not _update(factor, room, 0, done, column, 1.0 if freed else -1.0):
                    done = 0
    counts[FACTORED] = rows
    if done == rows:
        return
    for i in range(rows):
        factor[i * room + max(i, done) : i * room + rows] = 0.0
    for j in range(size):
        if is_free[j]:
            for i in range(rows):
                column[i] = matrix[i * size + j]
            for i in range(rows):
                first = max(i, done)
                _add(factor[i * room + first :], gives[j] * column[i], column[first:], rows - first)
    for i in range(done, rows):
        column[i] = _LEAST_PIVOT * factor[i * room + i] + softness[i]
        factor[i * room + i] += column[i]
    for i in range(rows):
        line = factor[i * room :]
        if i >= done:
            line[i] = math.sqrt(max(abs(line[i]), column[i]))
        for k in range(max(i + 1, done), rows):
            line[k] /= line[i]
        for k in range(i + 1, rows):
            first = max(k, done)
            _add(factor[k * room + first :], -line[k], line[first:], rows - first)


def _update(factor: Array, room: int, first: int, rows: int, column: Array, sign: float) -> bool:
    """Add `sign` times the column's outer product, or return False if that is too inexact."""
    for i in range(first, rows):
        pivot = factor[i * room + i]
        square = pivot**2 + sign * column[i] ** 2
        if not square > _LEAST_REMAINDER * pivot**2:
            return False
        factor[i * room + i] = root = math.sqrt(square)
        line, rest = factor[i * room + i + 1 :], column[i + 1 :]
        cosine, sine, secant, tangent = (
            pivot / root,
            column[i] / root,
            root / pivot,
            column[i] / pivot,
        )
        if sign > 0:
            for k in range(rows - i - 1):
                old = line[k]
                line[k], rest[k] = cosine * old + sine * rest[k], cosine * rest[k] - sine * old
        else:  # the mixed form of a hyperbolic rotation, which is the stable one
            for k in range(rows - i - 1):
                line[k] = cosine * line[k] - sine * rest[k]
                rest[k] = secant * rest[k] - tangent * line[k]
    return True


def _remove(factor: Array, room: int, rows: int, place: int, column: Array) -> None:
    for k in range(place + 1, rows):
        column[k - 1] = factor[place * room + k]
    for i in range(rows - 1):
        source = i if i < place else i + 1
        for k in range(max(i, place), rows - 1):
            factor[i * room + k] = factor[source * room + k + 1]
    _update(factor, room, place, rows - 1, column, 1.0)


def _solve(factor: Array, room: int, rows: int, given: Array, answer: Array) -> None:
    for i in range(rows):
        answer[i] = given[i]
    for i in range(rows):
        answer[i] /= factor[i * room + i]
        _add(answer[i + 1 :], -answer[i], factor[i * room + i + 1 :], rows - i - 1)
    for i in range(rows - 1, -1, -1):
        rest = _dot(factor[i * room + i + 1 :], answer[i + 1 :], rows - i - 1)
        answer[i] = (answer[i] - rest) / factor[i * room + i]


def _combine(matrix: Array, weights: Array, rows: int, total: Array) -> None:
    total[:] = 0.0
    for i in range(rows):
        _add(total, weights[i], matrix[i * len(total) :], len(total))


def _add(total: Array, weight: float, vector: Array, count: int) -> None:
    for k in range(count):
        total[k] += weight * vector[k]


def _dot(first: Array, second: Array, count: int) -> float:
    """Two sums, since each addition must wait for the one before it."""
    even = odd = 0.0
    for k in range(count // 2):
        even += first[2 * k] * second[2 * k]
        odd += first[2 * k + 1] * second[2 * k + 1]
    return even + odd + (first[count - 1] * second[count - 1] if count % 2 else 0.0)
