"""Solvers' own formats that are not read: whose they are, and what to export instead."""

import re
from collections.abc import Iterable
from pathlib import Path

from kernel_manifolds.io.contents import Unreadable

# The end of a file's name, its program, and the way to a format that is read.
_PROGRAMS = [
    (r"\.(odb|fil)", "Abaqus", "Convert it to VTK or Exodus"),
    (r"\.(cas|cdat)(\.gz)?", "Fluent", "Export EnSight Gold or CGNS"),
    (r"\.(res|trn)", "CFX", "Export EnSight Gold or CGNS"),
    (r"\.(rst|rth|rmg)", "Ansys Mechanical", "Convert it to VTK"),
    (r"\.(op2|xdb)", "Nastran", "Convert it to VTK"),
    (r"d3plot[0-9]*", "LS-DYNA", "Open it in ParaView, and save it as VTK"),
    (r"\.(sim|simh|ccm)", "STAR-CCM+", "Export EnSight Gold or CGNS"),
    (r"\.mph(bin)?", "COMSOL", "Export VTK or a spreadsheet"),
    (r"\.(t16|t19)", "Marc", "Convert it to VTK"),
    (r"\.h3d", "Altair's solvers", "Convert it to VTK"),
    (r"\.xplt", "FEBio", "Export VTK"),
    (r"\.(vc7|im7)", "DaVis", "Export text"),
    (r"\.bp[345]?", "ADIOS2", "Write XDMF or VTK instead"),
]
# Fluent's case and data files are lists in parentheses, each of which starts with a number.
_FLUENT = re.compile(rb'\s*\([0-9]+ +["(]')


def refuse_known(paths: Iterable[Path]) -> None:
    """Raise if one of these is named as a solver's own format is."""
    for path in paths:
        for ending, program, advice in _PROGRAMS:
            if re.search(f"(?:{ending})$", path.name, re.I):
                raise Unreadable(f"{path} is in the format of {program}, which is not read. {advice}.")


def refuse_unread(path: Path, head: bytes) -> None:
    """The same for a file that starts with `head`. Text, HDF5, netCDF and NumPy's files may have any name."""
    if _FLUENT.match(head):
        raise Unreadable(f"{path} is Fluent's own format, which is not read. Export EnSight Gold or CGNS.")
    is_read = (
        head.startswith((b"\x89HDF", b"CDF", b"\x93NUMPY", b"\xff\xfe", b"\xfe\xff")) or b"\0" not in head
    )
    if not is_read or (path.suffix.lower() == ".fil" and head.startswith(b"*I")):
        refuse_known([path])
