"""From rules and atoms to ground rules.

Start at ground_rules.py, which hands a rule to clauses.py or arithmetic.py. They state a join of
tables, which planning.py orders and joins.py runs. After a small change of data, reach.py narrows
those tables.
"""
