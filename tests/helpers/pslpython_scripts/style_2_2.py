"""Who likes whom, written for pslpython 2.2. The last line printed describes the results."""

import json
import logging
import random
import tempfile
from pathlib import Path

from pslpython.model import Model
from pslpython.partition import Partition
from pslpython.predicate import Predicate
from pslpython.rule import Rule

random.seed(0)
people = range(15)
pairs = [(a, b) for a in people for b in people if a != b]
met = {pair: round(random.random(), 2) for pair in random.sample(pairs, 60)}
Path("met.txt").write_text("".join(f"{a}\t{b}\t{value}\n" for (a, b), value in met.items()))

model = Model("likes")
model.add_predicate(Predicate("Met", closed=True, size=2))
model.add_predicate(likes := Predicate("Likes", False, 2))
model.add_rule(Rule("5: Met(A, B) -> Likes(A, B) ^2"))
model.add_rule(Rule("Likes(A, B) & Likes(B, C) & (A != C) -> Likes(A, C)", True, 1.0, True))
model.add_rule(Rule("Likes(A, B) = Likes(B, A)", weighted=False))
model.add_rule(Rule("3: !Likes(A, B) ^2").set_weight(0.5))
for predicate in model.get_predicates().values():
    predicate.clear_data()
model.get_predicate("met").add_data_file(Partition.OBSERVATIONS, "met.txt")
for pair in pairs:
    likes.add_data_row(Partition.TARGETS, list(pair))
likes.add_data(Partition.TRUTH, [[a, b, (a + b) % 2] for a, b in pairs])

(logger := logging.getLogger("likes")).setLevel(logging.ERROR)
with tempfile.TemporaryDirectory() as folder:
    config = {"admmreasoner.epsilonabs": 1e-7, "admmreasoner.epsilonrel": 1e-5}
    arguments = {"jvm_options": ["-Xmx1g"], "logger": logger, "temp_dir": folder}
    results = model.infer("", ["--eval", "DiscreteEvaluator"], psl_config=config, **arguments)
    model.learn(psl_config={"votedperceptron.numsteps": 2}, **arguments)

x = {(a, b): value for a, b, value in results[likes].itertuples(index=False)}
chains = (x[a, b] + x[b, c] - 1 - x[a, c] for a, b in pairs for c in people if c not in (a, b))
objective = 5 * sum(max(value - x[pair], 0) ** 2 for pair, value in met.items())
objective += sum(max(r, 0) ** 2 for r in chains) + 0.5 * sum(value**2 for value in x.values())
frames = {
    p.name(): [
        f.shape,
        list(f.columns),
        [t.kind for t in f.dtypes],
        sorted(f[0].tolist()),
        p.closed(),
    ]
    for p, f in results.items()
}
weights = [type(rule.weight()).__name__ for rule in model.get_rules()]
print(json.dumps({"objective": objective, "frames": frames, "weights": weights}))
