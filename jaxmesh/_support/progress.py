"""Progress on standard error: a bar on a terminal or in a notebook, and a few lines in a log."""

import sys
from typing import Any

import tqdm.auto

_QUIET = 60  # seconds between the lines of a task whose length is not known


def progress_bar(shown: bool, **options: Any) -> tqdm.tqdm:
    """A `tqdm`, with these of its options."""
    live = sys.stderr is None or sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
    return (tqdm.auto.tqdm if live else _Lines)(disable=not shown, leave=False, **options)


class _Lines(tqdm.tqdm):
    """A line at the start and after each tenth. A log would keep every redrawing of a bar."""

    _written = -1.0

    def __init__(self, **options: Any) -> None:
        super().__init__(mininterval=0, miniters=1, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        meter = self.format_dict
        stage = 10 * self.n // self.total if self.total else meter["elapsed"] // _QUIET
        if msg is None and stage != self._written:
            self._written = stage
            print(self.format_meter(**meter | {"ncols": 0}), file=self.fp, flush=True)
        return False

    def clear(self, nolock: bool = False) -> None:
        """There is no bar to make way for a message."""
