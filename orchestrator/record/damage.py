"""What is said of a folder that cannot be read."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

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


def holds_nothing(folder: Path) -> InputError:
    problem = "holds no run, comparison or study" if folder.is_dir() else "is not a folder"
    return InputError(f"{folder}: {problem}. Name a folder that `run`, `compare` or `study` wrote.")
