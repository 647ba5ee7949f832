"""Studies of parts that Gmsh meshes anew for each run, and CalculiX pulls by 0.1% along x.

python benchmarks/shapes_cases.py FOLDER fillet holes notch drilled shoulder

Both programs must be on the PATH. Each study gets 18 training runs and 4 test runs, as .frd files.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

CUT = """SetFactory("OpenCASCADE");
Mesh.CharacteristicLengthFromCurvature = 1; Mesh.MinimumElementsPerTwoPi = {0};
Mesh.CharacteristicLengthMax = {1};
"""
PLANE = "BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;}; Physical Surface(1) = {4};"
STEP = """Point(1) = {0, 0, 0, far}; Point(2) = {100, 0, 0, far}; Point(3) = {100, h, 0, far};
Point(4) = {x + r, h, 0, near}; Point(5) = {x + r, h + r, 0, near}; Point(6) = {x, h + r, 0, near};
Point(7) = {x, 40, 0, far}; Point(8) = {0, 40, 0, far};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Circle(4) = {4, 5, 6}; Line(5) = {6, 7};
Line(6) = {7, 8}; Line(7) = {8, 1}; Curve Loop(1) = {1:7}; Plane Surface(1) = {1};
"""
# Each study's dimension, the ranges of its parameters, and its geometry in their terms.
STUDIES = {
    "fillet": (
        2,
        {"r": (3, 10), "h": (12, 24), "x": (30, 55)},
        "far = 4; near = 1;" + STEP + "Physical Surface(1) = {1};",
    ),
    "holes": (
        2,
        {"x": (20, 42), "r": (4, 10), "angle": (0, 1.2)},
        CUT.format(28, 4) + "Rectangle(1) = {0, 0, 0, 100, 40}; Disk(2) = {x, 20, 0, r};"
        "Disk(3) = {72, 20, 0, 10, 6}; Rotate {{0, 0, 1}, {72, 20, 0}, angle} {Surface{3};}" + PLANE,
    ),
    "notch": (
        2,
        {"x": (35, 65), "r": (2.5, 7), "depth": (5, 15)},
        CUT.format(32, 4) + "Rectangle(1) = {0, 0, 0, 100, 40}; Disk(2) = {x, 40 - depth, 0, r};"
        "Rectangle(3) = {x - r, 40 - depth, 0, 2 * r, 50};" + PLANE,
    ),
    "drilled": (
        3,
        {"x": (35, 65), "r": (5, 11), "t": (8, 16)},
        CUT.format(14, 7) + "Box(1) = {0, 0, 0, 100, 40, t}; Cylinder(2) = {x, 20, -1, 0, 0, 50, r};"
        "BooleanDifference(4) = {Volume{1}; Delete;}{Volume{2}; Delete;}; Physical Volume(1) = {4};",
    ),
    "shoulder": (
        3,
        {"r": (4, 10), "h": (12, 24), "x": (30, 55)},
        "far = 8; near = 2.5;" + STEP + "Extrude {0, 0, 20} {Surface{1};} Physical Volume(1) = {1};",
    ),
}


def solve(geometry: str, dimension: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.geo").write_text(geometry + "\n")
        command = ["gmsh", "part.geo", f"-{dimension}", "-order", "2", "-format", "msh2"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        text = Path(folder, "part.msh").read_text()
        nodes, cells = (
            np.loadtxt(text.split(f"${name}\n")[1].split("$End")[0].splitlines()[1:])
            for name in ("Nodes", "Elements")
        )
        cells = cells[:, 5:].astype(int)
        if dimension == 3:
            cells = cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
        elif np.linalg.det(np.diff(nodes[cells[0, :3] - 1, 1:3], axis=0)) < 0:
            cells = cells[:, [0, 2, 1, 5, 4, 3]]
        deck = [
            "*NODE, NSET=NALL",
            *(f"{n:.0f}, {x:.9f}, {y:.9f}, {z:.9f}" for n, x, y, z in nodes),
            f"*ELEMENT, TYPE={'CPS6' if dimension == 2 else 'C3D10'}, ELSET=PART",
            *(", ".join(map(str, [n, *cell])) for n, cell in enumerate(cells, 1)),
            "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*SOLID SECTION, ELSET=PART, MATERIAL=STEEL",
            *["1"] * (dimension == 2),
            "*STEP\n*STATIC\n*BOUNDARY",
            *(f"{n:.0f}, 1, {dimension}" for n in nodes[nodes[:, 1] < 1e-6, 0]),
            *(f"{n:.0f}, 1, 1, 0.1" for n in nodes[nodes[:, 1] > 100 - 1e-6, 0]),
            "*NODE FILE, OUTPUT=2D\nU\n*EL FILE\nS\n*END STEP\n",
        ]
        Path(folder, "part.inp").write_text("\n".join(deck))
        subprocess.run(["ccx", "-i", "part"], cwd=folder, check=True, capture_output=True)
        return Path(folder, "part.frd").read_bytes()


def make(folder: Path, dimension: int, ranges: dict[str, tuple[float, float]], geometry: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    designs = {
        "run": qmc.LatinHypercube(3, rng=11, optimization="random-cd").random(18),
        "test": np.random.default_rng(12).uniform(0.15, 0.85, (4, 3)),
    }
    for role, design in designs.items():
        files = pd.Index([f"{role}_{row + 1:02}.frd" for row in range(len(design))], name="file")
        table = pd.DataFrame(qmc.scale(design, *np.transpose([*ranges.values()])).round(2), files, [*ranges])
        for file, row in table.iterrows():
            values = "".join(f"{name} = {value};" for name, value in row.items())
            (folder / str(file)).write_bytes(solve(values + geometry, dimension))
        table.to_csv(folder / f"{role}s.csv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    arguments = parser.parse_args()
    for study in arguments.studies:
        make(arguments.folder / study, *STUDIES[study])
