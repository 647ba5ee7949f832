"""How numba compiles the solver's loops."""

from typing import Any

import numpy as np
from numba import njit

# Not the whole of fastmath: a failed step is recognised by its NaN.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}

compiled = njit(cache=True, **_OPTIONS)
# For functions that only compiled code calls. Leaving out their wrappers shortens the compilation.
_UNWRAPPED: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
inner = njit(**_UNWRAPPED)
inlined = njit(forceinline=True, **_UNWRAPPED)

# An unsigned index needs no test for wrapping round, which would stop the vectoriser.
index: Any = np.uint64
