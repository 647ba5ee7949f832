# Snapshots → POD → fits and sweeps → figures → report. The default configuration is the paper.

from pathlib import Path

from snakemake.utils import min_version

min_version("9.20")

ROOT = Path(str(workflow.current_basedir))


configfile: ROOT / "config/config.yaml"
configfile: ROOT / "config/claims.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/snapshots.smk"
include: "workflow/rules/pod.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/models.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/predictions.smk"
include: "workflow/rules/intrusive.smk"
include: "workflow/rules/report.smk"


# Snakemake plans a workflow differently if it has any checkpoint.
if STUDIES:

    include: "workflow/rules/studies.smk"


rule all:
    """Every selected case, the verdicts and the report."""
    default_target: True
    input:
        default_results,


rule main_text:
    """The selected cases' figures, without the appendix's searches for settings."""
    input:
        lambda _: [
            path for case in SELECTED for path in figure_files(case, appendix=False)
        ],


for case in CASES.values():

    rule:
        """One case's figures, sweeps and model files."""
        name:
            case.name
        input:
            lambda _, case=case: case_results(case),


before_any_job(start_run)


onsuccess:
    logger.info(where_results_are(workflow.dag.jobs))
