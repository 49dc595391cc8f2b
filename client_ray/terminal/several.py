"""What is printed of a report of several runs."""

from collections.abc import Sequence
from pathlib import Path

from client_ray.results.report.several import Pair
from client_ray.results.report.table import Row
from client_ray.terminal.console import print_table, say


def show_runs(rows: Sequence[Row], pairs: Sequence[Pair], output: Path) -> None:
    print_table(
        ["run", "theory calls", "χ²", "Δχ²", "σ", "ln Z"],
        [[row.name, f"{row.theory_calls or 0:,}", *row.figures] for row in rows],
    )
    for row in rows:
        if row.note:
            say(f"{row.name}: {row.note}", style="yellow")
    for pair in pairs:
        shift, suspiciousness = pair.figures
        line = f"Shift of {shift} in {', '.join(pair.tension.parameters)}"
        say(f"{pair.first} and {pair.second}: {'; '.join(filter(None, [line, suspiciousness]))}.")
    say(f"Table:  {output / 'results.csv'} and results.tex")
    say(f"Report: {output / 'report.html'}")
