# Snakemake finds this profile beside the Snakefile by itself.

# No `code`: that trigger goes by a script's date. Each rule has its code's content hash as a parameter.
rerun-triggers: [mtime, params, input, software-env]

# A killed run resumes with the same command. Snakemake's lock would outlive it, so the workflow takes one
# that the operating system releases.
rerun-incomplete: true
nolock: true

# The default scheduler starts a solver for every decision, which takes longer than many of the jobs.
scheduler: greedy

# Each finished job leaves a timer running that wakes the scheduler once in this timespan, and the run ends
# only with the last timer. Three seconds keep both costs small.
max-jobs-per-timespan: 300/3s
