"""What is said of a folder that cannot be read."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from orchestrator.record.folder import holds_run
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


def holds_runs_inside(folder: Path) -> InputError | None:
    """A comparison and a search keep their runs one level down."""
    if folder.is_dir() and not holds_run(folder) and (runs := sorted(filter(holds_run, folder.iterdir()))):
        return InputError(f"{folder}: is not one run's folder. Name one in it, such as {runs[-1]}.")
    return None


def holds_nothing(folder: Path) -> InputError:
    problem = "holds no run, comparison or study" if folder.is_dir() else "is not a folder"
    cure = "Name a folder that `run`, `compare` or `study` wrote."
    return holds_runs_inside(folder) or InputError(f"{folder}: {problem}. {cure}")
