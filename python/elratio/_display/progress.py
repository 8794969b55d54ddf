"""Progress bars. By default they show on a terminal or in a notebook, if tqdm is installed."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


@cache
def _kind() -> Any:
    from tqdm.auto import tqdm

    # tqdm's own lock is multiprocessing's, and making one would fix the process's start method.
    kind: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    kind.set_lock(threading.RLock())
    return kind


def bar(wanted: bool | None, **settings: Any) -> Any:
    """A tqdm bar, or None if none is to be shown, as when the environment disables them."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (watched if wanted is None else wanted):
        return None
    try:
        made = _kind()(**settings)
    except ImportError:
        return None
    return None if made.disable else made


def counted(items: Iterable[T], name: str) -> Iterable[T]:
    """The items, with a bar once they have taken two seconds."""
    shown: Iterable[T] | None = bar(None, iterable=items, desc=name, delay=2, leave=False)
    return items if shown is None else shown


class Waiting:
    """What the core shows of a computation that has already run for `elapsed` seconds."""

    def __init__(self, elapsed: float) -> None:
        self.bar = bar(None, desc="elratio", unit=" searches", leave=False, miniters=0)
        if self.bar is not None:
            self.bar.start_t -= elapsed

    def show(self, progress: tuple[int, int] | None) -> None:
        """The finished and total searches, or else only the time."""
        if self.bar is not None:
            self.bar.n, self.bar.total = progress or (0, None)
            self.bar.bar_format = None if progress else "{desc}: working [{elapsed}]"
            self.bar.refresh()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
