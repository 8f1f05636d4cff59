"""Find the Python function that a study names."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import cloudpickle

from surrel.errors import InputError, ModelError, suggestion
from surrel.evaluation.identity import digest, local_sources


def load_function(reference: str, folder: Path) -> Callable[..., object]:
    """`reference` is "model.py:g", relative to `folder`, or "package.module:g"."""
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    is_file = source.lower().endswith(".py")
    if not name.isidentifier() or not (is_file or all(map(str.isidentifier, source.split(".")))):
        raise InputError(f"write it as 'model.py:g' or 'package.module:g', not {reference[:80]!r}.")
    path = (folder / source.replace("\\", "/")).resolve()
    if is_file and not path.is_file():
        near = suggestion(path.name, (file.name for file in path.parent.glob("*.py")))
        raise InputError(f"there is no file '{source}' relative to the study file. {near}")
    # As when Python runs a script, the model can import what lies beside it.
    beside = str(path.parent if is_file else folder.resolve())
    if beside not in sys.path:
        sys.path.insert(0, beside)
    try:
        module = _import_file(path) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(f"no module '{source}' is installed. For a file, add '.py'.") from None
        raise ModelError(f"importing '{source}' failed: {_describe(error, path)}") from error
    function = getattr(module, name, None)
    if not callable(function):
        offered = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(f"'{source}' has no function '{name}'. {suggestion(name, offered)}")
    return _Loaded(function, name, module, Path(beside))


class _Loaded:
    """A function that knows its source files. Those beside the study travel with it to workers."""

    def __init__(
        self, function: Callable[..., object], name: str, module: ModuleType, beside: Path
    ) -> None:
        self.__wrapped__ = function
        file = Path(getattr(module, "__file__", None) or "")
        depth = module.__name__.count(".") + (file.name == "__init__.py")
        root = file.parents[depth] if file.is_file() else beside
        package = module.__name__.partition(".")[0]
        sources = (
            local_sources(file, root, None if root == beside else package) if file.is_file() else {}
        )
        self.surrel_source = digest(name, sorted(sources.values()) or module.__name__)
        if root == beside:
            for loaded in list(sys.modules.values()):
                if Path(getattr(loaded, "__dict__", {}).get("__file__") or "") in sources:
                    cloudpickle.register_pickle_by_value(loaded)

    def __call__(self, /, **values: object) -> object:
        return self.__wrapped__(**values)


def _import_file(path: Path) -> ModuleType:
    # Named after its path, so that two studies' model.py never meet.
    name = f"surrel_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    loader = _UncachedLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


class _UncachedLoader(importlib.machinery.SourceFileLoader):
    """Python's bytecode cache misses an edit that keeps the file's size within one second."""

    def path_stats(self, path: str) -> dict[str, float]:
        raise OSError


def _describe(error: BaseException, path: Path) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    place = f" (line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {error}{place}. Run it with Python to see more."
