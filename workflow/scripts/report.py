from kernel_manifolds.report.page import benchmark_files, write_report
from kernel_manifolds.study.stages.job import job

with job(snakemake):
    cases = snakemake.params.cases
    for case in cases:
        files, pictures, pages = snakemake.params.predictions[case["name"]]
        if set(files.values()) & set(snakemake.input.predictions):
            case |= {"predictions": files, "validations": pages, "figures": case["figures"] | pictures}
    stages = benchmark_files(snakemake.params.benchmarks, [case["name"] for case in cases])
    verification = next(iter(snakemake.input.verification), None)
    write_report(snakemake.output[0], cases, verification, stages, snakemake.params.claims)
