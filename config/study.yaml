# A study that runs its own solver. Try it, then put your solver's command in a copy:
#   ./run snakemake --cores 8 --configfile config/study.yaml
# docs/how-to/run-a-study.md explains it.

select: [duct]

cases:
  duct:
    source:
      command: "{python} -m kernel_manifolds.problems.duct {speed} {height} {folder}"
      result: "{folder}/fields.nc"
      ranges: {speed: [5, 20], height: [0.1, 0.3]}
      runs: {first: 8, batch: 4, most: 40}
      tolerance: 1.0e-3
