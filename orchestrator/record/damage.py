"""What is said of a folder that cannot be read."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from orchestrator.record.claiming import holds_run
from platoonbase.errors import InputError


@contextlib.contextmanager
def telling_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be read ({error.strerror}). Restore it."
        ) from None
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise InputError(
            f"{folder}: its files are not as platoonlab wrote them ({type(error).__name__}: {error}). "
            "Restore them, or run again."
        ) from None


def refuse_folder_of_runs(folder: Path) -> None:
    """A comparison and a search keep their runs one level down."""
    if folder.is_dir() and not holds_run(folder) and (runs := sorted(filter(holds_run, folder.iterdir()))):
        raise InputError(f"{folder}: is not one run's folder. Name one in it, such as {runs[-1]}.")


def refuse_unknown_folder(folder: Path) -> NoReturn:
    refuse_folder_of_runs(folder)
    problem = "holds no run, comparison or study" if folder.is_dir() else "is not a folder"
    raise InputError(f"{folder}: {problem}. Name a folder that `run`, `compare` or `study` wrote.")
