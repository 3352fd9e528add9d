"""A binary heap for kernels, with the item of highest key first. Keys may change.

`heap[0]` is the number of items, and they follow it. `places[item]` is where an item is, or 0.
"""

from vertexadmm.extend import Array, unsigned


def push(heap: Array, places: Array, keys: Array, item: int) -> None:
    heap[0] += 1
    _rise(heap, places, keys, item, heap[0])


def pop(heap: Array, places: Array, keys: Array) -> int:
    top: int = heap[1]
    last = heap[heap[0]]
    heap[0] -= 1
    _sink(heap, places, keys, last, 1)
    places[top] = 0
    return top


def change_key(heap: Array, places: Array, keys: Array, item: int, change: int) -> None:
    """The item need not be in the heap."""
    keys[unsigned(item)] += change
    place = places[unsigned(item)]
    if place and change > 0:
        _rise(heap, places, keys, item, place)
    elif place:
        _sink(heap, places, keys, item, place)


def clear(heap: Array, places: Array) -> None:
    for place in range(1, heap[0] + 1):
        places[heap[place]] = 0
    heap[0] = 0


def _rise(heap: Array, places: Array, keys: Array, item: int, start: int) -> None:
    """An item passes its equals, so the latest of them comes out first."""
    key, place = keys[unsigned(item)], unsigned(start)
    while place > 1 and keys[unsigned(heap[place >> 1])] <= key:
        heap[place] = heap[place >> 1]
        places[unsigned(heap[place])] = place
        place >>= 1
    heap[place], places[unsigned(item)] = item, place


def _sink(heap: Array, places: Array, keys: Array, item: int, start: int) -> None:
    key, place, size = keys[unsigned(item)], unsigned(start), heap[0]
    while 2 * place <= size:
        child = unsigned(2 * place)
        if child < size and keys[unsigned(heap[child + 1])] > keys[unsigned(heap[child])]:
            child += 1
        if keys[unsigned(heap[child])] <= key:
            break
        heap[place] = heap[child]
        places[unsigned(heap[place])] = place
        place = child
    heap[place], places[unsigned(item)] = item, place
