"""Compiles a program, cuts a graph into shards, and runs supersteps on them."""
