"""The keys that name a plug-in. They are the same for a law, a strategy, a channel model and a measure."""

from pathlib import Path
from typing import Self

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
