"""The agents' rows and links, as a multiblock problem."""

import numpy as np
from numpy.typing import ArrayLike

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.extend import Array, check_memory

from .. import limits
from ..networks import first_cut_off, given_edges

BLOCKS = "coefficients"
# ADMM's iterations grow with the features' condition number. Beyond this it gets another basis.
_WORST_CONDITION = 50.0
# Agents multiply their rows out if they have fewer features, or fewer entries of A'A in all.
_MANY_FEATURES, _MANY_ENTRIES = 32, 1_000_000


def links_of(graph: vx.Graph) -> tuple[Array, Array]:
    """Each pair of neighbours, once. A network in several pieces is refused."""
    ids, (sources, targets, _) = graph.ids(), given_edges(graph)
    if not len(ids):
        raise vx.InputError("the network has no agents")
    if (far := first_cut_off(len(ids), sources, targets)) is not None:
        pair = f"{str(ids[0])!r} and {str(ids[far])!r}"
        raise vx.InputError(f"the network is not connected: no path joins agents {pair}")
    low, high = np.minimum(sources, targets), np.maximum(sources, targets)
    pairs = np.unique((low.astype(np.int64) * len(ids) + high)[low != high])
    return pairs // len(ids), pairs % len(ids)


class AgentModel:
    """Every column, the targets included, is divided by its length, so that units do not matter."""

    def __init__(self, graph: vx.Graph, owners: Array, table: Array, l1: Array) -> None:
        """`table` has a row of features and a target for each of `owners`. It is overwritten."""
        self.links = links_of(graph)
        agents = len(graph.ids())
        is_large = len(l1) >= _MANY_FEATURES and agents * len(l1) ** 2 >= _MANY_ENTRIES
        #: Whether the agents solve with their rows as they are, and never form A'A.
        self.keeps_rows = is_large and agents > 1
        self._check_size(agents, int(np.bincount(owners).max()), len(l1))
        largest = np.maximum(table.max(axis=0), -table.min(axis=0))
        table /= np.where(largest > 0, largest, 1.0)  # first, lest the squares overflow
        lengths = np.where(largest > 0, np.linalg.norm(table, axis=0), 1.0)
        table /= lengths
        #: For each agent, rows that give the same squared error as its own.
        self.rows = _by_agent(table, owners, agents)
        with np.errstate(all="ignore"):
            lengths *= np.where(largest > 0, largest, 1.0)
            #: What turns coefficients, and the objective, back into the user's units.
            self.units, self.objective_unit = lengths[-1] / lengths[:-1], lengths[-1] ** 2
            # No slope exceeds 1 here, so a larger weight only says that the coefficient is 0.
            self.l1 = np.minimum(l1 / lengths[:-1] / lengths[-1], 2.0)
        if not (np.isfinite(self.units) & (self.units > 0)).all():
            raise vx.InputError("the features and the targets differ too much in size")
        together = self.rows.reshape(-1, table.shape[1])
        #: Few rows that give the same squared error as those of all agents.
        self.pooled = np.asarray(np.linalg.qr(together, "r"))
        #: A singular value below this share of the largest is rounding error.
        self.cutoff = float(np.finfo(float).eps) * max(*together.shape, 100)
        #: ADMM works on z, and the coefficients are `basis @ z`.
        self.basis = _basis(self.pooled[:, :-1], self.l1 == 0, self.cutoff)

    def problem(self, keeps_rows: bool) -> "mb.Problem":
        """Each agent has its own copy of the coefficients, and an equal share of the penalty."""
        agents, width = len(self.rows), len(self.l1)
        problem = mb.Problem()
        features, targets = self.rows[..., :-1] @ self.basis, self.rows[..., -1]
        errors = mb.LeastSquares(features, targets, multiply_out=False if keeps_rows else None)
        penalty = mb.L1(self.l1 * self.basis.diagonal() / agents) if self.l1.any() else None
        problem.add_blocks(BLOCKS, agents, width, f=errors, g=penalty)
        if agents > 1:
            problem.add_constraints("agreement", {BLOCKS: self._incidence()}, sizes=width)
        return problem

    def estimates(self, solution: "mb.Solution") -> Array:
        """Each agent's coefficients of the scaled columns."""
        with np.errstate(all="ignore"):
            return np.asarray(solution.values[BLOCKS] @ self.basis.T)

    def median(self, solution: "mb.Solution") -> Array:
        """Taken in ADMM's basis, lest one agent's slope be paired with another's intercept."""
        with np.errstate(all="ignore"):
            return np.asarray(self.basis @ np.median(solution.values[BLOCKS], axis=0))

    def in_users_units(self, solution: "mb.Solution") -> dict[str, Array]:
        """The history. Its violations mix the columns' units, so they become unknown."""
        history = solution.history
        unknown = np.full(len(history["iteration"]), np.nan)
        with np.errstate(all="ignore"):
            objective = history["objective"] * self.objective_unit
        return history | {
            "objective": objective,
            "max_violation": unknown,
            "max_dual_violation": unknown,
        }

    def _check_size(self, agents: int, most_rows: int, features: int) -> None:
        needed = limits.CONSENSUS_BYTES_PER_SQUARED_ENTRY * agents * features**2
        if self.keeps_rows:
            needed = limits.CONSENSUS_BYTES_PER_ENTRY * agents * min(most_rows, features) * features
            needed += limits.CONSENSUS_BYTES_PER_SQUARED_ENTRY * features**2
        needed += limits.CONSENSUS_BYTES_PER_LINK * len(self.links[0]) * features
        check_memory(needed, f"{agents:,} agents with {features:,} features")

    def _incidence(self) -> object:
        from scipy.sparse import coo_array

        count = len(self.links[0])
        places = np.tile(np.arange(count), 2), np.concatenate(self.links)
        return coo_array((np.repeat([1.0, -1.0], count), places), (count, len(self.rows)))


def checked_table(features: ArrayLike, targets: ArrayLike, rows: int, intercept: bool) -> Array:
    """The features, then ones for an intercept, then the targets."""
    try:
        matrix, vector = np.asarray(features, float), np.asarray(targets, float)
    except (TypeError, ValueError):
        raise vx.InputError(
            "the features and the targets must be dense arrays of numbers"
        ) from None
    if matrix.ndim != 2 or len(matrix) != rows or vector.shape != (rows,):
        cause = f"{rows} agents' ids need {rows} rows of features and {rows} targets"
        raise vx.InputError(f"{cause}, not shapes {matrix.shape} and {vector.shape}")
    table = np.column_stack([matrix, np.ones((rows, int(intercept))), vector])
    if not table[:, :-1].size:
        raise vx.InputError("there must be at least one row and one feature")
    if (wrong := ~np.isfinite(table).all(axis=1)).any():
        raise vx.InputError(f"row {wrong.argmax()} holds a NaN or an infinity")
    return table


def _basis(features: Array, is_free: Array, cutoff: float) -> Array:
    """Make the columns without a penalty orthonormal, and orthogonal to the others, if need be."""
    basis, sizes = np.eye(len(is_free)), np.linalg.svd(features, compute_uv=False)
    least = sizes[sizes > cutoff * sizes[0]].min(initial=1.0)
    if sizes[0] <= _WORST_CONDITION * least or not is_free.any():
        return basis
    left, sizes, right = np.linalg.svd(features[:, is_free], full_matrices=False)
    rank, free = np.count_nonzero(sizes > cutoff * sizes[0]), np.flatnonzero(is_free)
    whitening = right[:rank].T / sizes[:rank]
    basis[free, free] = 0.0
    basis[np.ix_(free, free[:rank])] = whitening
    basis[np.ix_(is_free, ~is_free)] = -whitening @ left[:, :rank].T @ features[:, ~is_free]
    lengths = np.linalg.norm(features @ basis, axis=0)
    return np.asarray(basis / np.where(lengths > cutoff, lengths, 1.0))


def _by_agent(table: Array, owners: Array, agents: int) -> Array:
    """A stack, padded with zeros. An agent with more rows than columns keeps their QR triangle."""
    counts, width = np.bincount(owners, minlength=agents), table.shape[1]
    order, starts = np.argsort(owners, kind="stable"), np.cumsum(counts) - counts
    stack = np.zeros((agents, min(counts.max(), width), width))
    places = np.arange(len(order)) - starts[owners[order]]
    few = counts[owners[order]] <= width
    stack[owners[order[few]], places[few]] = table[order[few]]
    for agent in np.flatnonzero(counts > width):
        own = order[starts[agent] : starts[agent] + counts[agent]]
        stack[agent] = np.linalg.qr(table[own], "r")
    return stack
