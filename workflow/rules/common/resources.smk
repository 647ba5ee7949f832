# The rules' threads and resources. `least_mem_mb` is what a job can get by with, when it runs alone.


def is_local():
    """Whether this is the Snakemake that the user started, and it runs the jobs on this machine."""
    return workflow.is_main_process and workflow.local_exec


def memory(mb):
    """On a cluster, two Snakemake processes run beside the script and count towards the job's memory."""
    return lambda _: mb if is_local() else mb + 300


def estimate(cost, resource):
    def value(wildcards):
        amount = getattr(cost(CASES[wildcards.case], wildcards), resource)
        return memory(amount)(wildcards) if resource == "mem_mb" else amount

    return value


def snapshots_cost(case, wildcards):
    return costs.snapshots(case, case.run(wildcards.run))


def pod_cost(case, wildcards):
    return costs.pod(case, wildcards.field)


def latent_cost(case, wildcards):
    return costs.sweep(case, wildcards.field, "latent", wildcards.method)


def sweep_cost(case, wildcards):
    return costs.sweep(case, wildcards.field, wildcards.sweep)


def model_cost(case, wildcards):
    return costs.model(case, wildcards.field, wildcards.method)


def states_cost(case, wildcards):
    return costs.states(case, wildcards.field)


def prediction_cost(case, wildcards):
    return predictions.cost(case, wildcards.field)


def pod_threads(wildcards):
    """Jobs of one thread use the cores best, but users' files leave nothing to run beside their POD."""
    case = CASES[wildcards.case]
    n_train, _, n_values, _ = costs.size(case, wildcards.field)
    if n_train * n_values < 10**7:
        return 1
    cores = min(workflow.cores, usable_cores()) if is_local() else 8
    return min(8, max(1, cores // 2) if case.problem else cores)
