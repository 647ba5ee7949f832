# The double Mach claims with the settings as the paper's text gives them: the kernels' inputs are
# normalised, and the pressure is not scaled. config.yaml has our reading of both.
#   ./run snakemake --cores 8 results/literal/verification.csv --configfile config/doublemach_literal.yaml

results: results/literal
snapshots: results # the runs are those of config.yaml, so they are solved only once
select: [doublemach]

cases:
  doublemach:
    title: Double Mach reflection, with the paper's literal settings
    scale: 1
    methods:
      kernel_rbf: {normalize: true}
      kernel_qm: {normalize: true}
      kernel_auto: null # no claim is about it
