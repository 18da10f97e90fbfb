"""An account of one moment of one car."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from platoonlab.explaining.facts import Facts
from platoonlab.explaining.wording import headline, text


@dataclass(frozen=True, repr=False)
class Account(Facts):
    """`str(account)` tells it."""

    def __str__(self) -> str:
        return text(self)

    def __repr__(self) -> str:
        return f"<Account: {headline(self)}>"

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON, with the `text`."""
        return {**dataclasses.asdict(self), "text": str(self)}
