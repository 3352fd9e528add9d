"""Turn hinge terms into a coarser graph that has the same optimum. Start with `coarsen`.

`links` merges variables that must be equal, and `blocks` puts the variables of a sum-to-one rule in
the lanes of one vertex. `normal_form` rewrites the terms for those vertices. Then `pieces` folds
the terms on one variable into its vertex, and `bundles` makes subproblems of the rest.
`multipliers` finds every term's slope from an answer.
"""
