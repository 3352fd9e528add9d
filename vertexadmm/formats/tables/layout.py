"""Find a table's separator, titles and header. Every guess is printed.

One detector serves every table. What its caller knows beforehand is given as a `Prior`.
"""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ...graph.columns import named_ends
from .fields import BLANK, LINE, NUMBER, Text, split

_log = logging.getLogger("vertexadmm")
#: How many lines may stand above a header.
_MOST_TITLES = 3
#: Lines that are no data for certain. `#tag` may be an id, so a space must follow the mark.
COMMENT = rf"{BLANK}|^([#%]+|//+)( |[\s,;]*$|[-=*]{{3}})"
#: Lines that may be comments or data.
MARKED = r"^([#%]|//)"


class Prior:
    """What is known of a table before it is read. This base class knows nothing."""

    comments = COMMENT
    #: The numbers of columns that a row may have, if that is known.
    widths: range | None = None
    #: The separator, if that is known.
    separator: str | None = None
    #: Ends the warning that a header was guessed.
    header_advice = "if it is an edge, pass --no-header"

    def allows(self, separator: str, rows: pl.Series) -> bool:
        """Whether these lists of fields could be the table's rows."""
        if self.widths is None:
            return True
        index = int(rows.list.first().head(1).to_list() == [""])  # as pandas heads its own
        widths = (rows.list.len() - index).is_between(max(self.widths.start, 2), self.widths[-1])
        return 2 * widths.sum() >= max(len(rows), 1)

    def is_row(self, cells: Sequence[str], width: int) -> bool | None:
        """True for data, even if damaged; False for a title or header; None if it is not known."""
        return True if is_number(cells[0]) else None

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether these are names that the columns are expected to have."""
        return named_ends(cells) is not None


class TableLayout(NamedTuple):
    separator: str
    #: The header's cells and its line, or none and 0.
    names: list[str]
    header_line: int
    #: The first rows of data: their `LINE`, their "text" and their list of "fields".
    sample: pl.DataFrame

    def body(self, text: Text) -> Text:
        """The text from the first row of data on."""
        return text.from_line(self.sample[LINE][0]) if len(self.sample) else Text(text.path, b"\n")

    def width(self) -> int:
        """The number of columns: the header's, or else that of most rows."""
        return len(self.names) or _usual_width(unmarked(self.sample)["fields"])


def detect_layout(text: Text, prior: Prior, header: bool | None = None) -> TableLayout:
    """`header` is what the user says about there being one."""
    sample = text.sample(prior.comments)
    separator = prior.separator or choose_separator(unmarked(sample), prior)
    sample = sample.with_columns(fields=split(separator))
    if header is False or not len(sample):
        return TableLayout(separator, [], 0, sample)
    sample = _without_titles(sample, separator, prior, text)
    line, _, names = sample.row(0)
    rest = unmarked(sample[1:])["fields"]
    # pandas and R leave the column of row labels without a heading, and trimming took any tab.
    is_narrower = len(names) == _usual_width(rest) - 1
    if is_narrower and (text.raw_line(line)[:1] == b"\t" or sample["text"][1].startswith('"1"')):
        names = ["", *names]
    if not (header or _is_header(names, rest, prior, text, line)):
        return TableLayout(separator, [], 0, sample)
    return TableLayout(separator, names, line, sample[1:])


def choose_separator(sample: pl.DataFrame, prior: Prior | None = None) -> str:
    """Of tabs, semicolons, commas and spaces, the first that divides most of these lines."""
    text = sample["text"]
    bare = text.str.replace_all(r'"[^"]*"', "x").str.strip_chars_end(",; ")
    counts = {separator: bare.str.contains(separator, literal=True).sum() for separator in "\t;, "}
    candidates = [separator for separator, count in counts.items() if 2 * count > len(text)]
    # Words that end in numbers: a comma here is a decimal one, and tabs may mix with spaces.
    numeric = text.str.contains(rf"^({NUMBER}\s+)+{NUMBER}$|^[^\s,;]+ +[^\s,;]+( +{NUMBER})+$")
    if 2 * numeric.sum() > len(text) and (numeric & text.str.contains(" ")).any():
        candidates.insert(0, " ")
    candidates += [sep for sep, count in counts.items() if 2 * count >= max(len(text), 1)]
    if prior is None or prior.widths is None:
        return next(iter(candidates), " ")
    if counts["\t"]:  # a table with known columns has tabs by rights, and spaces in its fields
        return "\t"
    allowed = (sep for sep in candidates if prior.allows(sep, sample.select(split(sep))["text"]))
    return next(allowed, "\t")


def unmarked(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that cannot be comments, if there are any."""
    certain = rows.filter(~pl.col("text").str.contains(MARKED))
    return certain if len(certain) else rows


def counts_rows(column: pl.Series) -> bool:
    """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..., as the index of a frame is."""
    numbers = column.cast(pl.Int64, strict=False).to_list()
    return any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def is_number(field: str) -> bool:
    return re.fullmatch(NUMBER, field) is not None


def share_of_numbers(fields: pl.Series) -> float:
    return float(fields.str.contains(f"^{NUMBER}$").sum()) / max(len(fields), 1)


def _without_titles(sample: pl.DataFrame, separator: str, prior: Prior, text: Text) -> pl.DataFrame:
    """Drop lines of words above the table, unless they could be damaged rows."""
    top = sample["fields"].head(_MOST_TITLES + 1).to_list()
    rows = unmarked(sample)["fields"]
    below = rows[min(_MOST_TITLES + 1, len(rows) // 2) :]
    width, numeric_ids = _usual_width(below), _have_numeric_ids(below)
    titles = 0
    for cells, following in itertools.pairwise(top):
        # With spaces as separators, a title can have both "from" and "to" among its words.
        heads = prior.is_header(cells) and (separator != " " or len(cells) <= width)
        is_indexed = text.raw_line(sample[LINE][titles])[:1] == b"\t" and len(cells) == width - 1
        if heads or is_indexed or (is_row := prior.is_row(cells, width)):
            break
        if is_row is False and separator != " " and len(cells) > max(width, 2):
            break  # a header with too many names, which is an error
        above_names = any(map(prior.is_header, top[titles + 1 :]))
        above_words = len(following) == width and _heads_numbers(following, below)
        is_prose = len(cells) == 1 and " " in cells[0] and width > 1
        is_wordy = len(cells) != width and (len(cells) == 1 or not is_number(cells[1]))
        stands_out = numeric_ids or above_words or is_row is False
        if not (above_names or is_prose or (is_wordy and stands_out)):
            break
        if not re.match(MARKED, cells[0]):
            _log.warning("%s:%d: skipped as a title", text.path, sample[LINE][titles])
        titles += 1
    return sample[titles:]


def _is_header(cells: list[str], rest: pl.Series, prior: Prior, text: Text, line: int) -> bool:
    width = _usual_width(rest) or len(cells)
    if len(cells) > 2 and not cells[0] and len(rest) and counts_rows(rest.list.first()):
        return True  # a pandas frame, whose columns may be named by numbers
    if is_row := prior.is_row(cells, width):
        return False
    if prior.is_header(cells) or (is_row is False and len(cells) >= width):
        return True
    if len(cells) < 2 or any(map(is_number, cells)):
        return False
    recurs = rest.explode().is_in(cells[:2]).any()
    if not (_heads_numbers(cells, rest) or (_have_numeric_ids(rest) and not recurs)):
        return False
    shown = " ".join(cells)[:80]
    _log.warning("%s:%d: %r is taken as a header; %s", text.path, line, shown, prior.header_advice)
    return True


def _usual_width(rows: pl.Series) -> int:
    """The commonest number of fields, or the earliest of the commonest. 0 without rows."""
    return Counter[int](rows.list.len()).most_common(1)[0][0] if len(rows) else 0


def _heads_numbers(words: list[str], rows: pl.Series) -> bool:
    """Whether these are all words, and one beyond the first two stands over numbers."""
    columns = (rows.list.get(place, null_on_oob=True) for place in range(2, min(len(words), 20)))
    return not any(map(is_number, words)) and any(share_of_numbers(c) > 0.5 for c in columns)


def _have_numeric_ids(rows: pl.Series) -> bool:
    return share_of_numbers(rows.list.head(2).explode()) > 0.8
