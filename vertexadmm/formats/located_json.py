"""JSON whose strings, lists and objects remember their line, for error messages."""

import bisect
import json
import json.scanner
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import read_utf8


class _Text(str):
    line: int


class _List(list[Any]):
    line: int


class _Object(dict[str, Any]):
    line: int
    key_lines: dict[str, int]


def line_of(value: object, key: str | None = None) -> int | None:
    """Where a string, list or object begins, or where one of an object's keys stands."""
    if key is not None and isinstance(value, _Object):
        return value.key_lines.get(key, value.line)
    return getattr(value, "line", None)


def read_json(path: Path) -> Any:
    text = read_utf8(path).decode()
    try:
        return _Decoder(text, path).decode(text)
    except json.JSONDecodeError as error:
        cause = f"invalid JSON at column {error.colno}: {error.msg.removesuffix(' at')}"
        if feature := _relaxation(text, error.pos):
            cause = f"relaxed JSON is not supported yet: remove the {feature}"
        raise InputError(cause, path, error.lineno) from None
    except RecursionError:
        raise InputError("invalid JSON: it is nested too deeply", path) from None


def _relaxation(text: str, position: int) -> str | None:
    rest = text[position:]
    if rest.startswith(("//", "/*", "#")):
        return "comment"
    if rest.startswith("'"):
        return "single quotes"
    if re.match(r",\s*[]}]", text[len(text[: position + 1].rstrip("]}").rstrip()) - 1 :]):
        return "trailing comma"
    return None


class _Decoder(json.JSONDecoder):
    """The standard library's pure-Python scanner, which lets its parts be wrapped."""

    def __init__(self, text: str, path: Path) -> None:
        # Numbers stay as written: `1.50` or a 30-digit id may be a constant.
        super().__init__(parse_float=Number, parse_int=Number, parse_constant=Number)
        self._path = path
        self._line_ends = [match.start() for match in re.finditer("\n", text)]
        parts = vars(self)
        self._standard = dict(parts)
        parts.update(parse_string=self._string, parse_array=self._array, parse_object=self._object)
        parts["scan_once"] = json.scanner.py_make_scanner(self)  # type: ignore[attr-defined]

    def _line(self, position: int) -> int:
        return bisect.bisect_left(self._line_ends, position) + 1

    def _string(self, text: str, start: int, strict: bool) -> tuple[_Text, int]:
        value, end = self._standard["parse_string"](text, start, strict)
        if re.search("[\ud800-\udfff]", value):
            raise json.JSONDecodeError("a \\u escape is half of a character", text, start)
        located = _Text(value)
        located.line = self._line(start)
        return located, end

    def _array(self, place: tuple[str, int], scan: Any) -> tuple[_List, int]:
        items, end = self._standard["parse_array"](place, scan)
        located = _List(items)
        located.line = self._line(place[1])
        return located, end

    def _object(self, place: tuple[str, int], strict: bool, scan: Any, *hooks: Any) -> Any:
        starts = []

        def scan_value(text: str, start: int) -> Any:
            starts.append(start)
            return scan(text, start)

        pairs, end = self._standard["parse_object"](place, strict, scan_value, None, list)
        located = _Object()
        located.line, located.key_lines = self._line(place[1]), {}
        for (key, value), start in zip(pairs, starts, strict=True):
            if key in located:
                raise InputError(f"the key {key!r} appears twice", self._path, self._line(start))
            located[key], located.key_lines[key] = value, self._line(start)
        return located, end


class Number:
    """A JSON number, as it was written."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text
