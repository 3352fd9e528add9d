"""What the names of an edge table's columns say about them."""

import re
from collections.abc import Sequence

_SOURCE = re.compile(r"(source|src|from|start|origin)(node|vertex)?(id)?|(node|vertex|id)[1a]")
_TARGET = re.compile(
    r"(target|tgt|dst|dest|destination|to|end)(node|vertex)?(id)?|(node|vertex|id)[2b]"
)
_WEIGHT = re.compile(r"weights?|w|cost|length|dist|distance|value")
_NO_WEIGHT = re.compile(r"|.*(time|timestamp|date|year)|ts|(edge)?id|index|key|label|type")


def named_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of the source and target columns, if both have one of the usual names."""
    sources, targets = _places(_SOURCE, names), _places(_TARGET, names)
    return (sources[0], targets[0]) if sources and targets else None


def end_places(names: Sequence[str]) -> tuple[int, int]:
    """The source and target columns: by name, or else the first two after any unnamed index."""
    ends, first = named_ends(names), int(len(names) > 2 and not names[0])
    # `caller,callee,start,end` has its times, not its vertices, under the usual names.
    if ends is None or (min(ends) >= first + 2 and _plain(names[ends[0]]) == "start"):
        return first, first + 1
    return ends


def weight_place(names: Sequence[str], others: Sequence[int], numeric: Sequence[int]) -> int | None:
    """Which of the columns beside the ends has the weights: by name, or the first numeric one."""
    named = [place for place in _places(_WEIGHT, names) if place in others]
    named.sort(key=lambda place: _plain(names[place]) != "weight")
    unfit = _places(_NO_WEIGHT, names)
    return next(iter(named + [place for place in numeric if place not in unfit]), None)


def _places(pattern: re.Pattern[str], names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if pattern.fullmatch(_plain(name))]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
