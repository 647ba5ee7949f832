from kernel_manifolds.study.stages.job import job

with job(snakemake):
    from kernel_manifolds.report.costs import benchmark_files
    from kernel_manifolds.report.page import write_report

    cases = snakemake.params.cases
    stages = benchmark_files(snakemake.params.benchmarks, [case["name"] for case in cases])
    write_report(snakemake.output[0], cases, next(iter(snakemake.input.verification), None), stages)
