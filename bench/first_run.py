"""Whole commands with an empty compile cache, against the same with a warm one.

python bench/first_run.py                                 this environment
python bench/first_run.py --command other/bin/vertexadmm  one that was installed from a wheel
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from common.measure import SHARED, options_parser, timed

_EXAMPLES = Path(__file__).parents[1] / "examples"
_CORA = SHARED / "data" / "psl" / "cora" / "config.json"
_RUNS = {
    "examples/influence.py": [
        _EXAMPLES / "influence.py",
        _EXAMPLES / "friends.csv",
        "--source=ada",
    ],
    "the demo": ["--workers=8"],
    **({"PSL on cora": ["psl", _CORA]} if _CORA.exists() else {}),
}


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--command", default=str(Path(sys.executable).with_name("vertexadmm")))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    for name, words in list(_RUNS.items())[: 1 if options.quick else None]:
        command, pairs = [options.command, "run", *map(str, words), "--json", "--quiet"], []
        for _ in range(1 if options.quick else options.repeats):
            with tempfile.TemporaryDirectory() as os.environ["VERTEXADMM_CACHE"]:
                pairs.append((timed(command).seconds, timed(command).seconds))
        first, warm = map(statistics.median, zip(*pairs, strict=True))
        print(f"{name:24}first {first:6.2f} s   warm {warm:5.2f} s   {first / warm:5.1f} x")


if __name__ == "__main__":
    main()
