"""Pickle code for another process, which must see the user's modules as this one does."""

import contextlib
import io
import marshal
import pickle
import sys
from types import CodeType, ModuleType
from typing import Any


def pickle_by_value(task: object) -> bytes:
    """Pickle the user's modules as they are in memory: a file may have been edited since."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    own = [m for name, m in list(sys.modules.items()) if name not in already and _is_users(name, m)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        # A module that holds a lock or an open file can only be imported afresh.
        with contextlib.suppress(TypeError, pickle.PicklingError):
            return _with_file_names(task)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return _with_file_names(task)


def _with_file_names(task: object) -> bytes:
    """cloudpickle itself may drop a function's file name, which errors and the cache need."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, CodeType):
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    Pickler(content := io.BytesIO()).dump(task)
    return content.getvalue()


def _is_users(name: str, module: object) -> bool:
    if type(module) is not ModuleType or module.__name__ != name:
        return False
    file, package = vars(module).get("__file__") or "", name.partition(".")[0]
    is_installed = "-packages" in file or file.startswith(
        (sys.base_prefix + "/lib", sys.prefix + "/lib")
    )
    return file.endswith(".py") and package != "vertexadmm" and not is_installed
