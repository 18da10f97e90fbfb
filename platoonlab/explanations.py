"""What a car knew, and why it acted."""

from pathlib import Path

from platoonlab.explaining.account import Account as Account
from platoonlab.explaining.accounts import accounts_of
from platoonlab.runs import Run


def explain(run: Run | str | Path, vehicle: int | None = None, at_s: float | None = None) -> list[Account]:
    """Of a recorded run or its folder: each collision and red-light violation, and then each fallback.

    With `at_s`, that moment instead. `vehicle` keeps to one car. `print(account)` tells one.
    """
    return accounts_of(run._record().folder if isinstance(run, Run) else Path(run), vehicle, at_s)
