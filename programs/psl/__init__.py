"""Probabilistic Soft Logic.

A model passes through language/ and data/, then grounding/, and then inference/ or learning/.
Start at job.py, which is `vertexadmm run psl`; model.py is the same for Python, and
answer.py is what that returns.
"""

from typing import TYPE_CHECKING

from vertexadmm.extend import lazy_exports

if TYPE_CHECKING:
    from .answer import Inference
    from .model import Model

__all__ = ["Inference", "Model"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(__name__)
