"""The priority of a step that gathers a minimum or a maximum, and wakes its neighbours from apply.

A vertex that has just been woken has not gathered yet, so its own field says nothing of how urgent
it is. Such a step gets a scatter method that works out the neighbour's gather over the one edge. If
that beats the neighbour's field, it is the neighbour's key. If not, the neighbour runs last.
"""

from types import FunctionType
from typing import Any

#: The signal that holds the keys, and the name of the scatter method. No user's name has a space.
SIGNAL, METHOD = "priority offer", "make offers"


def scatter_for(field: str, sign: int) -> FunctionType:
    template = _offer_lower if sign > 0 else _offer_higher
    names = {"FIELD": field, "SIGNAL": SIGNAL}
    renamed = tuple(names.get(name, name) for name in template.__code__.co_names)
    return FunctionType(template.__code__.replace(co_names=renamed), globals())


def _offer_lower(self: Any, v: Any, edge: Any, other: Any, fired: Any) -> Any:
    if fired:
        offer = self.gather(other, edge, v)
        if offer < self.FIELD[other]:
            self.SIGNAL.send(other, offer)
    return bool(fired)


def _offer_higher(self: Any, v: Any, edge: Any, other: Any, fired: Any) -> Any:
    if fired:
        offer = self.gather(other, edge, v)
        if offer > self.FIELD[other]:
            self.SIGNAL.send(other, offer)
    return bool(fired)
