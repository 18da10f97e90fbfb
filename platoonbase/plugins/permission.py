"""Lets a node run a plug-in or a command, with its files, only if its own operator has named them."""

import contextlib
import hashlib
import itertools
import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from platoonbase.errors import InputError
from platoonbase.plugins.settings import AnyCode, CodeSettings, CommandSettings, PluginSettings
from platoonbase.plugins.sources import imported_sources, source_text
from platoonbase.text import printable, sha256_of

Model = TypeVar("Model", bound=BaseModel)


class Digests(NamedTuple):
    """The digests by which a node finds its own copy of a plug-in. The files themselves are not sent."""

    code: str | None
    """Of its file and all that it imports of the user's own. None where there is no such file."""
    files: dict[str, str]


def digests_of(plugin: AnyCode) -> Digests:
    if isinstance(plugin, CommandSettings):
        return Digests(None, {name: sha256_of(Path(plugin.folder or "", name)) for name in plugin.files})
    return Digests(_code_sha256(plugin), {name: sha256_of(path) for name, path in plugin.files.items()})


def needed_permissions(plugins: Iterable[AnyCode]) -> list[str]:
    """Return what a node on the same host must be given as --controller."""
    names: list[Path | str | None] = []
    for each in plugins:
        places = [each.folder] if isinstance(each, CommandSettings) else [each.imports, *each.files.values()]
        names += each.source, *places
    return [str(name) for name in names if name]


def with_permitted(
    settings: Model,
    plugins: Mapping[str, PluginSettings | CommandSettings],
    digests: Mapping[str, Digests],
    permissions: Iterable[str],
    role: str,
    section: str = "",
) -> Model:
    """Return the settings with this host's copy of each plug-in. No path that was sent is opened.

    `section` is the dotted key of the settings themselves, with which the keys of `plugins` begin.
    """
    permitted = list(permissions)
    for key, sent in plugins.items():
        wanted = digests.get(key, Digests(None, {}))
        if isinstance(sent, CommandSettings):
            settings = _replaced(settings, key, _own_command(key, sent, wanted.files, permitted))
            continue
        files = {
            name: _own_data(f"{key}.files.{name}", path.name, wanted.files.get(name), permitted, role)
            for name, path in sent.files.items()
        }
        own = _own_code(key, sent, wanted.code, permitted, role).model_copy(update={"files": files})
        settings = _replaced(settings, key.removeprefix(section), own)
    return settings


def _own_code(
    key: str, sent: PluginSettings, sha256: str | None, permitted: Sequence[str], role: str
) -> PluginSettings:
    if sent.source is None:
        return sent.model_copy(update={"imports": None})
    if sent.module is not None and sent.module not in permitted:
        raise InputError(
            f"{key}.module is {sent.module}, which a {role} node may not import unasked. "
            f"Start it with --controller {sent.module}."
        )
    name, (files, folders) = Path(sent.source).name, _files_and_folders(permitted)
    candidates: Sequence[Path | None] = _likeliest_first(files, name) if sent.file else [None]
    for file, imports in itertools.product(candidates, [*folders, None]):
        own = sent.model_copy(update={"file": file, "imports": imports})
        with contextlib.suppress(InputError):  # a data file, which is no text
            if _code_sha256(own) == sha256:
                return own
    raise InputError(
        f"{key} is {name}, and a {role} node was given no exact copy of it and of the files that it imports. "
        "Start it with --controller FILE, with those files beside it or in a further --controller FOLDER, "
        "or write a compose file with `platoonlab compose SCENARIO`."
    )


def _own_command(
    key: str, sent: CommandSettings, digests: Mapping[str, str], permitted: Sequence[str]
) -> CommandSettings:
    """Return the command with a folder of this host's that has exact copies of its files.

    Its program must be a file that was permitted, or its first words must have been.
    """
    files, folders = _files_and_folders(permitted)
    starts = {
        join(sent.words[:count]) for join in (shlex.join, " ".join) for count in range(1, len(sent.words) + 1)
    }
    is_named = not starts.isdisjoint(permitted)
    above = (parent for file in files for parent in file.parents)
    is_inside = all(not Path(name).is_absolute() and ".." not in Path(name).parts for name in sent.files)
    for folder in dict.fromkeys((*folders, *above, Path.cwd())) if is_inside and sent.words else ():
        program = Path(os.path.normpath(folder / sent.words[0]))
        is_own = "/" in sent.words[0] and (program in files or any(map(program.is_relative_to, folders)))
        with contextlib.suppress(InputError):
            if (is_named or is_own) and all(
                sha256_of(folder / name) == digests.get(name) for name in sent.files
            ):
                return sent.model_copy(update={"folder": folder})
    copies = f", in a folder that has exact copies of {', '.join(sent.files)}" * bool(sent.files)
    raise InputError(
        printable(
            f"{key} is `{sent.source}`, which a vehicle node may not run unasked. "
            f"Start it with --controller {shlex.quote(str(sent.source))}{copies}."
        )
    )


def _own_data(key: str, name: str, sha256: str | None, permitted: Sequence[str], role: str) -> Path:
    files, folders = _files_and_folders(permitted)
    for folder in folders:
        with contextlib.suppress(OSError):
            files += [path for path in folder.iterdir() if path.name == name and path.is_file()]
    for file in _likeliest_first(files, name):
        with contextlib.suppress(InputError):
            if sha256_of(file) == sha256:
                return file
    raise InputError(
        f"{key} is {name}, and a {role} node was given no exact copy of it. "
        "Start it with a further --controller FILE, or with the --controller FOLDER that holds it."
    )


def _files_and_folders(permitted: Sequence[str]) -> tuple[list[Path], list[Path]]:
    paths = [Path(os.path.abspath(name)) for name in dict.fromkeys(permitted)]  # noqa: PTH100
    # These two, unlike `Path`'s, take a command that is too long to be a file's name.
    return list(filter(os.path.isfile, paths)), list(filter(os.path.isdir, paths))


def _likeliest_first(files: Iterable[Path], name: str) -> list[Path]:
    return sorted(files, key=lambda file: (file.name != name, file.suffix != Path(name).suffix))


def _replaced(settings: Model, key: str, value: BaseModel) -> Model:
    name, _, rest = key.partition(".")
    return settings.model_copy(
        update={name: _replaced(getattr(settings, name), rest, value) if rest else value}
    )


def _code_sha256(plugin: CodeSettings) -> str | None:
    """Digest the text of a plug-in and its imports. A copy with other line ends is the same code."""
    named = {"": plugin.file} | {name: source.file for name, source in imported_sources(plugin).items()}
    lines = [f"{name} {_text_sha256(source_text(file))}" for name, file in named.items() if file]
    return _text_sha256("\n".join(lines)) if lines else None


def _text_sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
