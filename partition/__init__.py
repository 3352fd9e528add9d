"""Partitioners: each places the edges of a graph in parts, a part for each worker."""
