"""The listed atoms of every predicate."""

import copy
from collections.abc import Iterable

import numpy as np

from vertexadmm.extend import Array

from ..threads import in_order
from .atom_reader import AtomReader, Listing
from .constants import Constants
from .index import Index
from .project import Config, Kind
from .ranking import Ranking
from .relation import OBSERVED, Atoms, Relation


class Database:
    """Targets are the problem's variables. They are numbered as they come, for good."""

    def __init__(self, config: Config) -> None:
        self.constants = Constants()
        self._config, self._reader = config, AtomReader(config, self.constants)
        self.kinds = {name: config.kinds(p) for name, p in config.predicates.items()}
        #: Whether ground rules come in the order that release 0.1.0 gave them.
        self.release_order = config.release_order
        self._given: list[Array] = []
        self._truth: dict[str, Atoms] = {}
        self._rankings: dict[Kind, Ranking] = {}
        self.target_count = 0
        #: The numbers of the targets that were not listed, but derived from the rules.
        self.derived = np.empty(0, int)
        self.relations = self._load()
        self._open_for_good = {name for name, r in self.relations.items() if r.is_open}
        if self.constants.may_look_alike():
            from vertexadmm.extend import warn_of_lookalikes

            # Two spellings of one constant never join, so ground rules would silently go missing.
            warn_of_lookalikes(self.constants.decode(self._codes_of("text"), "text"), None)

    def copy(self) -> "Database":
        """A database to change, which shares the arrays of this one."""
        twin = copy.copy(self)
        twin._given, twin._truth = list(self._given), dict(self._truth)
        twin.relations = dict(self.relations)
        return twin

    def only(self, names: Iterable[str]) -> "Database":
        """With just these predicates, and without the room that their indexes take."""
        twin, kept = self.copy(), {name: self.relations[name] for name in names}
        twin.relations = {n: Relation(r.atoms, r.targets, r.is_open) for n, r in kept.items()}
        twin._truth, twin._given = {}, []
        return twin

    def in_other_order(self) -> "Database":
        twin = self.copy()
        twin.release_order = not self.release_order
        return twin

    def ranking(self, kind: Kind) -> Ranking:
        if kind not in self._rankings:
            self._rankings[kind] = Ranking(self._codes_of(kind), kind, self.constants)
        return self._rankings[kind]

    def given_values(self) -> Array:
        """The value that each target was listed with, or NaN."""
        return np.concatenate([np.empty(0), *self._given])

    def truth(self, name: str) -> Atoms:
        """The files are read only now: inference has no use for them."""
        if name not in self._truth:
            (listing,) = self._reader.read([(self._config.predicates[name], "truth")])
            if listing.atoms.has_repeats():
                raise self._reader.repeat_error(name, listing)
            self.set_truth(name, listing.atoms)
        return self._truth[name]

    def set_truth(self, name: str, atoms: Atoms) -> None:
        self._truth[name] = atoms.with_default(1.0)

    def observe(self, name: str, atoms: Atoms) -> None:
        """List distinct atoms as observations, whatever they were."""
        self._put(name, atoms.with_default(1.0), np.full(atoms.size, OBSERVED, np.int32))

    def add_targets(self, name: str, atoms: Atoms) -> None:
        """List distinct atoms as targets, unless they are."""
        relation = self.relations[name]
        is_new = relation.padded[1][relation.find(atoms.columns)] < 0
        self._put(name, *self._as_targets(name, atoms.take(is_new)))

    def derive_targets(self, name: str, atoms: Atoms) -> None:
        """Add targets that ground rules miss. They are false until a rule supports them."""
        first = self.target_count
        self.add_targets(name, atoms._replace(values=np.zeros(atoms.size)))
        self.derived = np.append(self.derived, np.arange(first, self.target_count))

    def remove(self, name: str, atoms: Atoms) -> None:
        old = self.relations[name]
        rest = np.ones(len(old) + 1, bool)
        rest[old.find(atoms.columns)] = False
        targets = old.targets[rest[:-1]]
        is_open = name in self._open_for_good or bool((targets >= 0).any())
        self.relations[name] = Relation(old.atoms.take(rest[:-1]), targets, is_open)
        self._rankings = {}

    def _codes_of(self, kind: Kind) -> Array:
        """The distinct constants of a kind."""
        columns = [
            column
            for name, relation in self.relations.items()
            for column, own_kind in zip(relation.atoms.columns, self.kinds[name], strict=True)
            if own_kind == kind
        ]
        distinct = [_distinct(column) for column in columns]
        return _distinct(np.concatenate([np.empty(0, np.int32), *distinct]))

    def _put(self, name: str, atoms: Atoms, numbers: Array) -> None:
        """A predicate that began closed is open only while it has targets."""
        old = self.relations[name]
        self.relations[name] = new = old.with_atoms(atoms, numbers, name in self._open_for_good)
        if len(new) > len(old):
            self._rankings = {}

    def _load(self) -> dict[str, Relation]:
        predicates = self._config.predicates
        roles = [(p, role) for p in predicates.values() for role in ("targets", "observations")]
        listings = self._reader.read(roles)
        pairs = dict(zip(predicates, zip(listings[::2], listings[1::2], strict=True), strict=True))
        relations = {name: self._relation(name, *pair) for name, pair in pairs.items()}

        def check(name: str) -> None:
            if relations[name].atoms.has_repeats():
                targets, observations = pairs[name]
                both = targets.followed_by(observations)
                raise self._reader.repeat_error(name, both, targets.atoms.size)

        list(in_order(check, list(relations), sum(map(len, relations.values()))))
        return relations

    def _relation(self, name: str, wanted: Listing, observed: Listing) -> Relation:
        targets, numbers = self._as_targets(name, wanted.atoms)
        atoms = targets.followed_by(observed.atoms.with_default(1.0))
        numbers = np.append(numbers, np.full(observed.atoms.size, OBSERVED, np.int32))
        is_open = targets.size > 0 or self._config.predicates[name].force_open
        return Relation(atoms, numbers, is_open)

    def _as_targets(self, name: str, atoms: Atoms) -> tuple[Atoms, Array]:
        targets = self._with_entities_together(atoms, self.kinds[name][0])
        self._given.append(targets.values)
        first, self.target_count = self.target_count, self.target_count + targets.size
        numbers = np.arange(first, self.target_count, dtype=np.int32)
        return targets._replace(values=np.zeros(targets.size)), numbers

    def _with_entities_together(self, targets: Atoms, kind: Kind) -> Atoms:
        """Rules usually touch an entity's atoms together, so they should share a cache line."""
        entities = targets.columns[0]
        if kind == "text":
            entities = Index([entities], targets.size).groups
        elif entities.min(initial=0) < 0:
            entities = self.constants.decode(entities, kind).to_numpy()
        if (entities[1:] >= entities[:-1]).all():
            return targets
        return targets.take(np.argsort(entities, kind="stable"))


def _distinct(codes: Array) -> Array:
    return codes[Index([codes], len(codes)).first_rows()]
