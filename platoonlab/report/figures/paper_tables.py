"""Tables for a paper: a study's contenders by condition, and any such table as LaTeX and Markdown."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from pylatexenc.latexencode import unicode_to_latex

from platoonlab.report.figures.lines import PlotSpec
from platoonlab.report.tables import Heading, TextTable
from platoonlab.study.axes import axis_label, each_setting, setting_words, tick_texts
from platoonlab.study.design import Cell
from platoonlab.study.estimates import Mark

_LETTERS_IN_NOTE = 64
_UNSAFE_SIGN = "†"


class Entry(NamedTuple):
    """A cell of a table."""

    text: str
    remarks: Sequence[str] = ()
    """Such as its interval. LaTeX sets each on a small line below, so that the table stays narrow."""


class Block(NamedTuple):
    heading: str
    rows: Sequence[Sequence[Entry]]


class Grid(NamedTuple):
    """The words and numbers of a table. Its first column names the rows."""

    header: Sequence[str]
    blocks: Sequence[Block]
    note: str

    def latex(self) -> str:
        """Write a `tabular` that needs no package."""
        columns = len(self.header)

        def across(text: str) -> str:
            return rf"\multicolumn{{{columns}}}{{l}}{{{text}}} \\"

        def line(cells: Iterable[str], style: str = "") -> str:
            # In braces, since a [ or a * after \\ would be read as its argument.
            return " & ".join(f"{{{style}{_latex(cell)}}}" if cell else "" for cell in cells) + r" \\"

        lines = [rf"\begin{{tabular}}{{l{'c' * (columns - 1)}}}", r"\hline", line(self.header)]
        for heading, rows in self.blocks:
            lines += [r"\hline", *[across(rf"\textit{{{_latex(heading)}}}")] * bool(heading)]
            for row in rows:
                lines.append(line(entry.text for entry in row))
                for below in zip_longest(*(entry.remarks for entry in row), fillvalue=""):
                    lines[-1] += "[-0.4ex]"
                    lines.append(line(below, r"\scriptsize "))
        notes = (
            across(rf"\scriptsize {_latex(text)}") + "[-0.6ex]"
            for text in textwrap.wrap(self.note, _LETTERS_IN_NOTE)
        )
        return "\n".join([*lines, r"\hline", *notes, r"\end{tabular}", ""])

    def text_table(self) -> TextTable:
        """Write it for a page or a terminal."""
        rows = []
        for heading, lines in self.blocks:
            rows += [[Heading(heading), *[""] * (len(self.header) - 1)]] * bool(heading)
            rows += ([" ".join([each.text, *each.remarks]) for each in line] for line in lines)
        return TextTable(self.header, rows, note=self.note)

    def markdown(self) -> str:
        header, rows, *_ = self.text_table()
        head, *body = (f"| {' | '.join(map(_markdown, row))} |" for row in (header, *rows))
        return "\n".join(
            [head, "|---" + "|--:" * (len(header) - 1) + "|", *body, "", _markdown(self.note), ""]
        )


class PaperTable(NamedTuple):
    """A table that is yet to be saved."""

    name: str
    """The stem of its files."""
    grid: Grid
    rows: Sequence[Mapping[str, Any]]
    """The numbers that it shows."""


def study_grid(specs: Sequence[PlotSpec], marks: Sequence[Sequence[Mark]], held: str) -> Grid:
    """Lay out some measures, and then the unsafe runs.

    Each gets a block of rows, with a column for each value of the key. Without a key each gets a column.
    """
    across, down = specs[0].along, specs[0].split.by_style
    parts = [
        (spec.y_label.replace("\n", " "), [_entry(spec, mark) for mark in own])
        for spec, own in zip(specs, marks, strict=True)
    ]
    titles = {kind: title for spec in specs for kind, title in spec.unsafe_titles.items()}
    for kind, title in titles.items():
        if kind != "baseline_unsafe" or any(mark.unsafe[kind] for mark in marks[0]):
            parts.append((title, [Entry(f"{mark.unsafe[kind]}/{mark.seeds}") for mark in marks[0]]))

    def row(setting: Mapping[str, Cell], entries: Sequence[Entry]) -> list[Entry]:
        own = [
            pair for pair in zip(marks[0], entries, strict=True) if setting.items() <= pair[0].values.items()
        ]
        if across:
            own.sort(key=lambda pair: across.ordered().values.index(pair[0].values[across.key]))
        return [entry for _, entry in own]

    named = [(Entry(setting_words(setting, down)), setting) for setting in each_setting(down)]
    note = _note(specs, marks, held)
    if not across:
        rows = [
            [name, *(entry for _, each in parts for entry in row(setting, each))] for name, setting in named
        ]
        return Grid(["", *(title for title, _ in parts)], [Block("", rows)], note)
    header = [axis_label(across), *(tick_texts(across)[value] for value in across.ordered().values)]
    blocks = [Block(title, [[name, *row(setting, each)] for name, setting in named]) for title, each in parts]
    return Grid(header, blocks, note)


def _entry(spec: PlotSpec, mark: Mark) -> Entry:
    if not mark.y:
        unsafe = "unsafe" if mark.is_unsafe else "baseline unsafe"
        return Entry(unsafe if spec.measure.of_trip and spec.unsafe_counts(mark) else "–")
    mean, *interval = (text.replace("-", "−") for text in mark.y.texts(spec.measure.digits))
    counted = [f"({mark.y.runs} of {mark.seeds})"] * bool(mark.left_out)
    return Entry(mean + _UNSAFE_SIGN * mark.is_unsafe, interval + counted)


def _note(specs: Sequence[PlotSpec], marks: Sequence[Sequence[Mark]], held: str) -> str:
    shown = [mark for own in marks for mark in own if mark.y]
    seeds, runs = max(mark.seeds for mark in marks[0]), "pairs" if specs[0].sides else "runs"
    sentences = {
        f"With {held}.": held,
        f"Means of {seeds} seeds, with 95% intervals.": seeds > 1,
        "One seed.": seeds == 1,
        f"{_UNSAFE_SIGN} Some runs were unsafe.": any(mark.is_unsafe for mark in shown),
        f"(N of M): only N {runs} count.": any(mark.left_out for mark in shown),
        "An unsafe run had a collision or a red-light violation.": True,
    }
    return " ".join(filter(sentences.get, sentences))


def _latex(text: str) -> str:
    # LaTeX's default fonts have a dash in the place of the bar.
    return str(unicode_to_latex(text, unknown_char_warning=False)).replace("|", r"{\textbar}")


def _markdown(text: str) -> str:
    # Brackets stay, for the intervals. Only a parenthesis after one would make a link.
    plain = re.sub(r"[\\`*_<>|&~$]|(?<=\])\(", r"\\\g<0>", text)
    return f"**{plain}**" if isinstance(text, Heading) else plain
