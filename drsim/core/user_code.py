"""Loading a user's code by file.py:name or module:name, and identifying its source."""

import ast
import hashlib
import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from drsim.core.errors import ControllerError, InputError, suggest

FILE_MODULE_PREFIX = "drsim_user_"
_PACKAGE = Path(__file__).parents[1]
# A checkout has these beside the package, and an installation inside it.
SOURCE_FOLDERS = [
    _PACKAGE,
    *(
        _PACKAGE.with_name(name)
        for name in ("controllers", "envs", "experiments")
        if not (_PACKAGE / name).is_dir()
    ),
]


def load_member(place: str, member: str, key: str, name: str) -> Any:
    """`member` of the file or module `place`. Errors name it as the option `key` = `name`."""
    module = load_module(place, key, name)
    try:
        found: Any = module
        for part in member.split("."):
            found = getattr(found, part)
    except AttributeError:
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        mend = suggest(member, own) if own else "it defines no class or function"
        raise InputError(f"{place} has no {member!r}; {mend}", (key,), name) from None
    return found


def load_option(address: str, option: str, usage: str) -> Any:
    """What file.py:name or module:name names, for a validator of `option` that adds its own key.

    `usage` is the message for an address without a name.
    """
    place, _, member = address.rpartition(":")
    if not place or not member or member.endswith(".py"):
        raise InputError(usage, value=address)
    try:
        return load_member(place, member, option, address)
    except InputError as error:
        raise type(error)(error.problem, value=error.value) from error.__cause__


def load_module(place: str, key: str, name: str) -> ModuleType:
    is_file = place.endswith(".py")
    path = Path(place).expanduser().resolve()
    if is_file and not path.is_file():
        raise InputError(f"no file at {path}; check the path", (key,), name)
    # As when Python runs a script, or runs with -m.
    folder = str(path.parent if is_file else Path.cwd())
    if folder not in sys.path and not place.startswith("drsim."):
        sys.path.insert(0 if is_file else len(sys.path), folder)
    try:
        return _run_file(path) if is_file else import_module(place)
    except (Exception, SystemExit) as error:
        raise ControllerError(f"{name} does not load: {account(error)}") from error


def _run_file(path: Path) -> ModuleType:
    """Under a name of its contents, so that it shadows nothing and an edit takes effect."""
    source = path.read_bytes()
    name = f"{FILE_MODULE_PREFIX}{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def account(error: BaseException) -> str:
    """An exception in one line, with the last line of the user's own code that it passed."""
    installed = ("site-packages", "<frozen", "importlib", *map(str, SOURCE_FOLDERS))
    frames = [
        f
        for f in traceback.extract_tb(error.__traceback__)
        if not any(p in f.filename for p in installed)
    ]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{where}"


def module_digest(place: str, key: str, name: str) -> str:
    """Of a user's module, and of those of the same project that it imports."""
    first = Path(load_module(place, key, name).__file__ or "")
    depth = 0 if place.endswith(".py") else place.count(".") + (first.stem == "__init__")
    # In site-packages, only its own package is the user's.
    root, package = first.parents[depth], "" if place.endswith(".py") else place.partition(".")[0]
    only = package if "site-packages" in root.parts else ""
    sources, waiting = {}, [first]
    while waiting:
        if (file := waiting.pop()) not in sources and file.is_file():
            sources[file] = file.read_bytes()
            waiting += _imported_files(file, sources[file], root, only)
    return hashlib.sha256(b"".join(sources[file] for file in sorted(sources))).hexdigest()


def _imported_files(file: Path, source: bytes, root: Path, only: str) -> list[Path]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # compiled, or never reached
        return []
    files = []
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, prefix = getattr(node, "level", 0), getattr(node, "module", None)
        for alias in node.names:
            parts = f"{prefix or ''}.{alias.name}".strip(".").split(".")
            if level or parts[0] == only or not only:
                base = file.parents[min(level, len(file.parents)) - 1] if level else root
                stems = [base.joinpath(*parts[:count]) for count in range(1, len(parts) + 1)]
                files += [each for s in stems for each in (s.with_suffix(".py"), s / "__init__.py")]
    return files
