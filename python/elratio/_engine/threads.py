"""The size of the thread pool."""

from .. import _core
from .._data.scalars import whole_number

MAX_THREADS = 1024


def set_num_threads(k: int) -> None:
    """Set how many threads a call may use. Results do not depend on it, even in the last bit.

    Examples
    --------
    >>> before = el.get_num_threads()
    >>> el.set_num_threads(1)
    >>> el.get_num_threads()
    1
    >>> el.set_num_threads(before)
    """
    _core.set_threads(whole_number(k, "k, the number of threads,", 1, MAX_THREADS))


def get_num_threads() -> int:
    """How many threads a call may use.

    The default is `RAYON_NUM_THREADS`, else `OMP_NUM_THREADS`, else the cores available.

    Examples
    --------
    >>> el.get_num_threads() >= 1
    True
    """
    return _core.threads()
