"""Change the voter model's evidence, and time solving again against the first solve.

python bench/psl_again.py           551,000 people
python bench/psl_again.py --quick   20,000
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from common.measure import options_parser
from psl import voter_model
from vertexadmm.programs.psl import Model

CHANGES = {
    "a registration changes": lambda m, p, q: m.observe("RegisteredAs", [(p, 0, 1), (p, 1, 0.05)]),
    "a vote is observed": lambda m, p, q: m.observe("Votes", [(p, 0, 0.0), (p, 1, 1.0)]),
    "a tie is added": lambda m, p, q: m.observe("OlderRelative", [(p, q, 1.0)]),
}


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="people for each kind of change")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--linear", action="store_true", help="linear hinges, not squared ones")
    options = parser.parse_args()
    people, random = 20_000 if options.quick else 551_000, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        path = voter_model(Path(scratch), people, options.linear)
        model, fresh = Model.read(path), Model.read(path)

    started = time.perf_counter()
    last = first = model.infer(workers=options.workers)
    first_seconds = time.perf_counter() - started
    print(f"first solve: {first.vertex_updates:,} updates, {first_seconds:.2f} s")
    print(
        f"{'time, as a share of that':26}{'median':>9}{'first':>9}{'most':>9}{'mean':>9}  updates"
    )
    for name, change in CHANGES.items():
        updates, times = [], []
        for pair in random.integers(people, size=(options.repeats, 2)).tolist():
            change(fresh, *pair)
            started = time.perf_counter()
            change(model, *pair)
            last = model.infer(workers=options.workers)
            times.append((time.perf_counter() - started) / first_seconds)
            updates.append(last.vertex_updates / first.vertex_updates)
            assert last.status == "converged"
        shares = (np.median(times), times[0], max(times), np.mean(times))
        print(f"{name:26}{''.join(f'{share:9.4f}' for share in shares)}  {np.median(updates):.4%}")
    cold = fresh.infer(workers=options.workers)
    print(f"objective at the end {last.objective:.5f}, lower bound {last.lower_bound:.5f}")
    furthest = abs(last.values - cold.values).max()
    print(f"solved afresh {cold.objective:.5f}; the values differ by at most {furthest:.1e}")


if __name__ == "__main__":
    main()
