"""A PSL model whose checkpoint and partition from release 0.1.0 are in tests/stored.

Its hub makes that release plan its joins with care, and its sums are long enough to round in more
than one way. Run this file to write it to a folder.
"""

import json
import sys
from pathlib import Path

SPOKES = 1100
RULES = [
    "1: Link(A, B) & Link(B, C) & Link(C, A) & Votes(A) -> Votes(C) ^2",
    "2: Votes(A) & Hint(A, P) & Hint(B, P) & (A != B) -> Votes(B) ^2",
    "1: Hint(A, +P) / 3 <= Votes(A) ^2",
    "1: Link('0', +B) / 700 <= Votes('0') ^2",
    "1: Votes(+B) <= Hint(A, P) ^2 {B: Link(A, B) || Link(B, A)}",
]


def write(folder):
    links = [(0, k, (k % 9 + 1) / 10) for k in range(1, SPOKES)]
    links += [(k, 0, 1) for k in range(SPOKES - 1, 0, -1)]
    links += [(k, 7 * k % 23 + 1, 1) for k in range(1, 24) if k != 7 * k % 23 + 1]
    tables = {
        "Link/2": ("observations", links),
        "Hint/2": ("observations", [(5 * k % 13 + 1, k % 5, (k + 3) / 30) for k in range(20)]),
        "Votes/1": ("targets", [(5 * k % 24,) for k in range(24)]),
    }
    predicates = {}
    for name, (role, rows) in tables.items():
        predicates[name] = {role: [file := f"{name[:-2]}.txt"]}
        (folder / file).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    (path := folder / "model.json").write_text(
        json.dumps({"rules": RULES, "predicates": predicates})
    )
    return path


if __name__ == "__main__":
    write(Path(sys.argv[1]))
