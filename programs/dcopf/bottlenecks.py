"""Find a part of the network that cannot be served, however small it is beside the whole.

ADMM's residuals are relative to the whole load, so it is slow to notice a small shortfall.
"""

import numpy as np

from vertexadmm.extend import Array

from ..flow.network import Network as FlowNetwork
from ..flow.routing import stranded_nodes
from .network import Network

# A shortfall must exceed this share of the power that is involved in it.
_ROUNDING = 1e-9
_MOST_NAMED = 5


def overloaded_cut(network: Network) -> str | None:
    """Buses whose branches are too weak even if power could take any path, by a maximum flow."""
    buses, units = len(network.load), len(network.home)
    transport = FlowNetwork(
        np.arange(buses + 1),
        np.append(network.tail, np.full(units, buses)),  # one more node feeds all generators
        np.append(network.head, network.home),
        np.append(network.least_flow, network.least_output),
        np.append(network.most_flow, network.most_output),
        np.zeros(len(network.tail) + units),
        np.append(-network.load, network.load.sum()),
    )
    stranded = stranded_nodes(transport)
    is_short = stranded[buses]
    inside = stranded[:buses] != is_short
    parts = network.components(inside[network.tail] & inside[network.head])

    def by_part(places: Array, values: Array) -> Array:
        return np.bincount(parts[places[inside[places]]], values[inside[places]], buses)

    # For buses with a surplus, all signs are reversed.
    sign, crosses = 1 if is_short else -1, inside[network.tail] != inside[network.head]
    ahead, back = (network.most_flow, -network.least_flow)[::sign]
    room = by_part(network.head[crosses], ahead[crosses])
    room = room + by_part(network.tail[crosses], back[crosses])
    outputs, everyone = network.most_output if is_short else network.least_output, np.arange(buses)
    need = sign * (by_part(everyone, network.load) - by_part(network.home, outputs))
    sizes = by_part(everyone, abs(network.load)) + by_part(network.home, abs(outputs))
    if not len(failing := np.flatnonzero(need > room + _ROUNDING * sizes)):
        return None
    part = failing[0]
    ids = network.bus_ids[network.buses.rows[parts == part]]
    named = f"bus{'es' if len(ids) > 1 else ''} {', '.join(map(str, ids[:_MOST_NAMED]))}"
    named += f" and {len(ids) - _MOST_NAMED:,} more" if len(ids) > _MOST_NAMED else ""
    verb = "import" if is_short else "export"
    return f"{named} must {verb} {need[part]:.8g} MW, but the branches allow {room[part]:.8g} MW"
