"""What the commands show: progress on standard error, results on standard output."""

import sys
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table

from drsim.experiments.records.files import to_json
from drsim.solvers.quiet import stdout_to

if TYPE_CHECKING:
    from drsim.experiments.reports.findings import Findings

_TEXT_WIDTH = 100


@contextmanager
def working(
    label: str, counted: bool = True, in_rounds: bool = False
) -> Iterator[Callable[[int, int], None]]:
    """A progress bar on a terminal. What a controller or solver prints goes to standard error."""
    console = Console(stderr=True)
    # Nothing says how many rounds are to come, so they have no time remaining.
    clock = TimeRemainingColumn() if counted and not in_rounds else TimeElapsedColumn()
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        *[MofNCompleteColumn()] * counted,
        clock,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=4,
    )
    with stdout_to(sys.stderr), bar:
        task = bar.add_task(label, total=None)

        def advance(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if in_rounds:  # a full bar would stop the clock
                bar.tasks[0].finished_time = None

        yield advance


def print_json(value: Any) -> None:
    print(to_json(value, indent=2))


def say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text: Container[int] = (0,)
) -> None:
    """The columns at the positions in `text` are text, and the others figures."""
    table = Table(
        box=box.SIMPLE_HEAD, show_header=any(headings), pad_edge=False, collapse_padding=True
    )
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="left" if position in text else "right")
    for row in rows:
        table.add_row(*row)
    # Never narrowed to the terminal: a figure that is cut short is a wrong one.
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    with console.capture() as captured:
        console.print(table)
    say("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_findings(findings: "Findings") -> None:
    _say_wrapped(findings.title, findings._finding, "")
    _say_wrapped(*findings.notes, "")
    for table in findings._tables.values():
        headings, rows, text = table.cells(findings._currency)
        _say_wrapped(table.title, f"{table.note} {table.details}")
        # Headings fold to the width of their figures, to keep a table on the screen.
        widths = [max(8, *map(len, column)) for column in zip(*rows, strict=True)]
        folded = [fill(h, w, break_long_words=False) for h, w in zip(headings, widths, strict=True)]
        print_table(folded, [[fill(cell, 70) for cell in row] for row in rows], text)


def _say_wrapped(*paragraphs: str) -> None:
    say("\n".join(fill(each, _TEXT_WIDTH) for each in paragraphs))
