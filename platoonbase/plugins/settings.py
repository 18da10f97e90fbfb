"""The keys that name a user's code: a plug-in of any kind, or the command of a program."""

import shlex
from pathlib import Path
from typing import Any, Self

from pydantic import Field, JsonValue, model_validator

from platoonbase.settings import Settings


class CodeSettings(Settings):
    """Where a user's code is, and its arguments."""

    file: Path | None = Field(None, description="A Python file with your code. Running the scenario runs it.")
    module: str | None = Field(None, description="In place of `file`: the name of an importable module.")
    imports: Path | None = Field(
        None, description="A folder that is searched first for `module` and for what the code imports."
    )
    parameters: dict[str, JsonValue] = Field({}, description="Keyword arguments for your class or function.")
    files: dict[str, Path] = Field(
        {}, description="Further keyword arguments that are data files. They travel with runs and studies."
    )

    @property
    def source(self) -> Path | str | None:
        return self.file or self.module

    @model_validator(mode="after")
    def _files_are_keywords(self) -> Self:
        for name in self.files:
            if not name.isidentifier():
                raise ValueError(f"files has the name {name[:60]!r}; use that of a keyword argument")
            if name in self.parameters:
                raise ValueError(f"{name} is in both `parameters` and `files`; keep one")
        return self

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.module is not None:
            raise ValueError("give either `file` or `module`, not both")
        return self


class PluginSettings(CodeSettings):
    """A plug-in that is a class."""

    class_name: str | None = Field(None, description="Your class; needed only if several would fit.")


class FunctionSettings(CodeSettings):
    """A plug-in that is a function."""

    function: str | None = Field(None, description="Your function; needed only if several would fit.")


class CommandSettings(Settings):
    """A program to start. Its words alone, as a list or as a shell would split them, stand for all this."""

    words: tuple[str, ...] = Field((), max_length=200, description="The program and its arguments.")
    files: tuple[str, ...] = Field(
        (),
        max_length=1000,
        description="Files in `folder` that it needs. They travel with runs and studies, as do those that "
        "its words name.",
    )
    folder: Path | None = Field(None, description="Where it starts. By default where its paths count from.")

    @property
    def source(self) -> str | None:
        return shlex.join(self.words) or None

    @model_validator(mode="before")
    @classmethod
    def _accept_words_alone(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            data = {"words": data}
        data = {str(key).strip().lower(): value for key, value in data.items()}
        if not (words := data.get("words")):
            return data
        words = shlex.split(words) if isinstance(words, str) else words
        if not isinstance(words, list | tuple) or not all(map(_is_word, words)):
            raise ValueError('write it like [./law, --gain, "0.3"], and quote a word such as "yes" or "null"')
        return data | {"words": [str(word) for word in words], "folder": data.get("folder") or "."}


def _is_word(value: object) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and "\0" not in value)


AnyCode = CodeSettings | CommandSettings
