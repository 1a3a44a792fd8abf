"""The user's own code, as opposed to this package, Python's library and what is installed."""

import functools
import sys
import sysconfig
import traceback
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from types import FrameType, FunctionType, ModuleType

_PACKAGE = __name__.partition(".")[0]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()


def is_ours(module_name: object) -> bool:
    return str(module_name).partition(".")[0] == _PACKAGE


def is_users_module(module: object) -> bool:
    """Whether it is Python source that the user may edit, reload or set variables of."""
    if not isinstance(module, ModuleType):
        return False
    contents = vars(module)  # `getattr` would wake a lazy module
    name = str(contents.get("__name__"))
    if is_ours(name):
        return False
    if file := contents.get("__file__"):
        return _is_users_file(str(file), name)
    with suppress(KeyError):  # a package without an __init__.py looks for its parent, which may be gone
        if folders := contents.get("__path__"):
            return all(_is_users_file(f"{folder}/__init__.py", name) for folder in folders)
    return name == "__main__"


def is_users_code(module_name: object) -> bool:
    """Whether what is defined under this name is the user's: in a module, a script, a cell or by `exec`."""
    if module_name == "__main__" or module_name not in sys.modules:
        return not is_ours(module_name)
    return is_users_module(sys.modules[str(module_name)])


def closure_of(function: FunctionType) -> dict[str, object]:
    """The variables that a function has captured from those around it."""
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            variables[name] = cell.cell_contents
    return variables


def users_stack(innermost: FrameType | None) -> str:
    """Where a thread stands, from the last frame of this package on."""
    frames = traceback.walk_stack(innermost) if innermost else ()
    users = list(takewhile(lambda entry: not _is_our_frame(entry[0]), frames))
    return "".join(traceback.StackSummary.extract(reversed(users)).format()).rstrip()


def users_traceback(error: BaseException) -> str:
    """As Python prints it, from the first frame that is not this package's."""
    entry = error.__traceback__
    while entry and _is_our_frame(entry.tb_frame):
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry)).rstrip()


def _is_our_frame(frame: FrameType) -> bool:
    return is_ours(frame.f_globals.get("__name__"))


@functools.cache
def _is_users_file(file: str, module_name: str) -> bool:
    path = Path(file)
    if path.suffix != ".py" or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    depth = module_name.count(".") + (path.stem == "__init__")
    import_folder = path.parents[min(depth, len(path.parents) - 1)]
    return import_folder.resolve() != _STANDARD_LIBRARY and not _holds_installed_packages(import_folder)


@functools.cache
def _holds_installed_packages(folder: Path) -> bool:
    """As after `pip install --target`."""
    return any(folder.glob("*.dist-info"))
