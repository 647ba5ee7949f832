# The bracket's claims on the paper's own mesh, in place of the one that the library generates.
# The mesh is examples/ahead/single/bracket/bracket.g in Norma.jl. Copy it to the path below, and run
#   ./run snakemake --cores 8 results/paper_mesh/verification.csv --configfile config/bracket_paper_mesh.yaml
# For another path, add: --config 'cases={bracket: {source: {settings: {mesh: /some/bracket.g}}}}'

results: results/paper_mesh
select: [bracket]

cases:
  bracket:
    title: Hyperelastic bracket, on the paper's mesh
    source:
      settings: {mesh: bracket.g}
    methods:
      kernel_auto: null # no claim is about it
