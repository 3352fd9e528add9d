"""Compile with numba's default settings, whatever the user has chosen for their own code.

NUMBA_BOUNDSCHECK=0 would put unchecked code in the cache, and NUMBA_DISABLE_JIT=1 would leave
nothing to link.
"""

import contextlib
import gc
import os
import threading
from collections.abc import Iterator

# These do not affect our code, and numba refuses to change some of them once it runs.
_KEPT = ("NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER", "NUMBA_CACHE_DIR", "NUMBA_CUDA")
_lock = threading.RLock()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """The block in which to use `compiler`."""
    with default_numba_settings():
        from .deferred_library import deferring

        with deferring(), contextlib.ExitStack() as restore:
            if gc.isenabled():  # it would take a tenth of the time, and find next to nothing
                restore.callback(gc.enable)
                gc.disable()
            yield


@contextlib.contextmanager
def default_numba_settings() -> Iterator[None]:
    """numba reads its variables and `.numba_config.yaml` anew for each function it compiles."""
    with _lock, contextlib.ExitStack() as restore:
        chosen = [n for n in os.environ if n.startswith("NUMBA_") and not n.startswith(_KEPT)]
        hidden = {name: os.environ.pop(name) for name in chosen}
        restore.callback(os.environ.update, hidden)
        from numba.core import config

        # Afterwards numba compares its variables with these, and reloads if they differ.
        restore.callback(
            setattr, config._env_reloader, "old_environ", config._env_reloader.old_environ
        )
        restore.callback(vars(config).update, dict(vars(config)))
        config._config_fname = ""
        config._env_reloader.update(force=True)
        yield
