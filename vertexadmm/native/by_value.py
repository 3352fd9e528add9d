"""Pickle code for another process, which must see the user's modules as this one does."""

import contextlib
import io
import marshal
import pickle
import sys
import threading
from types import CodeType, ModuleType
from typing import Any

# cloudpickle has one list of the modules to pickle by value, for all threads.
_registry_lock = threading.Lock()


class ByValue:
    """Holds a value that may have the user's functions in it, and large arrays.

    It crosses to another process by `pickle_by_value`, with its arrays uncopied, and is unpickled
    only when it is asked for.
    """

    def __init__(self, value: object) -> None:
        self._value = value
        self._frames: list[Any] = []

    def __getstate__(self) -> dict[str, Any]:
        buffers: list[pickle.PickleBuffer] = []
        return {"_frames": [pickle_by_value(self._value, buffers), *buffers]}

    def take(self) -> Any:
        """The value, which this then holds no longer."""
        frames, self._frames = self._frames, []
        return pickle.loads(frames[0], buffers=frames[1:]) if frames else vars(self).pop("_value")


def pickle_by_value(task: object, buffers: list[pickle.PickleBuffer] | None = None) -> bytes:
    """Pickle the user's modules as they are in memory: a file may have been edited since.

    With `buffers`, the memory of arrays goes into that list, and not into the pickle.
    """
    with _registry_lock:
        return _pickle_by_value(task, buffers)


def _pickle_by_value(task: object, buffers: list[pickle.PickleBuffer] | None) -> bytes:
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    own = [m for name, m in list(sys.modules.items()) if name not in already and _is_users(name, m)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        # A module that holds a lock or an open file can only be imported afresh.
        with contextlib.suppress(TypeError, pickle.PicklingError):
            return _with_file_names(task, buffers)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return _with_file_names(task, buffers)


def _with_file_names(task: object, buffers: list[pickle.PickleBuffer] | None) -> bytes:
    """cloudpickle itself may drop a function's file name, which errors and the cache need."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, CodeType):
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    found: list[pickle.PickleBuffer] = []
    callback = None if buffers is None else found.append
    Pickler(content := io.BytesIO(), buffer_callback=callback).dump(task)
    if buffers is not None:
        buffers += found
    return content.getvalue()


def _is_users(name: str, module: object) -> bool:
    if type(module) is not ModuleType or module.__name__ != name:
        return False
    file, package = vars(module).get("__file__") or "", name.partition(".")[0]
    is_installed = "-packages" in file or file.startswith(
        (sys.base_prefix + "/lib", sys.prefix + "/lib")
    )
    return file.endswith(".py") and package != "vertexadmm" and not is_installed
