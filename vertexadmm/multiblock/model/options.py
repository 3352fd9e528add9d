"""The choices that `solve` offers, and the combinations that it refuses. Light to import."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from ... import defaults
from ...errors import InputError
from ...limits import MAX_ANDERSON_MEMORY

SOLVERS = ("auto", "exact", "linearized", "adaptive")
ADAPTERS = ("auto", "spectral", "residual-balancing", "none")
ACCELERATORS = ("auto", "anderson", "halpern", "none")


class Options(NamedTuple):
    tol: float = defaults.MULTIBLOCK_TOL
    bipartize: str = defaults.BIPARTIZE_METHOD
    bipartize_options: Mapping[str, Any] | None = None
    solver: str = defaults.SOLVER
    adapter: str = defaults.ADAPTER
    accelerator: str = defaults.ACCELERATOR
    rho: float = defaults.RHO
    relaxation: float | None = None
    memory: int | None = None
    scaling: bool = True
    convergence: str = defaults.MULTIBLOCK_CONVERGENCE
    check_every: int | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        """None stands for a default."""
        from ...bipartize import METHODS

        chosen = {name: value for name, value in given.items() if value is not None}
        options = cls(**chosen)
        for name, choices in (
            ("bipartize", METHODS),
            ("solver", SOLVERS),
            ("adapter", ADAPTERS),
            ("accelerator", ACCELERATORS),
            ("convergence", ("auto", "global", "local")),
            ("scaling", (True, False)),
        ):
            if getattr(options, name) not in choices:
                listed = ", ".join(map(str, choices))
                raise InputError(f"{name} is one of {listed}, not {getattr(options, name)!r}")
        for name, kind, most, wanted in (
            ("tol", Real, math.nextafter(1, 0), "above 0 and below 1"),
            ("rho", Real, 1e100, "above 0 and finite"),
            ("relaxation", Real, 2, "above 0 and at most 2"),
            (
                "memory",
                Integral,
                MAX_ANDERSON_MEMORY,
                f"a whole number from 1 to {MAX_ANDERSON_MEMORY}",
            ),
            ("check_every", Integral, math.inf, "a whole number above 0"),
        ):
            value = chosen.get(name)
            if value is not None and not (isinstance(value, kind) and 0 < float(value) <= most):
                raise InputError(f"{name} must be {wanted}, not {value!r}")
        options._refuse_unsound(chosen)
        return options

    @classmethod
    def allows(cls, given: Mapping[str, Any]) -> bool:
        try:
            cls.checked(given)
        except InputError:
            return False
        return True

    def _refuse_unsound(self, chosen: Mapping[str, Any]) -> None:
        if self.solver == "adaptive":
            for name in ("adapter", "accelerator", "rho", "relaxation", "memory", "convergence"):
                if chosen.get(name, "auto") not in ("auto", "none", "global"):
                    raise InputError(
                        f"the adaptive solver cannot run with {name} {chosen[name]}: it has no "
                        "penalty, and takes a new step size from every vertex in every iteration"
                    )
        if self.relaxation == 2 and self.accelerator != "halpern":
            raise InputError("a relaxation of 2 need not converge, except with accelerator halpern")
        if self.memory is not None and self.accelerator not in ("auto", "anderson"):
            raise InputError(f"memory is Anderson's, and the accelerator is {self.accelerator}")
