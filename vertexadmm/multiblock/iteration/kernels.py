"""The compiled loops of an iteration. Threads share each, a chunk at a time.

Sparse matrices are CSR: starts, columns and values.
"""

from ...arrays import Array, Matrix
from ...engine.runtime.batch import Batch
from ...linalg.sparse_kernels import row_product
from ...linalg.sparse_rows import csr_views
from ...native.kernel import kernel, unsigned
from ...native.machine_code import Call
from ...native.team import chunk_of

#: Kernels take no floats, so these are passed in a small array.
RHO, RELAXATION, ANCHOR_SHARE = range(3)


def multiplier(shard: Batch, rows: Matrix, vector: Array, product: Array) -> Call:
    """The fastest kernel that sets `product` to `rows @ vector`."""
    starts, columns, values = csr_views(rows)
    work, lengths = 3 * len(values) + 2 * len(product), starts[1:] - starts[:-1]
    if any((lengths == length).all() for length in (1, 2)):
        return shard.threaded(_multiply_short, columns, values, vector, product, work=work)
    return shard.threaded(_multiply, starts, columns, values, vector, product, work=work)


@kernel
def _multiply(
    chunk: int,
    chunks: int,
    starts: Array,
    columns: Array,
    values: Array,
    vector: Array,
    product: Array,
) -> None:
    for row in chunk_of(chunk, chunks, len(product)):
        product[row] = row_product(starts, columns, values, row, vector)


@kernel
def _multiply_short(
    chunk: int, chunks: int, columns: Array, values: Array, vector: Array, product: Array
) -> None:
    """For rows that all have one entry, or all two."""
    if len(values) == len(product):
        for row in chunk_of(chunk, chunks, len(product)):
            product[row] = values[row] * vector[unsigned(columns[row])]
    else:
        for row in chunk_of(chunk, chunks, len(product)):
            first, second = unsigned(2 * row), unsigned(2 * row + 1)
            total = values[first] * vector[unsigned(columns[first])]
            product[row] = total + values[second] * vector[unsigned(columns[second])]


@kernel
def find_target(
    chunk: int,
    chunks: int,
    state: Array,
    other_image: Array,
    rhs: Array,
    held_image: Array,
    side: int,
    target: Array,
) -> None:
    """The target t of `|image + t|^2`. `held_image` is empty unless the side is linearised."""
    for row in chunk_of(chunk, chunks, len(target)):
        target[row] = state[row] + (2 * other_image[row] - rhs[row] if side else 0.0)
    for row in chunk_of(chunk, chunks, len(held_image)):
        target[row] += held_image[row]


@kernel
def linear_terms(
    chunk: int, chunks: int, numbers: Array, costs: Array, gathered: Array, linear: Array
) -> None:
    """`linear = costs + rho * A.T @ t`, for each master."""
    rho = numbers[RHO]
    for j in chunk_of(chunk, chunks, len(linear)):
        linear[j] = costs[j] + rho * gathered[j]


@kernel
def add_held_terms(
    chunk: int,
    chunks: int,
    numbers: Array,
    places: Array,
    held: Array,
    prox_weight: Array,
    prox_curvature: Array,
    slopes: Array,
    linear: Array,
) -> None:
    """`linear += slopes - prox_diagonal * held`, where `slopes` are of what is linearised."""
    rho = numbers[RHO]
    for k in chunk_of(chunk, chunks, len(places)):
        linear[unsigned(places[k])] += (
            slopes[k] - (rho * prox_weight[k] + prox_curvature[k]) * held[k]
        )


@kernel
def update_multipliers(
    chunk: int,
    chunks: int,
    numbers: Array,
    state: Array,
    left: Array,
    right: Array,
    rhs: Array,
    step: Array,
    dual: Array,
) -> None:
    """`step = Ax + Bz - b` and `y = rho * (s + Ax)`."""
    rho = numbers[RHO]
    for row in chunk_of(chunk, chunks, len(state)):
        step[row] = left[row] + right[row] - rhs[row]
        dual[row] = rho * (state[row] + left[row])


@kernel
def find_held_steps(
    chunk: int, chunks: int, places: Array, x: Array, held: Array, step: Array
) -> None:
    for k in chunk_of(chunk, chunks, len(held)):
        step[k] = x[unsigned(places[k])] - held[k]


@kernel
def add_squares(chunk: int, chunks: int, step: Array, metric: Array, sums: Array) -> None:
    """The square of `step * metric`. An empty metric stands for ones."""
    total = 0.0
    for k in chunk_of(chunk, chunks, len(step)):
        total += (step[k] * metric[k] if len(metric) else step[k]) ** 2
    sums[chunk] = total


@kernel
def subtract_linearized(
    chunk: int, chunks: int, image: Array, held_image: Array, is_linearized: Array, sums: Array
) -> None:
    """A linearised vertex's metric is its proximal term less the square of its rows."""
    total = 0.0
    for row in chunk_of(chunk, chunks, len(image)):
        total += (image[row] - held_image[row]) ** 2 if is_linearized[row] else 0.0
    sums[chunk] = -(1 - 1e-6) * total  # rounding could cancel more than the whole


@kernel
def blend(
    chunk: int, chunks: int, numbers: Array, state: Array, step: Array, anchor: Array
) -> None:
    """`s = (1 - share) * (s + relaxation * step) + share * anchor`. Only Halpern has a share."""
    relaxation, share = numbers[RELAXATION], numbers[ANCHOR_SHARE]
    for k in chunk_of(chunk, chunks, len(state)):
        moved = state[k] + relaxation * step[k]
        state[k] = moved + share * (anchor[k] - moved)


@kernel
def measure_moves(
    start: int,
    stop: int,
    image: Array,
    dual: Array,
    image_then: Array,
    dual_then: Array,
    squares: Array,
) -> None:
    """The squares of `image - image_then`, `dual - dual_then`, `image` and `dual`.

    Then the earlier values are brought up to date.
    """
    image_moved = dual_moved = image_size = dual_size = 0.0
    for row in range(start, stop):
        image_moved += (image[row] - image_then[row]) ** 2
        dual_moved += (dual[row] - dual_then[row]) ** 2
        image_size, dual_size = image_size + image[row] ** 2, dual_size + dual[row] ** 2
        image_then[row], dual_then[row] = image[row], dual[row]
    squares[0], squares[1], squares[2], squares[3] = image_moved, dual_moved, image_size, dual_size
