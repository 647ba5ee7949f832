rule pod:
    """The modes of one field, and its training and test snapshots in modal coordinates."""
    input:
        wanted("pod", lambda w: list(run_files(CASES[w.case]).values())),
    output:
        RESULTS / "{case}/{field}/pod.nc",
    log:
        LOGS / "{case}/{field}/pod.log",
    priority: 60
    threads: pod_threads
    resources:
        mem_mb=estimate("pod", "mem_mb"),
        runtime=estimate("pod", "runtime"),
        # mem_mb is lowered to what there is, but not this. If they differ, the job streams.
        in_memory_mb=estimate("pod", "mem_mb"),
    params:
        source=source_settings,
        stamps=source_stamps,
        settings=pod_settings,
        code=code("pod.py"),
    run:
        run_script("pod.py", input, output, params, wildcards, threads, resources, log)
