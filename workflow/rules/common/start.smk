# What happens before the first job and after the last.

# Open files, which the operating system closes when Snakemake ends or is killed.
LOCKS = []


def before_any_job(start):
    """Call `start(all jobs, jobs to run)` when a run has been planned. This rests on Snakemake's internals.

    `onstart` will not do. It is skipped with --no-hooks and in a module, where the lock is needed too, and it
    comes too late to give the scheduler a limit.
    """
    build_dag = workflow._build_dag

    def build_dag_and_start():
        build_dag()
        if (
            workflow.executor_plugin
            and workflow.is_main_process
            and not workflow.dryrun
        ):
            start(list(workflow.dag.jobs), list(workflow.dag.needrun_jobs()))

    workflow._build_dag = build_dag_and_start


def start_run(jobs, to_run):
    if not to_run:
        logger.info(where_results_are(jobs))
        return
    with plain_errors():
        sized = [job for job in to_run if "least_mem_mb" in job.resources.keys()]
        # The limits of a workflow that imports this one are its own affair.
        if is_local() and not IS_MODULE:
            keep_to_this_machine(sized)
        disk_mb = Counter()
        for job in sized:
            if not os.path.exists(job.output[0]):
                disk_mb[job.wildcards.case] += job.resources.disk_mb
        preflight.require_disk(disk_mb, RESULTS)
        # Snapshots that are only read may be shared with another run.
        folders = [*case_folders(jobs, RESULTS), *case_folders(to_run, SNAPSHOTS)]
        LOCKS.extend(preflight.lock({folder.resolve() for folder in folders}))
    for folder in case_folders(jobs, RESULTS):
        if folder.name in CASES and not CASES[folder.name].problem:
            describe(CASES[folder.name])


def keep_to_this_machine(jobs):
    """Lower --cores to the cores that there are, and set --resources mem_mb unless it is given."""
    cores = min(workflow.cores, usable_cores())
    workflow.register_resource("_cores", cores)
    # With --jobs as well, Snakemake counts jobs and not cores.
    if workflow.nodes:
        workflow.register_resource("_nodes", min(workflow.nodes, cores))
    limit = ""
    if "mem_mb" not in workflow.global_resources.keys():
        mem_mb = preflight.memory_budget_mb(config.get("memory_gib"))
        needs_mb = {job.output[0]: job.resources.least_mem_mb for job in jobs}
        preflight.require_memory(needs_mb, mem_mb)
        workflow.register_resource("mem_mb", mem_mb)
        limit = f" and {mem_mb * 1e6 / GIB:.1f} GiB of memory"
    logger.info(f"The jobs share {cores} of this machine's cores{limit}.")


def case_folders(jobs, top):
    """The cases' folders under `top` that hold these jobs' files."""
    parents = {
        parent for job in jobs for path in job.output for parent in Path(path).parents
    }
    return [top / name for name in sorted(CASES | STUDIES) if top / name in parents]


def describe(case):
    logger.info(f"{case.name}: {case.split}")
    for field, settings in case.fields.items():
        if left := set(settings["sweeps"]) - set(costs.sweep_kinds(case, field)):
            logger.info(
                f"{case.name}: with over {costs.DENSE_LIMIT} training snapshots, "
                f"the sweeps {', '.join(sorted(left))} run only if their r is set."
            )


def where_results_are(jobs):
    places = case_folders(jobs, RESULTS)
    if any(str(RESULTS / "report.html") in job.output for job in jobs):
        places.append(RESULTS / "report.html")
    summaries = [place / "summary.txt" for place in places if place.name in STUDIES]
    verdicts = [
        f"{path.parent.name}: {path.read_text(encoding='utf-8')}"
        for path in summaries
        if path.exists()
    ]
    return "".join(verdicts) + "\n  ".join(
        ["The results are in", *(str(place.absolute()) for place in places)]
    )
