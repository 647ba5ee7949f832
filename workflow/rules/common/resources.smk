# The rules' resources, and what happens before the first job and after the last.

COSTS = {
    "snapshots": lambda case, w: costs.snapshots(case, case.run(w.run)),
    "pod": lambda case, w: costs.pod(case, w.field),
    "sweep_latent": lambda case, w: costs.sweep(case, w.field, "latent", w.method),
    "sweep": lambda case, w: costs.sweep(case, w.field, w.sweep),
    "model": lambda case, w: costs.model(case, w.field, w.method),
    "states": lambda case, w: costs.states(case, w.field),
}


# On a cluster, two Snakemake processes run beside the script and count towards the job's memory.
WRAPPER_MB = 0 if IS_LOCAL else 300


def estimate(rule_name, resource):
    extra = WRAPPER_MB if resource == "mem_mb" else 0
    return lambda w: getattr(COSTS[rule_name](CASES[w.case], w), resource) + extra


def pod_threads(wildcards):
    """Jobs of one thread use the cores best, but users' files leave nothing to run beside their POD."""
    cores = workflow.cores if IS_LOCAL else 8
    return min(8, max(1, cores // 2) if CASES[wildcards.case].problem else cores)


def preflight_checks():
    jobs = list(workflow.dag.needrun_jobs())
    names = sorted(
        {job.wildcards.case for job in jobs if "case" in job.wildcards.keys()}
    )
    for name in set(names) - set(config["select"]):
        with plain_errors(f"cases.{name}.source: "):
            preflight.check_source(CASES[name])
    estimates, disk_mb = {}, Counter()
    for job in jobs:
        if job.name in COSTS:
            cost = COSTS[job.name](CASES[job.wildcards.case], job.wildcards)
            estimates[str(job.output[0])] = cost
            replaced = sum(
                Path(f).stat().st_size for f in job.output if Path(f).exists()
            )
            disk_mb[job.wildcards.case] += max(0, cost.disk_mb - replaced // 10**6)
    with plain_errors():
        if IS_LOCAL and estimates:
            budget = workflow.global_resources["mem_mb"].value
            preflight.require_memory(estimates, budget)
        preflight.require_disk(disk_mb, RESULTS)
        LOCKS.extend(preflight.lock(RESULTS / name for name in names))
    for case in (CASES[name] for name in names if not CASES[name].problem):
        logger.info(f"{case.name}: {case.split}")
        for field, settings in case.fields.items():
            if left := set(settings["sweeps"]) - set(costs.sweep_kinds(case, field)):
                logger.info(
                    f"{case.name}: with over {costs.DENSE_LIMIT} training snapshots, "
                    f"the sweeps {', '.join(sorted(left))} run only if their r is set."
                )


def where_results_are():
    places = set()
    for job in workflow.dag.targetjobs:
        for path in map(Path, job.output or job.input):
            places.add(path if job.output or path.parent == RESULTS else path.parent)
    outermost = [place for place in places if place.parent not in places]
    lines = (f"  {place.absolute()}" for place in sorted(outermost))
    return "\n".join(["The results are in", *lines])


@atexit.register
def say_where_finished_results_are():
    """Snakemake calls no hook when there is nothing to do, and its logger has closed by now."""
    if workflow.scheduler and not workflow.dryrun and not HAS_STARTED:
        if workflow.is_main_process and not len(workflow.dag):
            print(where_results_are(), file=sys.stderr)


def start_run():
    global HAS_STARTED
    HAS_STARTED = True
    preflight_checks()
    if IS_LOCAL:
        # Each finished job leaves one more of this limiter's timers running, until they take a fifth of a core.
        workflow.scheduler.job_rate_limiter = None
