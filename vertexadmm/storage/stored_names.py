"""The names under which checkpoints know our own classes, fields and attributes.

A checkpoint holds such names, and digests of them. To rename one in the source, enter it here,
and files of every release stay as they are.
"""

from collections.abc import Mapping
from typing import Any

#: By class: the present name, and the stored one. A program's table covers its steps too.
_STORED_NAMES: dict[str, dict[str, str]] = {
    "RelaxedADMM": {"EdgeTerms": "Terms", "share": "give"},
    "TwoBlockADMM": {
        "acceleration": "steering",
        "termination": "verdict",
        **{
            f"{side}_{name}": f"{side}_{stored}"
            for side in ("left", "right")
            for name, stored in [
                ("held_image", "lag"),
                ("held_image_size", "lag_size"),
                ("gathered", "pull"),
                ("held_size", "holds"),
            ]
        },
    },
    "TwoBlock": {
        "prox_weight": "stiffness",
        "prox_curvature": "bend",
        "quadratic_diagonal": "curve",
    },
    "Objective": {"Objective": "Terms"},
}
#: By class: attributes that no iterate depends on, and that are neither stored nor in a digest.
_UNSTORED = {
    "Flat": {"stated"},
    "LowRank": {"targets"},
    "Objective": {"stated"},
    "TwoBlockADMM": {"_proves", "_certifier", "_may_sleep"},
}
#: By class: fields that a release lacks. No digest covers them, and a checkpoint may be without.
_ADDED_FIELDS = {
    "TwoBlockADMM": {
        f"{name}_audited" for name in ("left_x", "right_x", "left_duals", "right_duals", "dual")
    }
}


class StoredNames:
    """For one class. Those of users keep their own names."""

    def __init__(self, owner: type) -> None:
        is_ours = owner.__module__.partition(".")[0] == "vertexadmm"
        self._stored = _STORED_NAMES.get(owner.__name__, {}) if is_ours else {}
        self._unstored = _UNSTORED.get(owner.__name__, set()) if is_ours else set()
        self.added_fields = _ADDED_FIELDS.get(owner.__name__, set()) if is_ours else set()

    def __call__(self, name: str) -> str:
        return self._stored.get(name, name)

    def to_stored(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self(name): value for name, value in values.items() if name not in self._unstored}

    def from_stored(self, values: Mapping[str, Any]) -> dict[str, Any]:
        present = {stored: name for name, stored in self._stored.items()}
        return {present.get(name, name): value for name, value in values.items()}
