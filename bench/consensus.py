"""What bipartization saves a consensus fit, against subdividing every edge.

Each agent has half as many rows as there are features, as in the reformulation paper. Every answer
is checked against a central fit. The figures are counts, so other work does not disturb them.

--paper runs that paper's least squares at its own size, 500 features, on one network. That takes
many minutes.
"""

import resource
import sys
from pathlib import Path
from statistics import geometric_mean

import clarabel
import numpy as np
from common.measure import options_parser
from scipy import sparse
from vertexadmm.programs.consensus import consensus

import vertexadmm as vx

sys.path.append(str(Path(__file__).resolve().parents[1]))
from training.graphs import table_graph

PLAIN = {"accelerator": "none", "adapter": "none", "relaxation": 1.0, "scaling": False}
# The paper's rho of 10, over the diagonal of an agent's Hessian.
PAPER_PENALTY = 10 / 500
# With this tolerance ADMM stops at relative residuals of 1e-6. The paper's 1e-6 is absolute.
PAPER_FEATURES, PAPER_TOL = 500, 1e-5
PENALTIES = 2.0 ** np.arange(-3, 2.1, 0.5)


def central_fit(features, targets, l1):
    if not l1:
        return np.linalg.lstsq(features, targets)[0]
    gram, slopes = features.T @ features, features.T @ targets
    hessian = sparse.triu(np.block([[gram, -gram], [-gram, gram]]), format="csc")
    settings, size = clarabel.DefaultSettings(), 2 * len(slopes)
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    signs = -sparse.eye_array(size, format="csc"), np.zeros(size), [clarabel.NonnegativeConeT(size)]
    solver = clarabel.DefaultSolver(hessian, l1 - np.append(slopes, -slopes), *signs, settings)
    return np.subtract(*np.reshape(solver.solve().x, (2, -1)))


class Instance:
    def __init__(self, agents, width, seed, l1_share):
        random = np.random.default_rng([agents, seed])
        self.agents, self.graph = agents, vx.Graph(*table_graph(agents, random))
        owners = np.repeat(np.arange(agents), width // 2)
        features = random.standard_normal((len(owners), width))
        targets = features @ random.standard_normal(width) + random.normal(0, 0.1, len(owners))
        self.data, self.l1 = (owners, features, targets), l1_share * abs(targets @ features).max()
        self.optimum, self.worst_error = central_fit(features, targets, self.l1), 0.0

    def fit(self, method, penalty=None, tol=1e-8):
        options = {} if penalty is None else PLAIN | {"rho": penalty / self.agents}
        found = consensus(self.graph, *self.data, l1=self.l1, tol=tol, bipartize=method, **options)
        self.worst_error = max(self.worst_error, abs(found.estimates - self.optimum).max())
        assert found.status == "converged" and self.worst_error < 100 * tol, found
        return found

    def best_fit(self, method):
        return min((self.fit(method, p) for p in PENALTIES), key=lambda found: found.iterations)


def messages(found):
    """Each half of a subdivided link carries its own."""
    return found.iterations * (found.report["links"] + found.report["subdivisions"])


def print_headings(headings):
    print("|", " | ".join(headings), "|\n|" + " --- |" * len(headings))


def at_the_papers_size(agents, features, methods):
    instance = Instance(agents, features, 0, 0)
    instance.fit("anneal")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"One fit with the defaults: peak memory {peak / 1e9:.1f} GB\n", flush=True)
    print_headings(["ADMM", "Bipartization", "Subdivided", "Iterations", "Share of the first"])
    for name, penalty in ("defaults", None), ("the paper's penalty", PAPER_PENALTY):
        counts = []
        for method in methods:
            found = instance.fit(method, penalty, PAPER_TOL)
            counts.append(found.iterations)
            cells = [name, method, "{subdivisions} of {links}".format(**found.report)]
            cells += [f"{counts[-1]:,}", f"{counts[-1] / counts[0]:.2f}"]
            print("|", " | ".join(cells), "|", flush=True)
    print(f"\nThe largest error of any agent was {instance.worst_error:.0e}")


def main():
    parser = options_parser(__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=(50, 100, 200))
    parser.add_argument("--features", type=int, default=10)
    parser.add_argument("--paper", action="store_true", help="500 features, the most --agents")
    parser.add_argument("--methods", nargs="+", default=("basic", "anneal", "bfs"), help="for that")
    arguments = parser.parse_args()
    if arguments.paper:
        size = (20, 10) if arguments.quick else (max(arguments.agents), PAPER_FEATURES)
        at_the_papers_size(*size, arguments.methods)
        return
    sizes, seeds = ((20,), 1) if arguments.quick else (arguments.agents, 3)
    settings = {
        "least squares, the paper's penalty": (0, lambda it, m: it.fit(m, PAPER_PENALTY)),
        "least squares, the best fixed penalty": (0, Instance.best_fit),
        "least squares, defaults": (0, Instance.fit),
        "lasso, defaults": (0.1, Instance.fit),
    }
    headings = ["Fit", "Agents", "Iterations, basic", "anneal", "Iterations saved"]
    headings += ["Messages saved", "Largest error"]
    print_headings(headings)
    for name, (share, fit) in settings.items():
        for agents in sizes:
            group = [Instance(agents, arguments.features, seed, share) for seed in range(seeds)]
            basic, annealed = ([fit(it, method) for it in group] for method in ("basic", "anneal"))
            counts = [geometric_mean(f.iterations for f in fits) for fits in (basic, annealed)]
            traffic = [geometric_mean(map(messages, fits)) for fits in (basic, annealed)]
            cells = [name, str(agents), *(f"{count:,.0f}" for count in counts)]
            cells += [f"{1 - after / before:.0%}" for before, after in (counts, traffic)]
            cells.append(f"{max(it.worst_error for it in group):.0e}")
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
