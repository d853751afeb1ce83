"""numba's compiler, with its cache on disk where there is a folder to keep it in."""

from typing import Any

import numba


def compiled(function: Any) -> Any:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        # Neither the package's folder nor the user's can be written.
        return numba.njit(function, **options)
