"""Shortens many accounts to a page or two: the first in full, and the rest counted car by car."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from platoonlab.explanation.accounts import Account
from platoonlab.explanation.wording import cause_words, seconds

_IN_FULL = {"collision": 4, "red_violation": 3, "fallback": 2}
_MOST_LINES = 12
_MOST_TIMES = 4
_NOUNS = {"collision": "collision", "red_violation": "red-light violation", "fallback": "fallback"}


def chosen(accounts: Sequence[Account]) -> tuple[list[Account], list[Account]]:
    """Return the accounts to tell in full, which are the first of each kind, and the rest."""
    seen: Counter[str] = Counter()
    full: list[Account] = []
    rest: list[Account] = []
    for account in accounts:
        seen[account.kind] += 1
        (full if seen[account.kind] <= _IN_FULL.get(account.kind, len(accounts)) else rest).append(account)
    return full, rest


def counted(accounts: Sequence[Account]) -> str:
    """Count accounts in words, such as `2 collisions, 1 fallback`."""
    kinds = Counter(account.kind for account in accounts)
    return ", ".join(f"{count} {_NOUNS[kind]}{'s' * (count > 1)}" for kind, count in kinds.items())


def lines_by_car(accounts: Sequence[Account]) -> list[str]:
    groups: defaultdict[tuple[str, int], list[Account]] = defaultdict(list)
    for account in accounts:
        groups[account.kind, account.vehicle].append(account)
    ranked = sorted(groups.values(), key=lambda group: (group[0].kind == "fallback", -len(group)))
    lines = [_line(group) for group in ranked[:_MOST_LINES]]
    if others := [account for group in ranked[_MOST_LINES:] for account in group]:
        lines.append(f"Other cars: {counted(others)}")
    return lines


def _line(accounts: Sequence[Account]) -> str:
    times = [seconds(account.t_s) for account in accounts[:_MOST_TIMES]] + ["…"] * (
        len(accounts) > _MOST_TIMES
    )
    missed: Counter[str] = Counter()
    for account in accounts:
        for cause in account.hearing[0].missed if account.hearing else ():
            missed[cause_words(cause.cause, cause.fault)] += cause.frames
    why = f"; frames {'mostly ' * (len(missed) > 1)}{missed.most_common(1)[0][0]}" if missed else ""
    return f"Car {accounts[0].vehicle}: {counted(accounts)}, at {', '.join(times)} s{why}"
