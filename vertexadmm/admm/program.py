"""Put the supersteps together for a problem's kinds and widths, which compiled code depends on."""

import functools
from typing import Any, NamedTuple, Protocol

from ..native.primitives import zero_vector
from .control import ConsensusADMM
from .hinges import Hinges
from .piecewise import Piecewise, PiecewiseWithSums
from .state import State, vector_fields


class Structure(Protocol):
    """Hashable, too."""

    @property
    def width(self) -> int: ...
    @property
    def expression_width(self) -> int: ...
    def bases(self) -> tuple[type[State], ...]:
        """The classes with the methods that `State` leaves open."""


class HingeStructure(NamedTuple):
    """That of hinges on variables in [0, 1]."""

    width: int

    @property
    def expression_width(self) -> int:
        return self.width

    def bases(self) -> tuple[type[State], ...]:
        return Hinges, PiecewiseWithSums if self.width > 1 else Piecewise


def program_class(
    structure: Structure, outputs: tuple[str, ...] = ("value",)
) -> type[ConsensusADMM]:
    """Each class of `ConsensusADMM` and its steps is the first base of the one that is made."""
    return _program_class(structure, outputs)  # type: ignore[arg-type]


@functools.lru_cache(64)
def _program_class(structure: Structure, outputs: tuple[str, ...]) -> type[ConsensusADMM]:
    width = structure.expression_width

    def no_expression(self: State) -> Any:
        return zero_vector(width)

    def subclass(name: str, *bases: type, **members: Any) -> Any:
        return type(name, bases, {"__module__": __name__, "__doc__": bases[0].__doc__, **members})

    def pickled(self: ConsensusADMM, protocol: int) -> Any:
        return _blank_program, (structure, outputs), vars(self)

    fields = vector_fields(structure.width, width)
    state = subclass("State", *structure.bases(), no_expression=no_expression, **fields)
    steps = {
        group: tuple(subclass(step.__name__, step, state) for step in getattr(ConsensusADMM, group))
        for group in ("steps", "extra_steps")
    }
    program: type[ConsensusADMM] = subclass(
        "ConsensusADMM", ConsensusADMM, state, __reduce_ex__=pickled, outputs=outputs, **steps
    )
    return program


def _blank_program(structure: Structure, outputs: tuple[str, ...]) -> ConsensusADMM:
    return object.__new__(program_class(structure, outputs))
