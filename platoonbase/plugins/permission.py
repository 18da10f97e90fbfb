"""Lets a node run a plug-in, with its imports and its data, only if its own operator has named them."""

import contextlib
import hashlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from platoonbase.errors import InputError
from platoonbase.plugins.settings import CodeSettings, PluginSettings
from platoonbase.plugins.sources import imported_sources, source_text
from platoonbase.text import sha256_of

Model = TypeVar("Model", bound=BaseModel)


class Digests(NamedTuple):
    """The digests by which a node finds its own copy of a plug-in. The files themselves are not sent."""

    code: str | None
    """Of its file and all that it imports of the user's own. None where there is no such file."""
    files: dict[str, str]


def digests_of(plugin: CodeSettings) -> Digests:
    return Digests(_code_sha256(plugin), {name: sha256_of(path) for name, path in plugin.files.items()})


def needed_permissions(plugins: Iterable[CodeSettings]) -> list[str]:
    """Return what a node on the same host must be given as --controller."""
    names = (name for each in plugins for name in (each.source, each.imports, *each.files.values()))
    return [str(name) for name in names if name]


def with_permitted(
    settings: Model,
    plugins: Mapping[str, PluginSettings],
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
    paths = [Path(name).absolute() for name in dict.fromkeys(permitted)]
    return [path for path in paths if path.is_file()], [path for path in paths if path.is_dir()]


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
