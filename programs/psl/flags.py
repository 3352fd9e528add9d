"""The flags of PSL's command line: their spellings, and the options that they stand for."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from .data.options import PslOptions

_EVALUATOR = re.compile(r"[\w.]*evaluator|continuous|discrete|categorical|auc|ranking", re.I)


class JavaStyleCommand(click.Command):
    """Takes its flags as Java PSL does, and not only as click would."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        return super().parse_args(ctx, list(_respelled(args, options)))


def _respelled(words: Sequence[str], options: Sequence[click.Option]) -> Iterator[str]:
    """`-output=out` is `--output out`, and `--eval A B` is `--eval A --eval B`."""
    named = {name: option for option in options for name in option.opts}
    last, needs_value = None, False
    for place, word in enumerate(words):
        written, equals, value = word.partition("=")
        if needs_value:
            needs_value = False
            yield word
        elif word == "--":
            yield from words[place:]
            return
        elif flag := _flag_meant(written, named):
            last = named[flag]
            needs_value = not (equals or last.is_flag or last.flag_value == "-")
            yield from (flag, value) if equals and flag[1] != "-" else (flag + equals + value,)
        elif last and last.name == "evaluators" and _EVALUATOR.fullmatch(word):
            yield from ("--eval", word)
        else:
            last = None
            yield word


def _flag_meant(written: str, flags: Collection[str]) -> str | None:
    """A long flag may have one dash, and may be cut short while it is the only one that fits."""
    if written in flags:
        return written
    if not re.fullmatch(r"--?\w[\w-]{2,}", written):
        return None
    long = "--" + written.lstrip("-")
    fitting = [long] if long in flags else [flag for flag in flags if flag.startswith(long)]
    return fitting[0] if len(fitting) == 1 else None


def options_of(flags: Mapping[str, Any]) -> "PslOptions":
    """The flags, as the PSL options that they stand for. Properties are not among them."""
    from .data import options

    needs_answer = any(flags[n] for n in ("evaluators", "explain", "groundrules", "satisfaction"))
    switches = {
        options.INFER: flags["infer"] or needs_answer,
        options.LEARN: flags["learn"],
        options.DUMP: flags["groundrules"],
        options.INTEGER_IDS: flags["int_ids"],
        options.DERIVE_TARGETS: flags["derive_targets"],
    }
    values = {
        options.INFER_METHOD: flags["infer"],
        options.LEARN_METHOD: flags["learn"],
        options.DUMP_PATH: flags["groundrules"],
        **{f"--{name}": flags[name] for name in ("log", "log4j", "h2path", "postgres")},
        "--skipAtomCommit": flags["skip_commit"],
    }
    given = {name: True for name, is_on in switches.items() if is_on}
    given |= {n: v for n, v in values.items() if v and (v != "-" or n == "--postgres")}
    return options.options_from(given) | options.parse_assignments(flags["assignments"])
