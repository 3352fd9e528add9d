"""The network as a multiblock problem: a block for each zone, which ends halfway along each tie.

Neighbours must agree on each tie line's flow, and on the angle at its middle.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vertexadmm import multiblock as mb
from vertexadmm.extend import Array

from .network import Network
from .units import Units


class Estimate(NamedTuple):
    """What the zones hold, in the network's terms."""

    outputs: Array
    angles: Array
    flows: Array
    #: NaN in an island whose output is fixed.
    prices: Array


class Zone(NamedTuple):
    """Minimise `curvature @ x**2 / 2 + linear @ x + constant`, with `matrix @ x == rhs`."""

    curvature: Array
    linear: Array
    constant: float
    #: Its rows are the buses' balances, and then the branches' laws.
    matrix: sparse.csr_array
    rhs: Array
    lower: Array
    upper: Array
    #: A mask of the variables that decide all others, by a power flow: the outputs, the ties'
    #: flows, and an angle in each connected part.
    is_control: Array
    #: A row for each connected part: the balance that a power flow leaves unmet.
    slack_rows: Array
    #: The variables that neighbours must agree on, and their weights.
    boundary: Array
    weights: Array


class Formulation:
    """The variables are the pieces of output, the flows, and the angles.

    A tie line is split into two branches, each of which ends at an angle of its zone's own.
    """

    def __init__(self, network: Network, labels: Array, units: Units | None = None) -> None:
        self._network, self._zone = network, np.unique(labels, return_inverse=True)[1]
        zone, pieces = self._zone, network.pieces
        self.zones = int(zone.max()) + 1
        self.ties = ties = np.flatnonzero(zone[network.tail] != zone[network.head])
        self.units = units or Units(network, ties)
        self._least, self._most = network.piece_ranges()
        self._free = np.flatnonzero(self._least < self._most)
        self._fixed = np.where(self._least < self._most, 0.0, self._least)
        self._homes = network.home[pieces.generator[self._free]]
        self._port_zone = zone[np.concatenate([network.tail[ties], network.head[ties]])]
        self._branch_zone = np.concatenate([zone[network.tail], zone[network.head[ties]]])
        self._owner = np.concatenate([zone[self._homes], self._branch_zone, zone, self._port_zone])
        self._first_flow = len(self._free)
        self._first_angle = self._first_flow + len(self._branch_zone)
        self._columns = _members(self._owner, self.zones)
        self._agreements = list(self._find_agreements())
        self.programs = list(self._zone_programs())

    def whole(self) -> "Formulation":
        """The network as one zone, in the same units."""
        return Formulation(self._network, np.zeros_like(self._zone), self.units)

    def stated_problem(self) -> mb.Problem:
        """Each block has all of its zone's variables and equations."""
        problem = mb.Problem()
        for name, zone in enumerate(self.programs):
            problem.add_block(
                name,
                len(zone.linear),
                f=mb.SeparableQuadratic(zone.curvature, zone.linear, zone.constant),
                g=mb.Polyhedron(zone.matrix, zone.rhs, zone.rhs, (zone.lower, zone.upper)),
            )
        for columns, weights in self._agreements:
            sizes = {name: len(self._columns[name]) for name in columns}
            problem.add_constraint(tuple(columns), _differences(columns, weights, sizes))
        return problem

    def boundary_problem(self, functions: Sequence[Any]) -> mb.Problem:
        """Each block has only its zone's weighted boundary, and a function for its least cost."""
        problem, sizes = mb.Problem(), [len(zone.boundary) for zone in self.programs]
        for name in np.flatnonzero(sizes).tolist():
            problem.add_block(name, sizes[name], g=functions[name])
        taken = [0] * self.zones
        for columns, weights in self._agreements:
            places = {name: taken[name] + np.arange(len(weights)) for name in columns}
            problem.add_constraint(tuple(places), _differences(places, weights**0, sizes))
            for name in places:
                taken[name] += len(weights)
        return problem

    def congestion(self, multipliers: Sequence[Array]) -> Array:
        """From the multipliers of each zone's bounds, those of the variables of `whole`."""
        joined, branches = self._joined(multipliers), len(self._network.tail)
        free, flows, angles = np.split(joined, [self._first_flow, self._first_angle])
        flows[self.ties] += flows[branches:]
        return np.concatenate([free, flows[:branches], angles[: len(self._zone)]])

    def by_bus(self, multipliers: Sequence[Array]) -> Array:
        """From the multipliers of each zone's equations, those of the buses' balances."""
        prices = np.zeros(len(self._zone))
        for own, buses in zip(multipliers, _members(self._zone, self.zones), strict=True):
            prices[buses] = own.ravel()[: len(buses)]
        return prices

    def estimate(self, values: Sequence[Array], multipliers: Sequence[Array]) -> Estimate:
        """From each zone's variables, and the multipliers of its equations."""
        network, units = self._network, self.units
        x, prices = self._joined(values), self.by_bus(multipliers)
        free, flows, angles = np.split(x, [self._first_flow, self._first_angle])
        pieces = self._fixed.copy()
        pieces[self._free] = free * units.power
        outputs = network.pieces.outputs(pieces, len(network.home))
        flows, far_flows = np.split(flows, [len(network.tail)])
        flows[self.ties] = (flows[self.ties] + far_flows) / 2
        can_respond = np.isin(network.island, network.island[self._homes])
        return Estimate(
            np.clip(outputs, network.least_output, network.most_output),
            angles[: len(prices)] * units.angle,
            flows * units.power,
            np.where(can_respond, prices * units.price, np.nan),
        )

    def in_users_units(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """A row of the solver's history, or all of it. Its violations are between neighbours."""
        units = self.units
        factors = {"objective": units.price * units.power, "max_violation": units.disagreement}
        return {name: value * factors.get(name, 1) for name, value in record.items()}

    def _joined(self, by_zone: Sequence[Array]) -> Array:
        joined = np.zeros(len(self._owner))
        joined[np.concatenate(self._columns)] = np.concatenate(by_zone)
        return joined

    def _zone_programs(self) -> Iterator[Zone]:
        units, pieces = self.units, self._network.pieces
        matrix, rhs = self._equations()
        lower, upper = self._bounds()
        linear, curvature = np.zeros((2, len(self._owner)))
        linear[: self._first_flow] = pieces.linear[self._free] / units.price
        curvature[: self._first_flow] = 2 * pieces.quadratic[self._free] * units.power / units.price
        constant = pieces.cost(self._fixed) / (units.price * units.power * self.zones)
        rows = _members(np.concatenate([self._zone, self._branch_zone]), self.zones)
        is_control, is_slack = self._controls()
        for name, (own, columns) in enumerate(zip(rows, self._columns, strict=True)):
            shared = [(at[name], weights) for at, weights in self._agreements if name in at]
            yield Zone(
                curvature[columns],
                linear[columns],
                constant,
                matrix[own][:, columns],
                rhs[own],
                lower[columns],
                upper[columns],
                is_control[columns],
                np.flatnonzero(is_slack[own]),
                *map(np.concatenate, zip((np.zeros(0, int), np.zeros(0)), *shared, strict=True)),
            )

    def _ends(self) -> tuple[Array, Array]:
        """Each branch's tail and head. The ties' middles are numbered after the buses."""
        network, ties = self._network, self.ties
        near, far = len(self._zone) + np.arange(2 * len(ties)).reshape(2, -1)
        heads = np.concatenate([network.head, network.head[ties]])
        heads[ties] = near
        return np.concatenate([network.tail, far]), heads

    def _controls(self) -> tuple[Array, Array]:
        """Masks of the variables and the rows, for `Zone.is_control` and `Zone.slack_rows`."""
        buses, nodes = len(self._zone), len(self._owner) - self._first_angle
        tails, heads = self._ends()
        links = sparse.coo_array((np.ones(len(tails)), (tails, heads)), (nodes, nodes))
        part = connected_components(links, directed=False)[1]
        # A part without a tie is a whole island, and its reference has a fixed angle.
        choices = np.concatenate([np.arange(buses, nodes), self._network.reference])
        levels = choices[np.unique(part[choices], return_index=True)[1]]
        is_control = np.arange(len(self._owner)) < self._first_flow
        is_control[self._first_flow : self._first_angle] = np.maximum(tails, heads) >= buses
        is_control[self._first_angle + levels] = True
        is_slack = np.zeros(buses + len(tails), bool)
        is_slack[np.unique(part, return_index=True)[1]] = True
        return is_control, is_slack

    def _equations(self) -> tuple[sparse.csr_array, Array]:
        """Each bus's balance, and then each branch's law."""
        network, units, ties = self._network, self.units, self.ties
        buses, branches = len(self._zone), np.arange(len(self._branch_zone))
        tails, heads = self._ends()
        reactance, shift = (_halved(a, ties) for a in (network.reactance, network.shift))
        flows, laws = self._first_flow + branches, buses + branches
        leaves, enters = tails < buses, heads < buses
        entries = (
            (self._homes, np.arange(self._first_flow), -1.0),
            (tails[leaves], flows[leaves], 1.0),
            (heads[enters], flows[enters], -1.0),
            (laws, self._first_angle + tails, 1.0),
            (laws, self._first_angle + heads, -1.0),
            (laws, flows, -reactance * units.power / units.angle),
        )
        rows, columns, values = map(
            np.concatenate, zip(*(np.broadcast_arrays(*part) for part in entries), strict=True)
        )
        fixed = network.pieces.outputs(self._fixed, len(network.home))
        supply = np.bincount(network.home, fixed, buses)
        rhs = np.concatenate([(supply - network.load) / units.power, shift / units.angle])
        return sparse.csr_array((values, (rows, columns)), (len(rhs), len(self._owner))), rhs

    def _bounds(self) -> tuple[Array, Array]:
        """Only differences of angles matter, so zones agree sooner if they leave the level open."""
        network, units, ties = self._network, self.units, self.ties
        is_fixed = network.is_pinned.copy()
        is_fixed[np.delete(network.reference, network.island[network.tail[ties]])] = True

        def bound(pieces: Array, flows: Array, otherwise: float) -> Array:
            powers = np.concatenate([pieces[self._free], flows, flows[ties]]) / units.power
            angles = np.where(is_fixed, network.given_angle / units.angle, otherwise)
            return np.concatenate([powers, angles, np.full(2 * len(ties), otherwise)])

        return (
            bound(self._least, network.least_flow, -np.inf),
            bound(self._most, network.most_flow, np.inf),
        )

    def _find_agreements(self) -> Iterator[tuple[dict[int, Array], Array]]:
        """For each two neighbours: the variables of each that must be equal, and their weights."""
        ties, places = self.ties, np.zeros(len(self._owner), int)
        for columns in self._columns:
            places[columns] = np.arange(len(columns))
        far_halves = len(self._network.tail) + np.arange(len(ties))
        flows = places[self._first_flow + np.array([ties, far_halves])]
        angles = places[len(places) - 2 * len(ties) :].reshape(2, -1)
        ends = self._port_zone.reshape(2, -1)
        pairs, pair = np.unique(np.sort(ends, axis=0), axis=1, return_inverse=True)
        for zones, lines in zip(
            pairs.T.tolist(), _members(pair.ravel(), pairs.shape[1]), strict=True
        ):
            shared = {}
            for zone in zones:
                end = (ends[1, lines] == zone).astype(int)
                shared[zone] = np.concatenate([flows[end, lines], angles[end, lines]])
            yield shared, np.concatenate(self.units.weights[:, lines])


def _differences(
    columns: Mapping[int, Array], weights: Array, sizes: Mapping[int, int] | Sequence[int]
) -> dict[Any, sparse.csr_array]:
    """The maps of a constraint under which two blocks' chosen variables are equal."""
    rows = np.arange(len(weights))
    return {
        name: sparse.csr_array((sign * weights, (rows, own)), (len(rows), sizes[name]))
        for (name, own), sign in zip(columns.items(), (1.0, -1.0), strict=True)
    }


def _members(labels: Array, count: int) -> list[Array]:
    sizes = np.bincount(labels, minlength=count)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes))[:count]


def _halved(values: Array, ties: Array) -> Array:
    split = np.concatenate([values, values[ties] / 2])
    split[ties] /= 2
    return split
