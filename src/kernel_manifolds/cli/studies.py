"""The commands, as the jobs of a study call them. So a study's model is the one that `fit` would give."""

import tempfile
from pathlib import Path

from kernel_manifolds.cli.fit import fit
from kernel_manifolds.model_file import load
from kernel_manifolds.prediction.surrogate import Surrogate
from kernel_manifolds.storage import PathLike
from kernel_manifolds.study.solver.outcomes import Outcomes


def fit_runs(outcomes: Outcomes, table: PathLike, output: PathLike) -> Surrogate:
    """Write the table of the usable runs, and the model of them."""
    if not outcomes.can_be_fitted:
        raise outcomes.too_few()
    outcomes.write_usable(table)
    options = ["--method=surrogate", f"--parameters={table}", f"--output={output}"]
    for key, given in outcomes.study.reading.items():
        values = given if isinstance(given, list) else [given]
        values = [",".join(map(str, values))] if key == "times" else values
        options += [f"--{key.replace('_', '-')}={value}" for value in values]
    fit.main([*options, "--", *map(str, outcomes.results)], standalone_mode=False)
    model = load(output)
    assert isinstance(model, Surrogate)
    return model


def next_round(outcomes: Outcomes, scratch: Path) -> list[str]:
    """The names of the runs to make next. The model that chooses them passes through the folder `scratch`."""
    if not outcomes.can_be_fitted or len(outcomes.records) < outcomes.study.first:
        return outcomes.next_names(None)
    with tempfile.TemporaryDirectory(dir=scratch, prefix=".") as folder:
        return outcomes.next_names(fit_runs(outcomes, Path(folder, "runs.csv"), Path(folder, "model.nc")))
