"""Give users' code its own `algorithms` or `problems`, where such a module lies beside it.

ibc-sim's packages are loaded under those names already, and must go on importing each other. So
the user's are loaded under aliases, and imports from outside ibc-sim are redirected to those.
"""

import builtins
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ibc import IbcWarning
from ibc.core.package_shadowing import OURS, ROOT

_PREFIX = "_users_"


def _alias(name: str) -> str:
    """The name under which a user's module with one of our names is loaded."""
    return _PREFIX + name


class ClashingModules:
    """The users' modules that have the name of one of our packages."""

    def __init__(self) -> None:
        self._specs: dict[str, importlib.machinery.ModuleSpec] = {}

    def look_in(self, folder: Path) -> None:
        """Note such modules in a folder. Call it before the folder goes on the path."""
        for name in () if folder == ROOT else OURS:
            importlib.import_module(name)
            spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
            if spec and (spec.origin or any((folder / name).glob("*.py"))):
                self._specs.setdefault(name, spec)

    def load(self, name: str) -> ModuleType:
        """Return the user's module of this name."""
        if (alias := _alias(name)) in sys.modules:
            return sys.modules[alias]
        found = self._specs[name]
        loader = found.origin and importlib.machinery.SourceFileLoader(alias, found.origin)
        spec = importlib.machinery.ModuleSpec(alias, loader or None, origin=found.origin)
        folders = found.submodule_search_locations
        spec.submodule_search_locations = None if folders is None else [*folders]
        spec.has_location = bool(found.origin)
        module = sys.modules[alias] = importlib.util.module_from_spec(spec)

        def ours_instead(attribute: str) -> Any:
            is_ours = attribute in getattr(sys.modules[name], "__all__", ())
            if not is_ours or _is_submodule(module, attribute):
                raise AttributeError(f"your module {name!r} has no attribute {attribute!r}")
            warnings.warn(
                f"your {found.origin or name} hides ibc-sim's package {name}, and has no "
                f"{attribute}, so ibc-sim's is used. Rename yours to keep them apart.",
                IbcWarning,
                stacklevel=2,
            )
            return getattr(sys.modules[name], attribute)

        vars(module)["__getattr__"] = ours_instead
        if loader:
            loader.exec_module(module)
        return module

    def _redirected(self, name: str, importer: Mapping[str, Any] | None) -> str:
        top = name.partition(".")[0]
        importing_package = str((importer or {}).get("__name__")).partition(".")[0]
        if top not in self._specs or importing_package in _NOT_REDIRECTED:
            return name
        self.load(top)
        return _alias(name)

    @contextlib.contextmanager
    def redirecting_imports(self) -> Iterator[None]:
        """Redirect `import` and `importlib.import_module` to the users' modules."""
        statement, function = builtins.__import__, importlib.import_module

        def by_statement(
            name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
        ) -> Any:
            name = name if level else self._redirected(name, globals)
            return statement(name, globals, locals, fromlist, level)

        def by_function(name: str, package: str | None = None) -> ModuleType:
            return function(self._redirected(name, sys._getframe(1).f_globals), package)

        builtins.__import__, importlib.import_module = by_statement, by_function
        try:
            yield
        finally:
            builtins.__import__, importlib.import_module = statement, function
            aliases = {*map(_alias, self._specs)}
            for name in [each for each in sys.modules if each.partition(".")[0] in aliases]:
                del sys.modules[name]


# The importers that always get ibc-sim's packages. lazy_loader, pickle and code without a module
# name import them on ibc-sim's behalf.
_NOT_REDIRECTED = (*OURS, "lazy_loader", "pickle", "None")


def _is_submodule(package: ModuleType, name: str) -> bool:
    folders = vars(package).get("__path__")
    return bool(folders and importlib.machinery.PathFinder.find_spec(name, folders))
