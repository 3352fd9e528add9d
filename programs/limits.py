"""The stated limits of the built-in programs, past which input is refused."""

#: Of a PSL rule's weight and coefficients; and the least weight other than 0.
MAX_PSL_NUMBER, MIN_PSL_WEIGHT = 1e30, 1e-30
MAX_PSL_ARITY = 64
#: Planning a rule's joins takes time quadratic in its atoms.
MAX_PSL_ATOMS = 256
#: The substitutions that one rule may try, which is an hour's work or more.
MAX_PSL_SUBSTITUTIONS = 1e12

#: A `Lifting` holds dense matrices.
MAX_LIFTING_EDGES = 2000
#: The commodities times vertices for which a tree's exchanges are searched.
MAX_TREE_PAIRS = 25_000_000
MAX_TREE_COST = 1e150
#: In a distributed tree, every agent holds several numbers for every edge.
MAX_AGENTS_TIMES_EDGES = 5_000_000
#: Of a MATPOWER file: the numbers that it holds at once, its statements, and the numbers that
#: all of those compute.
MAX_CASE_ENTRIES, MAX_CASE_STATEMENTS, MAX_CASE_WORK = 20_000_000, 20_000, 200_000_000
#: How many times its usual work the search for a tree may be asked to do.
MAX_TREE_EFFORT = 1e6

# What things take in memory, so that input that cannot fit is refused before it is built.
#: For a PSL ground rule and for each of its targets: the problem, the shards and their state.
PSL_BYTES_PER_RULE, PSL_BYTES_PER_TARGET = 90, 45
#: For each entry of a `consensus` agent's rows if they are kept, and else of its Gram matrix.
CONSENSUS_BYTES_PER_ENTRY, CONSENSUS_BYTES_PER_SQUARED_ENTRY = 50, 150
#: For each coefficient on each link.
CONSENSUS_BYTES_PER_LINK = 500
