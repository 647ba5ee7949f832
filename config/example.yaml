# A case of your own snapshots. Copy this file, name your files in it, and run
#   ./run snakemake --cores 8 --configfile my_case.yaml
# Only `select` and `files` are needed. README.md, beside this file, explains every key.

results: results/mine
select: [mine]

cases:
  mine:
    title: My simulation
    source:
      files: [data/run1.nc, data/run2.nc, data/run3.nc] # one run each
      test_files: [data/run4.nc]
      variable: u
      snapshot_dim: time
    methods:
      greedy_qm: null # leaves a method out
      my_kernel: # adds one
        type: kernel
        kernel:
          type: sum
          terms:
            - {type: rbf, name: gaussian, epsilon: 1.0}
            - {type: polynomial, degree: 3}
        normalize: true
    sweeps:
      latent: {r: [1, 2, 3, 5]}
      rbf: null # leaves a sweep out
    model: {r: 3}
