"""Filling in the pages' templates, in which users' text stays text."""

import base64
from pathlib import Path

import jinja2

from kernel_manifolds.storage import PathLike, atomic_path


def embedded(png: bytes) -> dict[str, str | int]:
    """A picture for a page. Its width is the first field of a PNG's header."""
    return {"png": base64.b64encode(png).decode(), "width": int.from_bytes(png[16:20], "big")}


def main_part(page: PathLike) -> str:
    """The body of a page of ours, for another to hold. Users' text in it is already escaped."""
    return Path(page).read_text(encoding="utf-8").partition("<main>")[2].rpartition("</main>")[0]


def write_page(path: PathLike, template: str, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(values)
    with atomic_path(path) as partial:
        # A file's name that is not UTF-8 reaches us as lone surrogates.
        partial.write_text(page, encoding="utf-8", errors="replace")
