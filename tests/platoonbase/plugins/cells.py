"""Cells, run as IPython runs them: in one namespace, each with its text in linecache."""

import itertools
import linecache

_NUMBERS = itertools.count()


def run_cells(*cells):
    namespace = {"__name__": "__main__"}
    for cell in cells:
        name = f"<cell-{next(_NUMBERS)}>"
        linecache.cache[name] = (len(cell), None, cell.splitlines(keepends=True), name)
        exec(compile(cell, name, "exec"), namespace)
    return namespace
