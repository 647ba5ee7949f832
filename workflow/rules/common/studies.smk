# The rounds of a study that runs its own solver.


@cache
def runs_at_start(name):
    """Read once, since the folder changes while the jobs run."""
    with plain_errors(f"cases.{name}: "):
        return finished_runs(RESULTS / name / "runs", STUDIES[name])


def round_name(runs):
    """A round is named for the runs that it knows, so a study goes on from whichever runs there are."""
    return (
        f"after_{len(runs)}_{hashlib.sha256(' '.join(runs).encode()).hexdigest()[:8]}"
    )


def rounds(name):
    """The runs before each round, until one proposes no more or the budget is spent."""
    runs = runs_at_start(name)
    while True:
        yield runs
        if len(runs) >= STUDIES[name].most:
            return
        proposal = checkpoints.propose_runs.get(study=name, round=round_name(runs))
        if not (new := Path(proposal.output[0]).read_text().split()):
            return
        runs = sorted([*runs, *new])


def run_flags(name, runs):
    return [RESULTS / name / "runs" / run / ".ended" for run in runs]


def runs_before_round(wildcards):
    for runs in rounds(wildcards.study):
        if round_name(runs) == wildcards.round:
            return run_flags(wildcards.study, runs)
    raise WorkflowError(f"{wildcards.study} has no round {wildcards.round} to come.")


def runs_of_study(wildcards):
    *_, runs = rounds(wildcards.study)
    return run_flags(wildcards.study, runs)


def study_results(name):
    files = "model.nc", "validation/report.html", "page.html"
    return [RESULTS / name / file for file in files]


def study_title(wildcards):
    return config["cases"][wildcards.study].get("title") or wildcards.study
