"""What `vertexadmm partition` does: read, try each method, measure, save the best."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click

from ... import defaults, plugins, user_files
from ...errors import InputError
from ...formats.assignments import edge_assignment, vertex_assignment
from ...formats.output import check_file, write_bytes, write_table
from ...formats.saved_partition import SavedPartition, encode_part_list
from ...formats.scratch import scratch_beside
from ...graph.hypergraph import Hypergraph
from ...limits import MAX_WORKERS
from ...partitioning import Partitioner, load_partitioner, places_vertices
from ...partitioning.edges import edge_count
from ...partitioning.problem import EDGE_CUT
from ...partitioning.quality import Figures, figures_of
from ...stopwatch import Stopwatch
from ...storage.shard_files import check_shard_folder, write_shards
from ..display import Display
from .inputs import Input, InputOptions
from .plot import check_plot, draw
from .table import Report, as_csv
from .trial import Trial, TrialSettings, program_words

_log = logging.getLogger("vertexadmm")


@dataclass(frozen=True, kw_only=True)
class PartitionJob(InputOptions):
    """The command's options."""

    sources: tuple[Path, ...]
    parts: tuple[int, ...] | None
    methods: tuple[str, ...]
    compare: bool
    objective: str | None
    imbalance: float
    seeds: tuple[int, ...]
    program: str | None
    out: Path | None
    assignment: Path | None
    shards: Path | None
    stream: bool
    csv: Path | None
    plot: Path | None

    def run(self, display: Display) -> Report:
        methods = {} if self.stream else self._methods()
        counts, sources = self._part_counts(methods), tuple(dict.fromkeys(self.sources))
        if (self.out or self.assignment or self.shards) and len(sources) * len(counts) > 1:
            raise InputError("--out, --assignment and --shards need one input and one --parts")
        if (self.shards or self.program) and max(counts) > MAX_WORKERS:
            raise InputError(f"a run has at most {MAX_WORKERS} workers, and so as many shards")
        if self.stream:
            return self._stream(display, counts[0])
        program = program_words(self.program)
        if self.plot:
            check_plot(self.plot)
        own_files = [
            user_files.split(m)[0] for m in (*methods, *program[:1]) if user_files.is_named_by(m)
        ]
        given = [m.path for m in methods.values() if isinstance(m, SavedPartition)]
        self._check_outputs([*sources, *own_files], counts[0], given)
        display.announce(f"reading {', '.join(source.name for source in sources)}")
        inputs = self.read(sources, for_shards=bool(self.shards or program))
        self._check_outputs([file for source in inputs for file in source.files], counts[0])

        settings = TrialSettings(
            objective=self.objective or _implied_objective(inputs, methods),
            imbalance=self.imbalance,
            joins_split_vertices=self.out is not None,
            program=program,
        )
        report, best = self._sweep(display, settings, inputs, counts, methods)
        picture = draw(report, self.plot) if self.plot else b""
        self._save(display, inputs[0], counts[0], best, len(report.runs) > 1)
        if self.csv:
            write_bytes(as_csv(report), self.csv)
        if self.plot:
            write_bytes(picture, self.plot)
        return report

    def _sweep(
        self,
        display: Display,
        settings: TrialSettings,
        inputs: list[Input],
        counts: tuple[int, ...],
        methods: dict[str, Partitioner],
    ) -> tuple[Report, Trial]:
        """Also returns the best trial of the last input and number of parts."""
        runs: list[Figures] = []
        total = len(inputs) * len(counts) * len(methods) * len(self.seeds)
        for source, parts in itertools.product(inputs, counts):
            sizes = {"vertices": sum(source.graph.sizes), "edges": edge_count(source.graph)}
            case, best = {"input": str(source.path), "parts": parts, **sizes}, None
            for (name, method), seed in itertools.product(methods.items(), self.seeds):
                activity = f"{source.path.name} in {parts} parts by {name}, seed {seed}"
                display.step(f"{len(runs) + 1} of {total}: {activity}")
                trial = settings.try_method(source, parts, name, method, seed)
                trial.figures.update(case, seed=seed)
                runs.append(trial.figures)
                best = trial if best is None or trial.rank() < best.rank() else best
            assert best is not None
            is_one_of_many = len(inputs) * len(counts) > 1
            self._warn_of(best, f"{source.path} in {parts} parts: " * is_one_of_many)
        assert best is not None
        is_sweep = total > len(methods)
        return Report(runs, None if is_sweep else best.figures), best

    def _warn_of(self, best: Trial, case: str) -> None:
        if best.excess:
            reached, asked = best.figures["imbalance"], self.imbalance
            _log.warning("%sthe imbalance is %.4g, above the %.4g asked for", case, reached, asked)
        if empty := best.figures["empty_parts"]:
            verb = "is" if empty == 1 else "are"
            _log.warning("%s%d of the %d parts %s empty", case, empty, best.figures["parts"], verb)

    def _save(self, display: Display, source: Input, parts: int, best: Trial, chosen: bool) -> None:
        graph = source.graph
        is_by_vertex = best.figures["objective"] == EDGE_CUT or isinstance(graph, Hypergraph)
        homes = best.homes if is_by_vertex else None
        if self.shards:
            display.announce(f"writing {self.shards}")
            source.write_shards(best.edge_parts, parts, self.shards)
        if self.out and homes is None:
            write_bytes(source.encode(best.edge_parts, parts), self.out)
        elif self.out and homes is not None:
            write_bytes(encode_part_list(homes), self.out)
        if self.assignment and homes is None:
            write_table(edge_assignment(graph, best.edge_parts), self.assignment)
        elif self.assignment and homes is not None:
            write_table(vertex_assignment(graph, homes), self.assignment)
        if chosen and (self.out or self.assignment or self.shards):
            seed = f", seed {best.figures['seed']}" * (len(self.seeds) > 1)
            _log.info("saved the partition by %s%s", best.figures["method"], seed)

    def _stream(self, display: Display, parts: int) -> Report:
        from ...formats.graphs import end_names
        from ...formats.graphs.chunks import read_chunks
        from ...formats.graphs.edges import ReadOptions
        from ...storage.streaming import EdgeStream

        others = (
            self.methods,
            self.compare,
            self.program,
            self.seeds[1:],
            self.objective == EDGE_CUT,
        )
        if not self.shards or any((*others, self.out, self.assignment, self.csv, self.plot)):
            raise InputError(
                "--stream needs --shards, and takes no --method, --compare, --run, edge cut, "
                "list of seeds or other output"
            )
        source = self.sources[0]
        self._check_outputs([source], parts)
        with scratch_beside(self.shards) as scratch:
            display.announce(f"reading {source.name}")
            header, weight = self.reading["header"], self.reading["weight"]
            ends = end_names(self.reading["ends"])
            options = ReadOptions(self.undirected, self.bipartite, header, ends=ends, weight=weight)
            chunks = read_chunks(source, self.format_of(source), options)
            edges = EdgeStream(
                chunks, scratch, undirected=self.undirected, bipartite=self.bipartite
            )
            display.announce(f"placing {edges.edges:,} edges")
            stopwatch = Stopwatch("partition", "compile")
            whole, loads = edges.cut(parts, self.imbalance, self.seeds[0])
            seconds = round(stopwatch.read()["partition"], 4)
            display.announce(f"writing {self.shards}")
            write_shards(whole, self.shards)
        mirrors = sum(len(places) for side in whole.sides for places in side.mirrors)
        figures = {
            "method": "stream",
            "objective": defaults.OBJECTIVE,
            **figures_of(sum(edges.sizes), sum(edges.sizes) + mirrors, mirrors, loads),
            "empty_parts": int((loads == 0).sum()),
            "seconds": seconds,
            "input": str(source),
            "parts": parts,
            "vertices": sum(edges.sizes),
            "edges": int(loads.sum()),
            "seed": self.seeds[0],
        }
        return Report([figures], figures)

    def _methods(self) -> dict[str, Partitioner]:
        """The user's own come first: if one fails, little time is lost."""
        known = suitable = plugins.names("partitioner")
        if self.objective == EDGE_CUT:
            suitable = list(filter(places_vertices, known))
        for name in self.methods:
            if name in known and name not in suitable:
                cause = f"{name} places edges, not vertices"
                raise InputError(f"{cause}; for the edge cut choose from {', '.join(suitable)}")
            if self.compare and name in known:
                raise InputError(
                    f"--compare already runs {name}; to compare only some, repeat --method"
                )
        chosen = [*self.methods, *suitable] if self.compare else self.methods
        return {name: load_partitioner(name) for name in chosen or [defaults.PARTITION_METHOD]}

    def _part_counts(self, methods: dict[str, Partitioner]) -> tuple[int, ...]:
        saved = [method.parts for method in methods.values() if isinstance(method, SavedPartition)]
        if not (self.parts or saved):
            raise click.UsageError("Missing option '--parts'.", click.get_current_context())
        return self.parts or (max(saved),)

    def _check_outputs(self, inputs: list[Path], parts: int, given: Sequence[Path] = ()) -> None:
        """--out may replace a `given` partition, which is how the best so far is kept."""
        files = {name: getattr(self, name) for name in ("out", "assignment", "csv", "plot")}
        files = {name: path for name, path in files.items() if path}
        for one, other in itertools.combinations(files, 2):
            if files[one].resolve() == files[other].resolve():
                raise InputError(f"--{one} and --{other} name the same file", files[one])
        for name, path in files.items():
            check_file(path, inputs if name == "out" else [*inputs, *given])
        if self.shards:
            check_shard_folder(self.shards, parts, filter(Path.exists, inputs))


def _implied_objective(inputs: list[Input], methods: dict[str, Partitioner]) -> str:
    """A list of a graph's vertices' parts, as gpmetis writes one, answers the edge cut."""
    are_lists = all(isinstance(m, SavedPartition) and m.is_by_vertex for m in methods.values())
    are_general = not any(source.graph.bipartite for source in inputs)
    return EDGE_CUT if are_lists and are_general else defaults.OBJECTIVE
