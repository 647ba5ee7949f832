"""Summarise the time, memory and disk space of a workflow run, from Snakemake's benchmark files.

./run python benchmarks/workflow.py [RESULTS]
"""

import argparse
from pathlib import Path

import pandas as pd
from timing import show


def read_jobs(folder: Path) -> pd.DataFrame:
    """A row for each job. A benchmark file is written as its job ends, which dates the job."""
    rows = []
    for file in sorted(folder.rglob("*.tsv")):
        record = pd.read_csv(file, sep="\t", na_values=["-"]).iloc[0]
        parts = file.relative_to(folder).with_suffix("").parts
        stage = parts[min(2, len(parts) - 1)] if not {"snapshots", "figures"} & set(parts) else parts[1]
        end = file.stat().st_mtime
        rows.append(("/".join(parts), parts[0], stage, record["s"], record["max_rss"] / 1024, end))
    return pd.DataFrame(rows, columns=["job", "case", "stage", "seconds", "gib", "end"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", nargs="?", type=Path, default=Path("results"))
    results = parser.parse_args().results
    jobs = read_jobs(results / "benchmarks")
    if jobs.empty:
        parser.error(f"{results / 'benchmarks'} has no benchmark files. Run the workflow first.")

    for key in "case", "stage":
        totals = jobs.groupby(key).agg(jobs=("job", "size"), seconds=("seconds", "sum"), gib=("gib", "max"))
        rows = [(name, int(n), s / 60, gib) for name, (n, s, gib) in totals.sort_values("seconds").iterrows()]
        show(f"By {key}", [key, "jobs", "job minutes", "largest job, GiB"], rows[::-1])
    longest = jobs.nlargest(12, "seconds")
    show("The longest jobs", ["job", "s", "GiB"], longest[["job", "seconds", "gib"]].values.tolist())

    start = jobs.end - jobs.seconds
    together = max(jobs.gib[(start <= moment) & (moment < jobs.end)].sum() for moment in start)
    files = [file for case in set(jobs.case) for file in (results / case).rglob("*") if file.is_file()]
    rows = [
        ("sum of the jobs' times, minutes", jobs.seconds.sum() / 60),
        ("first start to last end, minutes (if made in one run)", (jobs.end.max() - start.min()) / 60),
        ("largest sum of sampled peaks of jobs that ran together, GiB", together),
        ("disk, GB", sum(file.stat().st_size for file in files) / 1e9),
    ]
    show("In all", ["", ""], rows)


if __name__ == "__main__":
    main()
