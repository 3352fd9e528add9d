"""What the readers of configurations and of `.data` files share."""

import logging
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from vertexadmm import InputError
from vertexadmm.extend import located

from ...limits import MAX_PSL_ARITY
from .located import line_of
from .options import TRUTHS, without_point
from .project import Kind, Predicate, predicate_name, suggestion

TYPES: dict[str, Kind] = {
    **dict.fromkeys(("UniqueStringID", "String"), "text"),
    **dict.fromkeys(("UniqueIntID", "Integer", "Long"), "integer"),
    "Double": "number",
}


class Document:
    """Checks the parts of a JSON or YAML file, naming their lines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.predicates: dict[str, Predicate] = {}

    def error(self, cause: str, where: object, key: str | None = None) -> InputError:
        return InputError(cause, self.path, line_of(where, key) or 1)

    def warn(self, text: str, where: object, key: str | None = None) -> None:
        logging.getLogger("vertexadmm").warning("%s", located(text, self.path, line_of(where, key)))

    def check_keys(self, section: Any, known: Collection[str]) -> None:
        if unknown := [key for key in section if key not in known]:
            key = unknown[0]
            raise self.error(f"unknown key {key!r}{suggestion(key, known)}", section, key)

    def member(self, section: Any, key: str, kind: type, required: bool = False) -> Any:
        value = section.get(key)
        if value is None and not required:
            return kind()
        if not isinstance(value, kind):
            shape = "a list" if kind is list else "an object"
            raise self.error(f"{key!r} must be {shape}", section, key)
        return value

    def flag(self, section: Any, key: str) -> bool:
        text = str(section.get(key) or False).lower()
        if text not in TRUTHS:
            raise self.error(f"{key!r} must be true or false", section, key)
        return TRUTHS[text]

    def file(self, name: str, what: str = "data") -> Path:
        file = self.path.parent / name
        if not os.path.exists(file):
            raise self.error(f"the {what} file {file} does not exist", name)
        return file

    def declare(self, declarations: Any, key: str, section: Any) -> Predicate:
        """`key` is `Name` or `Name/arity`, and `section` may give a name, an arity and types."""
        name, _, arity = (part.strip() for part in key.partition("/"))
        name = str(section.get("name") or name)
        types = self.member(section, "types", list)
        givens = (arity, section.get("arity"), len(types))
        arities = {without_point(str(given)) for given in givens if given}
        stated = arities.pop() if len(arities) == 1 else ""
        canonical = predicate_name(name, self.path, line_of(declarations, key))
        if not (re.fullmatch(r"[0-9]{1,3}", stated) and 1 <= int(stated) <= MAX_PSL_ARITY):
            cause = f"{name} needs one arity from 1 to {MAX_PSL_ARITY}, as in '{name}/2'"
            raise self.error(cause + (", and as many types" if types else ""), declarations, key)
        if canonical in self.predicates:
            raise self.error(f"{canonical} is declared twice", declarations, key)
        kinds = tuple(self._kind(item, types) for item in types)
        self.predicates[canonical] = Predicate(canonical, int(stated), kinds)
        return self.predicates[canonical]

    def _kind(self, item: object, types: object) -> Kind:
        for name, kind in TYPES.items():
            if isinstance(item, str) and item.lower() == name.lower():
                return kind
        shown = f"unknown type {item!r}" if isinstance(item, str) else "a type is a name"
        raise self.error(f"{shown}; choose from {', '.join(TYPES)}", types)
