"""Read the `.psl` and `.data` pair of PSL up to 2.3."""

from pathlib import Path
from typing import Any

from ..language.java_readings import warn_of_java_readings
from ..language.rule_file import read_rules
from .document import Document
from .located_yaml import read_yaml
from .project import ROLES, Config, checked_rules, suggestion


def read_pair(model: Path, data: Path) -> Config:
    reader = _Reader(data)
    reader.read(read_yaml(data))
    rules = checked_rules(read_rules(model), reader.predicates)
    warn_of_java_readings(rules)
    return Config(data, reader.predicates, {"all": rules}, {})


class _Reader(Document):
    def read(self, top: Any) -> None:
        if not isinstance(top, dict):
            raise self.error(
                "a .data file is YAML with 'predicates', 'observations' and so on", top
            )
        self.check_keys(top, ("predicates", *ROLES))
        declarations = self.member(top, "predicates", dict, required=True)
        closed = {name for key in declarations if (name := self._declare(declarations, key))}
        for role in ROLES:
            section = self.member(top, role, dict)
            for key, given in section.items():
                name = key.partition("/")[0].strip().upper()
                if name not in self.predicates:
                    cause = f"undeclared predicate {name}{suggestion(name, self.predicates)}"
                    raise self.error(cause, section, key)
                files = given if isinstance(given, list) else ([given] if given is not None else [])
                if not all(isinstance(file, str) for file in files):
                    raise self.error(f"{key} needs a file name, or a list of them", section, key)
                if role == "targets" and files and name in closed:
                    raise self.error(f"{name} is closed, so it has no targets", section, key)
                self.predicates[name].data.setdefault((role, "all"), []).extend(
                    map(self.file, files)
                )

    def _declare(self, declarations: Any, key: str) -> str | None:
        """Returns the predicate's name, if it is closed."""
        given = declarations[key]
        words, section = set(), {}
        for item in given if isinstance(given, list) else [given]:
            if isinstance(item, dict) and "implementation" in item:
                raise self.error(f"{key} is a Java function predicate, which cannot run here", item)
            if isinstance(item, dict):
                self.check_keys(item, ("types",))
                section = item
            else:
                words.add(item.lower() if isinstance(item, str) else "")
        words.discard("block")  # a hint for PSL's database, which changes no result
        if words not in ({"open"}, {"closed"}):
            raise self.error(f"{key} must be either open or closed", declarations, key)
        predicate = self.declare(declarations, key, section)
        predicate.force_open = "open" in words
        return None if predicate.force_open else predicate.name
