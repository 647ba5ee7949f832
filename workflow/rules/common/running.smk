# The rules' resources, how a job is run, and what happens before the first job and after the last.

COSTS = {
    "snapshots": lambda case, w: costs.snapshots(case, case.run(w.run)),
    "pod": lambda case, w: costs.pod(case, w.field),
    "sweep_latent": lambda case, w: costs.sweep(case, w.field, "latent", w.method),
    "sweep": lambda case, w: costs.sweep(case, w.field, w.sweep),
    "model": lambda case, w: costs.model(case, w.field, w.method),
    "states": lambda case, w: costs.states(case, w.field),
}
# The files that the targets rest on, as {path: (case's name, cost)}. The rules note them as they are matched.
WANTED = {}
REPORTS = set()
LOCKS = []
HAS_STARTED = False
# `start_run` sets its limits. On a cluster's node it has none, and runs one job.
DISPATCHER = Dispatcher()


def is_local():
    """Whether this Snakemake is the one that the user started, and runs the jobs itself."""
    # Both attributes are part of the interface that Snakemake publishes for its executor plugins.
    plugin = workflow.executor_plugin
    runs_here = plugin is None or plugin.common_settings.local_exec
    settings = workflow.execution_settings
    return runs_here and not (settings and settings.no_hooks)


def memory(mb):
    """On a cluster, two Snakemake processes run beside the script and count towards the job's memory."""
    return lambda _: mb if is_local() else mb + 300


def estimate(rule_name, resource):
    def value(wildcards):
        cost = COSTS[rule_name](CASES[wildcards.case], wildcards)
        return memory(cost.mem_mb)(wildcards) if resource == "mem_mb" else cost.runtime

    return value


def pod_threads(wildcards):
    """Jobs of one thread use the cores best, but users' files leave nothing to run beside their POD."""
    case = CASES[wildcards.case]
    n_train, _, n_values, _ = costs.size(case, wildcards.field)
    if n_train * n_values < 10**7:
        return 1
    cores = min(workflow.cores, usable_cores()) if is_local() else 8
    return min(8, max(1, cores // 2) if case.problem else cores)


def run_script(script, input, output, params, wildcards, threads, resources, log):
    """Run a script as Snakemake's `script` would, but from a process that has imported the libraries."""
    threads = min(threads, usable_cores())
    mem_mb = min(resources.mem_mb, DISPATCHER.mem_mb)
    if str(output[0]) in WANTED:
        with plain_errors():
            require_room([str(output[0])])
    job = Job(
        str(SCRIPTS / script),
        str(log[0]),
        str(BENCHMARKS / Path(log[0]).relative_to(LOGS).with_suffix(".tsv")),
        threads,
        *(Named(plain(values), plain(values.items())) for values in (input, output)),
        *(Named(values, values.items()) for values in (params, wildcards)),
        Named(names=(dict(resources.items()) | {"mem_mb": mem_mb}).items()),
        {key: value for key, value in config.items() if key not in ("cases", "claims")},
        CODE[params.code].modules,
        CODE[params.code].libraries,
    )
    outcome = DISPATCHER.run(job, mem_mb, resources.runtime)
    if outcome.kind == "refused":
        raise WorkflowError(outcome.message)
    if outcome.kind != "done":
        raise RuntimeError(f"{outcome.message} The job's log is {log[0]}.")


def plain(paths):
    """Without Snakemake's own classes, which a job would have to import."""
    return str(paths) if isinstance(paths, str) else [plain(path) for path in paths]


def wanted(rule_name, inputs=lambda _: []):
    """A rule's input function, which also notes that the targets rest on this job."""

    def note(wildcards):
        path = getattr(rules, rule_name).output[0].format(**wildcards)
        case = CASES[wildcards.case]
        check_source(case)
        WANTED[path] = case.name, COSTS[rule_name](case, wildcards)
        return inputs(wildcards)

    return note


def pod_file(wildcards):
    return RESULTS / wildcards.case / wildcards.field / "pod.nc"


def is_run(path):
    return Path(path).parent.name == "snapshots"


def require_room(paths):
    """Refuse if these files' jobs would not fit in memory, or the files on the disk."""
    needs = {path: WANTED[path][1] for path in paths}
    if needs:
        preflight.require_memory(needs, DISPATCHER.mem_mb)
    disk_mb = Counter()
    for path, cost in needs.items():
        disk_mb[WANTED[path][0]] += cost.disk_mb
    preflight.require_disk(disk_mb, RESULTS)


def start_run():
    global DISPATCHER, HAS_STARTED
    HAS_STARTED = True
    if is_local():
        # Snakemake itself keeps to a limit that is given with --resources.
        is_given = "mem_mb" in workflow.resource_settings.resources
        mem_mb = preflight.memory_budget_mb(config.get("memory_gib"))
        cores = min(workflow.cores, usable_cores())
        DISPATCHER = Dispatcher(cores, math.inf if is_given else mem_mb, forks=True)
        limit = "" if is_given else f" and {mem_mb * 1e6 / GIB:.1f} GiB of memory"
        logger.info(f"The jobs share {cores} of this machine's cores{limit}.")

    missing = [path for path in WANTED if not Path(path).exists()]
    # Snapshots may have been deleted to make room. They are not made again for a POD that is there.
    to_reduce = {WANTED[path][0] for path in missing if Path(path).name == "pod.nc"}
    missing = [
        path for path in missing if not is_run(path) or WANTED[path][0] in to_reduce
    ]
    names = sorted({name for name, _ in WANTED.values()})
    with plain_errors():
        require_room(missing)
        folders = {RESULTS / name for name in names}
        # Snapshots that are only read may be shared with another run.
        folders |= {Path(path).parents[1] for path in missing if is_run(path)}
        LOCKS.extend(preflight.lock({folder.resolve() for folder in folders}))
    for case in (CASES[name] for name in names if not CASES[name].problem):
        logger.info(f"{case.name}: {case.split}")
        for field, settings in case.fields.items():
            if left := set(settings["sweeps"]) - set(costs.sweep_kinds(case, field)):
                logger.info(
                    f"{case.name}: with over {costs.DENSE_LIMIT} training snapshots, "
                    f"the sweeps {', '.join(sorted(left))} run only if their r is set."
                )


def where_results_are():
    places = [RESULTS / name for name in sorted({name for name, _ in WANTED.values()})]
    lines = (f"  {place.absolute()}" for place in [*places, *REPORTS])
    return "\n".join(["The results are in", *lines])


@atexit.register
def say_where_finished_results_are():
    """Snakemake calls no hook when there is nothing to do, and its logger has closed by now."""
    plugin = workflow.executor_plugin
    if plugin and not plugin.common_settings.dryrun_exec and is_local() and WANTED:
        if not HAS_STARTED and all(Path(path).exists() for path in WANTED):
            print(where_results_are(), file=sys.stderr)
