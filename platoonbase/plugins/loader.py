"""Finds, builds, calls and copies a user's class or function, and reports its errors as its own."""

import copy
import functools
import gc
import importlib
import inspect
import logging
import sys
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from types import BuiltinMethodType, CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple, Self, cast

from platoonbase.errors import InputError, RunError
from platoonbase.plugins import usage
from platoonbase.plugins.deadline import IN_FORCE, Answer, HangError
from platoonbase.plugins.settings import CodeSettings, FunctionSettings, PluginSettings
from platoonbase.plugins.sources import OwnModules, imports_of, run_source, source_text
from platoonbase.text import printable

# A stray sys.exit() in the user's code must not end a run as if all were well.
_USER_FAULTS = (Exception, SystemExit)
_CONTAINERS = (list, tuple, set, frozenset, dict, deque, functools.partial, MethodType)

_log = logging.getLogger(__name__)


class ExtensionPoint(NamedTuple):
    """A place where a user's class or function can be plugged in."""

    key: str
    """The section of the scenario that names the class."""
    switch: str
    """The key that is set to `custom` to use it. Empty if it is used whenever it is named."""
    noun: str
    """What error messages call the class."""
    method: str
    """The method that the class must have, or the name by which the function is looked for first."""
    argument: str
    """The parameters of that method or function, with commas between them."""


class Plugin:
    """A user's function, or one instance of their class. Each call has a deadline, and the user's modules."""

    def __init__(
        self, point: ExtensionPoint, settings: PluginSettings | FunctionSettings, *context: object
    ) -> None:
        """Build the class with `context`. It, or the function, gets the parameters and files as keywords."""
        self._point, self._deadline, self._context = point, IN_FORCE.get(), context
        with OwnModules({}).importable():  # so that no module of a plug-in that builds this one is found
            sources, libraries = imports_of(settings)
            self._modules = OwnModules(sources)
        code = [file for file in (settings.file, *(each.file for each in sources.values())) if file]
        if settings.source:
            announce(point.noun, ", ".join(map(str, code)) or str(settings.source))
        self._usage = usage.current()
        self._usage.add_plugin([*code, *self._modules.files(), *settings.files.values()], libraries)
        self.name = source = str(settings.source)
        stage = "while it is imported"
        try:
            module = self._call(lambda: _load(point, settings), is_start=True)
            self._file = getattr(module, "__file__", None)
            name, found = _find(point, module, settings)
            self.name, stage = f"{name} in {source}", "in its __init__"
            build = self._bind if isinstance(settings, FunctionSettings) else self._build
            self.instance: Any = self._call(lambda: build(found, settings), is_start=True)
        except HangError as error:
            raise InputError(f"{point.key}: {self.name} hangs {stage} ({error}). Mend it.") from None

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Copy the instance, and share its class and modules. Raises InputError if it cannot be copied."""
        twin = memo[id(self)] = copy.copy(self)
        twin._deadline, twin._usage, twin._context = copy.deepcopy(
            (self._deadline, self._usage, self._context), memo
        )
        try:
            twin.instance = self._call(lambda: _copy_instance(self.instance, memo), is_start=True)
        except InputError:  # of a plug-in inside this one
            raise
        except _USER_FAULTS as error:
            raise InputError(
                f"The {self._point.noun} {self.name} cannot be copied for a fork "
                f"({_describe(error, self._file)}), so keep no open file, lock, thread or generator in its "
                "attributes, or give it a __deepcopy__ method."
            ) from None
        return twin

    def ask(self, t_s: float, work: Callable[[], Answer]) -> Answer:
        """Run `work`, which calls the instance. Raises RunError, naming the class, if that fails or hangs."""

        def watched() -> Answer:
            try:
                return work()
            except _USER_FAULTS as error:
                raise self.blame(
                    t_s, "failed", f": {_describe(error, self._file)}.{_how_to_install(error)}"
                ) from error

        try:
            return self._call(watched)
        except HangError as error:
            raise HangError(str(self.blame(t_s, "hangs", f" ({error})."))) from None

    def blame(self, t_s: float, deed: str, rest: str) -> RunError:
        """Return the error that says: this plug-in did `deed` at this time. `rest` ends the sentence."""
        return RunError(f"The {self._point.noun} {self.name} {deed} at {t_s:g} s{rest}")

    def _call(self, work: Callable[[], Answer], is_start: bool = False) -> Answer:
        def watched() -> Answer:
            return self._usage.watch(lambda: self._modules.lent_to(work))

        with self._modules.importable():
            if (deadline := self._deadline) is None:
                return watched()
            limit_s = deadline.start_s if is_start else deadline.answer_s
            return deadline.call(watched, limit_s)

    def _bind(self, function: Callable[..., object], settings: CodeSettings) -> Any:
        keywords = copy.deepcopy(settings.parameters) | settings.files
        try:
            inspect.signature(function).bind(*self._point.argument.split(","), **keywords)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self._point.key}: {self.name} cannot be called: {printable(str(error))}. It must take "
                f"({self._point.argument}), and then its `parameters` and `files` by name."
            ) from None
        return functools.partial(function, **keywords)

    def _build(self, own_class: Callable[..., object], settings: CodeSettings) -> Any:
        try:
            return own_class(*self._context, **copy.deepcopy(settings.parameters), **settings.files)
        except _USER_FAULTS as error:
            cure = (
                _how_to_install(error)
                or " Give the parameters and files that its __init__ takes, or mend it."
            )
            key = self._point.key + ("" if isinstance(error, ModuleNotFoundError) else ".parameters")
            raise InputError(
                f"{key}: {self.name} cannot be built: {_describe(error, self._file)}.{cure}"
            ) from None


@functools.cache
def announce(noun: str, files: str) -> None:
    """Log once which code is about to run. A scenario may be somebody else's."""
    _log.info("%s", printable(f"Running the code of the {noun} in {files}"))


def _load(point: ExtensionPoint, settings: CodeSettings) -> ModuleType:
    key = point.key
    if settings.file is not None:
        return _run_file(point, settings.file)
    if settings.module is None:
        lack = (
            f"{point.switch} is custom, but no {point.noun} is named"
            if point.switch
            else f"{key} has no code"
        )
        raise InputError(f"{lack}. Set {key}.file or {key}.module.")
    try:
        return importlib.import_module(settings.module)
    except _USER_FAULTS as error:
        cure = _how_to_install(error) or " Mend it."
        raise InputError(
            f"{key}.module: {settings.module} cannot be imported: {_describe(error, None)}.{cure} "
            f"Or name a file in {key}.file."
        ) from None


def _run_file(point: ExtensionPoint, file: Path) -> ModuleType:
    """Run a file as a fresh module, so that nodes in one process share no more globals than in many."""
    source_text(file)  # a file that cannot be read is told of as such
    module = ModuleType(f"platoonlab_custom_{point.method}")
    module.__file__ = str(file)
    # dataclasses and typing look a class's module up by its name.
    sys.modules[module.__name__] = module
    try:
        run_source(file, module)
    except _USER_FAULTS as error:
        cure = _how_to_install(error) or " Mend the file."
        raise InputError(
            f"{point.key}.file: {file} cannot be loaded: {_describe(error, module.__file__)}.{cure}"
        ) from None
    return module


def _find(
    point: ExtensionPoint, module: ModuleType, settings: PluginSettings | FunctionSettings
) -> tuple[str, Callable[..., object]]:
    """Return the name and the class or function: the one that is named, or the only one that fits."""
    is_class = isinstance(settings, PluginSettings)
    if isinstance(settings, PluginSettings):
        key, kinds, name = "class_name", "classes", settings.class_name
        wanted = f"class with a method {point.method}(self, {point.argument})"
    else:
        key, kinds, name = "function", "functions", settings.function
        wanted = f"function {point.method}({point.argument})"

    def fits(value: object) -> bool:
        if is_class:
            return isinstance(value, type) and callable(getattr(value, point.method, None))
        return callable(value) and not isinstance(value, type)

    # Asked for by name, since `platoonlab` loads a class only then.
    if fits(named := getattr(module, sought := name or point.method, None)):
        return sought, cast(Callable[..., object], named)
    fitting = [each for each, value in vars(module).items() if fits(value) and (is_class or each[0] != "_")]
    own = [each for each in fitting if getattr(vars(module)[each], "__module__", "") == module.__name__]
    own = own or fitting * is_class  # a class may be imported, but an imported function is a helper
    if name is None and len(own) == 1:
        return own[0], vars(module)[own[0]]
    if not own:
        raise InputError(f"{point.key}: {settings.source} has no {wanted}. Add one.")
    fault = f"has several {kinds} that fit" if name is None else f"has no {point.noun} named {name}"
    raise InputError(f"{point.key}.{key}: {settings.source} {fault}. Name one of: {', '.join(own)}.")


def _how_to_install(error: BaseException) -> str:
    """Say how to install a missing library, after a space. Empty for any other error."""
    if not isinstance(error, ModuleNotFoundError) or not error.name or "." in error.name:
        return ""
    return printable(
        f" Install the library that provides {error.name} where platoonlab runs, with "
        f"`{sys.executable} -m pip install`. A module of your own goes beside the plug-in's file."
    )


def _describe(error: BaseException, file: str | None) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return printable(f"{type(error).__name__}: {error}") + (f" (line {lines[-1]})" if lines else "")


def _copy_instance(instance: object, memo: dict[int, object]) -> object:
    """Make a deep copy that shares modules, and whose functions act on the copy.

    `copy.deepcopy` alone refuses a module. And it shares `lambda: self.gain` and `generator.random`, through
    which the copy would read and change the original.
    """
    parts = list(_parts_shared_by_deepcopy(instance, memo))
    memo.update({id(part): part for part in parts if isinstance(part, ModuleType)})
    functions = [part for part in parts if isinstance(part, FunctionType)]
    old_cells = {id(cell): cell for function in functions for cell in function.__closure__ or ()}
    new_cells = {key: CellType() for key in old_cells}
    twins = {}
    for function in functions:
        closure = tuple(new_cells[id(cell)] for cell in function.__closure__ or ())
        twins[function] = FunctionType(function.__code__, function.__globals__, closure=closure)
        memo[id(function)] = functools.update_wrapper(twins[function], function)
    for part in parts:
        if isinstance(part, BuiltinMethodType):
            memo[id(part)] = getattr(copy.deepcopy(part.__self__, memo), part.__name__)
    twin = copy.deepcopy(instance, memo)
    for key, cell in old_cells.items():
        for contents in gc.get_referents(cell):  # none if the variable is not assigned yet
            new_cells[key].cell_contents = copy.deepcopy(contents, memo)
    for old, new in twins.items():
        new.__defaults__, new.__kwdefaults__ = copy.deepcopy((old.__defaults__, old.__kwdefaults__), memo)
    return twin


def _parts_shared_by_deepcopy(instance: object, memo: dict[int, object]) -> Iterator[object]:
    """Yield the modules, local functions and bound built-in methods that an object holds, at any depth."""
    seen, waiting = set(memo), [instance]
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, type):
            continue
        seen.add(id(part))
        if isinstance(part, ModuleType):
            yield part
        elif isinstance(part, FunctionType):
            if "<locals>" in part.__code__.co_qualname:
                yield part
                waiting += part.__closure__, part.__defaults__, part.__kwdefaults__
        elif isinstance(part, BuiltinMethodType):
            if not isinstance(part.__self__, ModuleType | type | None):
                yield part
        elif isinstance(part, _CONTAINERS) or not _says_how_to_copy(type(part)):
            waiting += gc.get_referents(part)


def _says_how_to_copy(own_class: type) -> bool:
    methods = ("__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__")
    return any(getattr(own_class, name, None) is not getattr(object, name, None) for name in methods)
