"""Keeps NumPy's and SciPy's BLAS threads out of each other's way."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import scipy.linalg  # noqa: F401  (loads its BLAS before the search for it)
from threadpoolctl import ThreadpoolController


@cache
def _private_blas(package: str) -> ThreadpoolController:
    """The BLAS that the package's wheel brings along. Empty where it uses a shared one, as in conda."""
    libraries = ThreadpoolController().select(user_api="blas")
    folders = (f"/{package}.libs", f"/{package}/.dylibs")
    paths = [library.filepath for library in libraries.lib_controllers]
    return libraries.select(filepath=[p for p in paths if Path(p).parent.as_posix().endswith(folders)])


@contextmanager
def one_blas_thread_in(package: str) -> Iterator[None]:
    """Leave the cores to the other package's BLAS, for work that alternates between "numpy" and "scipy".

    Their wheels each have a pool whose idle threads spin for a while. Short calls to the two in turn
    then take twice as long on two threads as on one.
    """
    with _private_blas(package).limit(limits=1):
        yield
