# Every job goes to Slurm with its own rule's threads, mem_mb and runtime. profiles/default applies too.

executor: slurm

# Jobs that are queued or running at one time.
jobs: 100

# A shared file system may show a finished job's files late.
latency-wait: 60

# One job that hits a limit should not waste the others' place in the queue.
keep-going: true

# Most jobs end within seconds, and the plugin would wait 40 before it first looks.
slurm-init-seconds-before-status-checks: 10
