"""Printing for the benchmark scripts."""

from collections.abc import Iterable, Sequence


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 3
) -> None:
    """Print a Markdown table, each row as soon as it is ready."""

    def line(cells: Iterable[object]) -> None:
        texts = (f"{c:.{digits}f}" if isinstance(c, float) else str(c) for c in cells)
        print("| " + " | ".join(texts) + " |", flush=True)

    print(f"\n{title}\n")
    line(header)
    line("---" for _ in header)
    for row in rows:
        line(row)
