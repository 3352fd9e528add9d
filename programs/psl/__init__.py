"""Probabilistic Soft Logic inference."""
