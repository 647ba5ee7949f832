from pathlib import Path

from kernel_manifolds.cli.studies import next_round
from kernel_manifolds.storage import atomic_path
from kernel_manifolds.study.planning.studies import Study
from kernel_manifolds.study.solver.outcomes import Outcomes
from kernel_manifolds.study.stages.job import job

with job(snakemake), atomic_path(snakemake.output[0]) as partial:
    outcomes = Outcomes.of(Study.of(snakemake.params.source), [Path(flag).parent for flag in snakemake.input])
    partial.write_text("".join(f"{name}\n" for name in next_round(outcomes, partial.parent)))
