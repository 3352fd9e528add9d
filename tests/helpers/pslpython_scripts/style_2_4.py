"""The topics of papers, written for pslpython 2.4. The last line printed describes the results."""

import json
import random

import pandas
from pslpython.model import Model
from pslpython.partition import Partition
from pslpython.predicate import Predicate
from pslpython.rule import Rule

random.seed(0)
papers, topics = range(40), ["art", "law", "3"]
links = sorted({tuple(random.sample(papers, 2)) for _ in range(90)})
known = {(p, topic): float(topic == topics[p % 3]) for p in papers[:12] for topic in topics}
wanted = [[p, topic] for p in papers[12:] for topic in topics]

ID, TEXT = Predicate.ArgType.UNIQUE_INT_ID, Predicate.ArgType.UNIQUE_STRING_ID
cites = Predicate("Cites", arg_types=[ID, ID]).add_observed_data(pandas.DataFrame(links))
about = Predicate("About", 2, [ID, TEXT], ["CategoricalEvaluator"])
about.add_observed_data([[*atom, value] for atom, value in known.items()]).add_target_data(wanted)
about.add_data(Partition.TRUTH, [[p, topics[p % 3], 1.0] for p in papers[12:]])
model = Model().add_predicate(cites).add_predicate(about).add_predicate(Predicate("Spare", 1))
model.add_rule(Rule("2: Cites(A, B) & About(A, T) -> About(B, T) ^2"))
model.add_rule(Rule("Cites(A, B) & About(B, T) -> About(A, T)", weight=1.0, squared=True))
model.add_rule(Rule("0.1: !About(A, T) ^2")).add_rule(Rule("About(A, +T) = 1 ."))
model.add_options({"runtime.log.level": "ERROR", "admmreasoner.epsilonabs": 1e-7})
results = model.infer("ADMMInference", {"admmreasoner.epsilonrel": 1e-5}, ["-Xmx1g"])
model.learn(psl_options={"gradientdescent.numsteps": 2})

found = {(p, topic): value for p, topic, value in results[about].itertuples(index=False)}
x = known | found
objective = 0.1 * sum(value**2 for value in found.values())
for a, b in links:
    steps = (x[a, topic] - x[b, topic] for topic in topics if max(a, b) >= 12)
    objective += sum((2 if step > 0 else 1) * step**2 for step in steps)
frames = {
    p.name(): [f.shape, list(f.columns), [str(t) for t in f.dtypes], sorted(found)]
    for p, f in results.items()
}
weights = [type(rule.weight()).__name__ for rule in model.get_rules()]
print(json.dumps({"objective": objective, "frames": frames, "weights": weights}))
