"""The page: its frame, its script and a model's contents, in one file."""

import base64
import hashlib
import json
import logging
import re
from collections.abc import Sequence
from importlib.resources import files

import jinja2

from kernel_manifolds._version import __version__
from kernel_manifolds.arrays import Matrix
from kernel_manifolds.explore import script
from kernel_manifolds.explore.contents import contents
from kernel_manifolds.manifolds.base import Manifold
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.storage import PathLike, atomic_path

logger = logging.getLogger(__name__)

# Each after those that it imports.
_MODULES = "data", "model", "surface", "charts", "controls", "main"


def write_page(
    model: object, path: PathLike, title: str, variables: Sequence[str] = (), latent: Matrix | None = None
) -> int:
    """Write the page of a surrogate or a manifold, and return its size in bytes.

    Parameters
    ----------
    variables : sequence of str
        The fields to show. By default, all. Results are always shown.
    latent : (n, r) ndarray, optional
        A manifold's training snapshots, encoded. They set the sliders' ranges.
    """
    if not isinstance(model, Surrogate | Manifold):
        raise ValueError(f"A page shows a surrogate or a manifold, not a {type(model).__name__} model.")
    if getattr(model, "lags_", 0):
        raise ValueError("A page has no earlier readings to give to a model with lags. Fit with lags=0.")
    record, notes = contents(model, variables, latent)
    for note in notes:
        logger.warning("%s", note)
    # A page that is opened from a file cannot import, so the modules are joined into one.
    modules = [(files(script) / f"{name}.js").read_text(encoding="utf-8") for name in _MODULES]
    code = re.sub(r"^import [^;]*;\n", "", "".join(modules), flags=re.MULTILINE)
    frame = (files("kernel_manifolds.explore") / "page.html").read_text(encoding="utf-8")
    page = jinja2.Template(frame, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=title,
        notes=notes,
        version=__version__,
        is_manifold=isinstance(model, Manifold),
        contents=json.dumps(record, allow_nan=False).replace("<", "\\u003c"),
        script=code,
        script_hash=base64.b64encode(hashlib.sha256(code.encode()).digest()).decode(),
    )
    with atomic_path(path) as partial:
        return partial.write_bytes(page.encode(errors="replace"))
