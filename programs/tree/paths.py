"""The convex step of hop-constrained design, and the prices that bound its optimum.

The step is the nearest w to a target such that w covers, for each commodity, some mixture u of
paths within the hop limit. It is solved in the dual, one commodity at a time: w is the target plus
each commodity's prices, and a commodity's best prices are (u - rest)₊ for the mixture that
minimises their square. A commodity keeps its prices, and a few paths with their shares.

`Paths.route` is the same step with one whole path for each commodity, which is not convex.
"""

import numpy as np

from vertexadmm.extend import Array, kernel

# For each commodity: the paths kept, the searches for a better one in a pass, and shifts between.
_SLOTS, _SEARCHES, _SHIFTS = 16, 3, 12
_NEGLIGIBLE = 1e-12


class Paths:
    """Arcs, each of which uses one of the variables of w, and the commodities to route on them."""

    def __init__(
        self, arcs: tuple[Array, Array, Array], vertices: int, variables: int, hops: int
    ) -> None:
        tails, heads, used = arcs
        order = np.argsort(tails, kind="stable")
        offsets = np.searchsorted(tails[order], np.arange(vertices + 1)).astype(np.int32)
        self._arcs = offsets, heads[order].astype(np.int32), used[order].astype(np.int32)
        self._vertices, self._variables, self._hops = vertices, variables, hops
        #: The length of one commodity's memory.
        self.memory = variables + _SLOTS * (hops + 2)

    def describe(self, origins: Array, destinations: Array) -> Array:
        """A row for each commodity: its ends, then each vertex's fewest hops from the origin."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        offsets, heads, _ = self._arcs
        links = csr_array((np.ones(len(heads)), heads, offsets), (self._vertices,) * 2)
        starts, which = np.unique(origins, return_inverse=True)
        reach = dijkstra(links, indices=starts, unweighted=True).clip(max=self._vertices)
        return np.column_stack([origins, destinations, reach[which]]).astype(np.int32)

    def cover(self, commodities: Array, target: Array, penalty: float, memory: Array) -> Array:
        """One pass over the commodities, from the prices that the last one left."""
        point = target + self._prices(memory).sum(axis=0) / penalty
        labels, scratch = self._labels(commodities), np.zeros((3, len(target)))
        vectors = (commodities.ravel(), memory, np.array([penalty]), point, labels, *scratch)
        _cover(self._hops, *self._arcs, *vectors)
        return np.asarray(point.clip(0, 1))

    def route(self, commodities: Array, target: Array, memory: Array) -> Array:
        """One pass, in which each commodity takes the path that moves w least, given the others."""
        point = target.clip(0, 1)
        raising = (1 - target) ** 2 - (point - target) ** 2
        labels, (costs, users) = self._labels(commodities), np.zeros((2, len(target)))
        _route(self._hops, *self._arcs, commodities.ravel(), memory, raising, labels, costs, users)
        return np.where(users > 0, 1.0, point)

    def totals(self, commodities: Array, memory: Array) -> Array:
        """Each variable's total price, and last the sum of the commodities' cheapest paths."""
        labels, paid = self._labels(commodities), np.zeros(1)
        _cheapest(self._hops, *self._arcs, commodities.ravel(), memory, labels, paid)
        return np.append(self._prices(memory).sum(axis=0), paid)

    def warm_up(self) -> None:
        nobody, nothing = np.zeros(0, np.int32), np.zeros(0)
        self.cover(nobody, np.zeros(self._variables), 1.0, nothing)
        self.route(nobody, np.zeros(self._variables), nothing)
        self.totals(nobody, nothing)

    def _labels(self, commodities: Array) -> Array:
        return np.empty((self._hops + 1) * self._vertices if len(commodities) else 0)

    def _prices(self, memory: Array) -> Array:
        return memory.reshape(-1, self.memory)[:, : self._variables]


@kernel
def _cheapest(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    commodities: Array,
    memory: Array,
    labels: Array,
    paid: Array,
) -> None:
    row = len(offsets) + 1
    count = len(commodities) // row
    for number in range(count):
        commodity = commodities[number * row : (number + 1) * row]
        prices = memory[number * (len(memory) // count) :]
        paid[0] += _label(hops, offsets, heads, used, commodity, prices, labels)


@kernel
def _cover(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    commodities: Array,
    memory: Array,
    penalty: Array,
    point: Array,
    labels: Array,
    flow: Array,
    slopes: Array,
    marks: Array,
) -> None:
    row, variables, stride = len(offsets) + 1, len(point), hops + 2
    size, softness = variables + _SLOTS * stride, 1 / penalty[0]
    for number in range(len(commodities) // row):
        commodity = commodities[number * row : (number + 1) * row]
        prices = memory[number * size : number * size + variables]
        # Each slot: the path's share, its length, and its variables.
        slots = memory[number * size + variables : (number + 1) * size]
        for k in range(variables):
            point[k] -= prices[k] * softness
            flow[k] = 0.0
        for slot in range(0, len(slots), stride):
            _send(slots[slot:], slots[slot], flow)
        for turn in range(_SEARCHES):
            _balance(slots, stride, flow, point, marks)
            for k in range(variables):
                slopes[k] = max(flow[k] - point[k], 0.0)
            cheapest = _label(hops, offsets, heads, used, commodity, slopes, labels)
            if turn == _SEARCHES - 1 or not _admit(
                hops, offsets, heads, used, commodity, slopes, labels, slots, flow
            ):
                break
        _least_prices(hops, offsets, heads, used, commodity, labels, cheapest, prices)
        for k in range(variables):
            price = slopes[k] if flow[k] > _NEGLIGIBLE else prices[k]
            point[k] += price
            prices[k] = price * penalty[0]


@kernel
def _route(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    commodities: Array,
    memory: Array,
    raising: Array,
    labels: Array,
    costs: Array,
    users: Array,
) -> None:
    """`raising` is the cost of raising a variable to 1, which only its first user pays."""
    row, variables, stride = len(offsets) + 1, len(users), hops + 2
    size, count = variables + _SLOTS * stride, len(commodities) // row
    for number in range(count):
        slots = memory[number * size + variables : (number + 1) * size]
        _keep_most_used(slots, stride)
        _send(slots, 1.0, users)
    for number in range(count):
        commodity = commodities[number * row : (number + 1) * row]
        path = memory[number * size + variables :]
        _send(path, -1.0, users)
        for k in range(variables):
            costs[k] = 0.0 if users[k] > 0 else raising[k]
        _label(hops, offsets, heads, used, commodity, costs, labels)
        _trace(hops, offsets, heads, used, commodity[0], costs, labels, path)
        _send(path, 1.0, users)


def _keep_most_used(slots: Array, stride: int) -> None:
    """Move the path with the largest share to the first slot, and give it the whole flow."""
    most = 0
    for slot in range(0, len(slots), stride):
        most = slot if slots[slot] > slots[most] else most
    for place in range(stride):
        slots[place], slots[most + place] = slots[most + place], slots[place]
    for slot in range(0, len(slots), stride):
        slots[slot] = 0.0 if slot else 1.0


def _label(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    commodity: Array,
    costs: Array,
    labels: Array,
) -> float:
    """Bellman-Ford: layer h has the least cost to the destination in at most h hops."""
    vertices = len(offsets) - 1
    labels[:vertices] = np.inf
    labels[commodity[1]] = 0.0
    for left in range(1, hops + 1):
        below = labels[(left - 1) * vertices :]
        for v in range(vertices):
            least = below[v]
            if commodity[2 + v] <= hops - left:
                for arc in range(offsets[v], offsets[v + 1]):
                    least = min(least, costs[np.uint32(used[arc])] + below[np.uint32(heads[arc])])
            labels[left * vertices + v] = least
    return float(labels[hops * vertices + commodity[0]])


def _least_prices(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    commodity: Array,
    labels: Array,
    cheapest: float,
    prices: Array,
) -> None:
    """Prices just high enough that no path is cheaper. The rest is left to other commodities."""
    vertices = len(offsets) - 1
    prices[:] = 0.0
    for v in range(vertices):
        for left in range(1, hops - commodity[2 + v] + 1):
            here = min(labels[left * vertices + v], cheapest)
            below = labels[(left - 1) * vertices :]
            if here > 0:
                for arc in range(offsets[v], offsets[v + 1]):
                    k = np.uint32(used[arc])
                    prices[k] = max(prices[k], here - below[np.uint32(heads[arc])])


def _admit(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    commodity: Array,
    slopes: Array,
    labels: Array,
    slots: Array,
    flow: Array,
) -> bool:
    """Put the cheapest path in the place of the least used one, unless it is no better."""
    vertices, spare, shared, least = len(offsets) - 1, 0, 0.0, np.inf
    for slot in range(0, len(slots), hops + 2):
        shared += slots[slot]
        spare = slot if slots[slot] < slots[spare] else spare
        if slots[slot] > 0:
            cost = 0.0
            for step in range(int(slots[slot + 1])):
                cost += slopes[int(slots[slot + 2 + step])]
            least = min(least, cost)
    v, path = commodity[0], slots[spare:]
    if labels[hops * vertices + v] > least - 1e-9:
        return False
    _send(path, -path[0], flow)
    path[0] = path[0] if shared else 1.0
    _trace(hops, offsets, heads, used, v, slopes, labels, path)
    _send(path, path[0], flow)
    return True


def _trace(
    hops: int,
    offsets: Array,
    heads: Array,
    used: Array,
    origin: int,
    costs: Array,
    labels: Array,
    path: Array,
) -> None:
    """Write into a slot the cheapest path that `_label` found."""
    vertices, v = len(offsets) - 1, origin
    path[1] = 0
    for left in range(hops, 0, -1):
        here, below = labels[left * vertices + v], labels[(left - 1) * vertices :]
        if here < below[v]:
            for arc in range(offsets[v], offsets[v + 1]):
                if costs[used[arc]] + below[heads[arc]] == here:
                    path[2 + int(path[1])], v = used[arc], heads[arc]
                    path[1] += 1
                    break


def _send(path: Array, amount: float, flow: Array) -> None:
    for step in range(int(path[1])):
        flow[int(path[2 + step])] += amount


def _balance(slots: Array, stride: int, flow: Array, rest: Array, marks: Array) -> None:
    """Shift flow from the dearest path in use to the cheapest one."""
    for _ in range(_SHIFTS):
        dearest, cheapest, most, least = 0, 0, -1.0, np.inf
        for slot in range(0, len(slots), stride):
            cost = 0.0
            for step in range(int(slots[slot + 1])):
                k = int(slots[slot + 2 + step])
                cost += max(flow[k] - rest[k], 0.0)
            if slots[slot] > 0 and cost > most:
                dearest, most = slot, cost
            if slots[slot + 1] > 0 and cost < least:
                cheapest, least = slot, cost
        if most - least < 1e-9:
            return
        giver, taker = slots[dearest:], slots[cheapest:]
        _send(giver, 1.0, marks)
        curvature = giver[1] + taker[1]  # at most the number of variables in only one of them
        for step in range(int(taker[1])):
            curvature -= 2 * marks[int(taker[2 + step])]
        _send(giver, -1.0, marks)
        amount = min((most - least) / max(curvature, 1.0), giver[0])
        giver[0] -= amount
        taker[0] += amount
        _send(giver, -amount, flow)
        _send(taker, amount, flow)
