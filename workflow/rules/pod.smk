rule pod:
    """The modes of one field, and its training and test snapshots in modal coordinates."""
    input:
        lambda w: list(run_files(CASES[w.case]).values()),
    output:
        RESULTS / "{case}/{field}/pod.nc",
    log:
        LOGS / "{case}/{field}/pod.log",
    benchmark:
        BENCHMARKS / "{case}/{field}/pod.tsv"
    priority: 60
    conda:
        CONDA
    threads: pod_threads
    resources:
        mem_mb=estimate("pod", "mem_mb"),
        runtime=estimate("pod", "runtime"),
        # Snakemake lowers mem_mb to what there is, but not this. If they differ, the job streams.
        in_memory_mb=estimate("pod", "mem_mb"),
    params:
        source=source_settings,
        stamps=source_stamps,
        settings=pod_settings,
        code=pod_code,
    script:
        "../scripts/pod.py"
