"""The arguments of `infer` and `learn`, in the order and spelling of any release of pslpython."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import click

from vertexadmm import InputError

from ..psl.command import psl
from ..psl.data.options import PslOptions, options_from, read_properties
from ..psl.flags import options_of

_OLDER_ORDER = (
    "additional_cli_options", "psl_config", "jvm_options", "logger", "temp_dir", "cleanup_temp"
)  # fmt: skip
_NEWER_ORDER = ("psl_options", "jvm_options", "transform_config")
LOG_LEVELS = ("runtime.log.level", "log4j.threshold")
_LEVELS = {"TRACE": logging.DEBUG, "ALL": logging.DEBUG, "OFF": logging.CRITICAL + 1}


@dataclasses.dataclass(kw_only=True)
class Call:
    psl_options: Mapping[str, object] | None = None
    psl_config: Mapping[str, object] | None = None
    additional_cli_options: Sequence[object] | None = None
    #: As pslpython 2.2 spells it.
    additional_cli_optons: Sequence[object] | None = None
    jvm_options: Sequence[object] | None = None
    transform_config: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    logger: Any = None
    temp_dir: object = None
    cleanup_temp: bool = True

    @classmethod
    def of(cls, arguments: Sequence[Any], named: Mapping[str, Any]) -> "Call":
        """After the method, 2.4 takes a dict of options where earlier releases take a list."""
        order = _NEWER_ORDER if arguments and isinstance(arguments[0], Mapping) else _OLDER_ORDER
        return cls(**dict(zip(order[: len(arguments)], arguments, strict=True)), **named)

    @property
    def options(self) -> dict[str, object]:
        return {**(self.psl_config or {}), **(self.psl_options or {})}

    def flags(self) -> dict[str, Any]:
        """The further words for PSL's command line, as `vertexadmm run psl` reads them."""
        words = [*(self.additional_cli_options or ()), *(self.additional_cli_optons or ())]
        try:
            return psl.make_context("additional_cli_options", list(map(str, words))).params
        except click.UsageError as error:
            raise InputError(f"additional_cli_options: {error.format_message()}") from None

    def meaningless(self) -> list[str]:
        """No JVM runs here, and nothing passes through files."""
        given = {"jvm_options": self.jvm_options, "temp_dir": self.temp_dir}
        given["cleanup_temp"] = not self.cleanup_temp
        return [name for name, value in given.items() if value]

    @contextlib.contextmanager
    def logged(self, options: Mapping[str, object]) -> Iterator[None]:
        """Send our log to the script's logger, at the level that it or the options ask for."""
        ours, target = logging.getLogger("vertexadmm"), self.logger or None
        level = target.getEffectiveLevel() if target else logging.INFO
        for word in (str(options[name]).upper() for name in LOG_LEVELS if name in options):
            level = (logging.getLevelNamesMapping() | _LEVELS).get(word, level)
        level = logging.CRITICAL if self.logger is False else max(level, logging.INFO)
        handlers: list[logging.Handler] = []
        if target and target is not ours:
            handlers = [_Forwarder(target)]
        elif not ours.hasHandlers():
            handlers = [logging.StreamHandler()]
        former = ours.level, ours.propagate, ours.handlers
        ours.setLevel(level)
        ours.propagate = ours.propagate and not handlers
        ours.handlers = ours.handlers + handlers
        try:
            yield
        finally:
            ours.setLevel(former[0])
            ours.propagate, ours.handlers = former[1:]


class _Forwarder(logging.Handler):
    def __init__(self, target: logging.Logger) -> None:
        super().__init__()
        self._target = target

    def emit(self, record: logging.LogRecord) -> None:
        self._target.log(record.levelno, "%s", record.getMessage())


def overrides_of(flags: Mapping[str, Any]) -> PslOptions:
    properties = read_properties(flags["properties"]) if flags["properties"] else options_from({})
    return properties | options_of(flags)
