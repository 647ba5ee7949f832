rule pod:
    """The modes of one field, and its training and test snapshots in modal coordinates."""
    input:
        lambda w: list(run_files(checked(CASES[w.case])).values()),
    output:
        RESULTS / "{case}/{field}/pod.nc",
    log:
        LOGS / "{case}/{field}/pod.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/pod.tsv"
    priority: 60
    conda:
        ENVIRONMENT
    threads: pod_threads
    resources:
        mem_mb=estimate(pod_cost, "mem_mb"),
        least_mem_mb=estimate(pod_cost, "least_mem_mb"),
        disk_mb=estimate(pod_cost, "disk_mb"),
        runtime=estimate(pod_cost, "runtime"),
        # mem_mb is lowered to what there is, but not this. If they differ, the job streams.
        in_memory_mb=estimate(pod_cost, "mem_mb"),
    params:
        source=source_settings,
        stamps=source_stamps,
        settings=pod_settings,
        code=lambda _: code("pod.py"),
    script:
        "../scripts/pod.py"
