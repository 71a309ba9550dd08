"""How kernels are compiled and cached.

Kernels allocate nothing, so Numba's reference counting is switched off: it would otherwise cost
more than the work of a slot.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

Kernel = Callable[..., Any]
# Why a chunk stopped.
REACHED, BUDGET_SPENT, NEEDS_ARRIVALS, PLUGIN_FAILED = range(4)
_HERE = Path(__file__).parent.parent
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


def _cache_folder() -> Path | None:
    """The first writable place, in a folder named after the source of every kernel.

    Numba checks only the file of the cached function, and would miss an edit to a callee.
    """
    sources = b"".join(path.read_bytes() for path in sorted(_HERE.rglob("*.py")))
    name = "slotsim-" + hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]

    def user_cache() -> Path:
        import platformdirs

        return platformdirs.user_cache_path("slotsim")

    first = Path(os.environ.get("NUMBA_CACHE_DIR") or _HERE / "__pycache__")
    for root in (lambda: first, user_cache):
        folder = root() / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


CACHE_FOLDER = _cache_folder()


def inlined(function: Kernel) -> Kernel:
    """A small function that is merged into its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def kernel(function: Kernel) -> Kernel:
    """A function that only other kernels call."""
    return numba.njit(forceinline=False, **_INTERNAL)(function)


def entry(function: Kernel) -> Kernel:
    """A kernel that Python calls, compiled once and kept on disk."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER)
    try:
        return numba.njit(cache=CACHE_FOLDER is not None, nogil=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = previous


def is_compiled(function: Any) -> bool:
    """Whether an entry can run without compiling."""
    index = Path(function.stats.cache_path or _HERE).glob(f"*.{function.__name__}-*.nbi")
    return bool(function.signatures) or any(index)
