"""The part of a run's report that says why it went wrong."""

from typing import NamedTuple

from orchestrator.record.knowledge.reading import Knowledge
from platoonlab.explaining import digest, wording
from platoonlab.explaining.account import Account
from platoonlab.explaining.accounts import account_of, occasions_of
from platoonlab.explaining.evidence import Evidence
from platoonlab.report.account_chart import account_figure
from platoonlab.report.drawing import Chart, chart
from platoonlab.report.page import Table

_MOST_CHARTS = 4


class Card(NamedTuple):
    account: Account
    headline: str
    statements: list[tuple[str, str]]
    timeline: Chart | None
    steps: Table


class Why(NamedTuple):
    cards: list[Card]
    further: str
    """How many have no card."""
    by_car: list[str]


def why_section(knowledge: Knowledge) -> Why | None:
    if not (occasions := occasions_of(knowledge)):
        return None
    evidence = Evidence(knowledge, occasions)
    accounts = [account_of(evidence, occasion) for occasion in occasions]
    occasion_of = {id(account): occasion for account, occasion in zip(accounts, occasions, strict=True)}
    full, rest = digest.chosen(accounts)
    cards = []
    for number, account in enumerate(full):
        headline, timeline = wording.headline(account), None
        if number < _MOST_CHARTS:
            timeline = chart(
                headline, "", account_figure(evidence, occasion_of[id(account)], account.steps[0].t_s)
            )
        header, rows = wording.step_table(account)
        steps = Table([heading.replace("\n", " ") for heading in header], rows, text_columns=0)
        cards.append(Card(account, headline, list(wording.statements(account)), timeline, steps))
    return Why(cards, digest.counted(rest), digest.lines_by_car(rest))
