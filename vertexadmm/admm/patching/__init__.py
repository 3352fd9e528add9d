"""Mend a solved problem after a small change, with work that follows the change.

Start at `update`. `store` holds the terms and finds those of a variable, `region` picks the
variables to solve for, and `ledger` keeps the global check's totals up to date.
"""
