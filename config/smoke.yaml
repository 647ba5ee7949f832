# Every rule and every problem, small. It changes config.yaml, in which null removes an entry.
# hifire has every method and sweep. At these sizes, the errors say nothing about the paper.

results: results/smoke
predictions: true
plane_burgers: {cells: 4, time_step: 4.0, n_steps: 4, r: [2]}
select: [advdiff, hifire, bracket, doublemach, duct]

cases:
  hifire:
    source:
      settings: {points: 24, samples: 15}
    methods:
      kernel_auto: {r: [3, 4]}
    sweeps:
      latent: {r: [2, 4, 6], m: 3r}
      augmenting: {r: [2, 4], m: [2, 6, 12]}
      regularization: {r: [2, 4], m: 3r}
      rbf: {r: 3, m: 9}
      kernels: {r: [2, 4], m: 3r}
    model: {r: 4, m: 12}
    predictions: {sensors: 3}

  advdiff:
    source:
      settings: {points: 24, final_time: 5.0, time_step: 0.125}
      train: [{alpha: 1.0e-4}, {alpha: 3.0e-4}, {alpha: 3.0e-3}, {alpha: 1.0e-2}]
    methods: &two_methods
      kernel_qm: null
      alternating_qm: null
      greedy_qm: null
      kernel_auto: null
    sweeps: &no_sweeps
      latent: null
      augmenting: null
      regularization: null
      rbf: null
    model: {r: 2, m: 6}
    predictions: {forecast: 3}
    states: {snapshots: [1, 4, 40]}

  bracket:
    source:
      settings: {final_time: 3.0e-4, snapshots: 31}
      train: [{velocity: 50}, {velocity: 75}, {velocity: 150}]
    methods: {<<: *two_methods, kernel_rbf: null}
    sweeps: *no_sweeps
    fields:
      displacement:
        model: {r: 3, m: 9}
      velocity: null
      acceleration: null

  doublemach:
    source:
      settings: {cells: [48, 12], time_step: 0.00625}
      train: [{angle: 20}, {angle: 25}, {angle: 35}, {angle: 40}]
    methods: *two_methods
    sweeps: {<<: *no_sweeps, latent: {r: [2, 4], m: 4r}}
    model: {r: 3, m: 12}
    predictions: {transport: 2}
    states: {snapshots: [0, 20, 40]}

  duct: # as in study.yaml
    source:
      command: "{python} -m kernel_manifolds.problems.duct {speed} {height} {folder}"
      result: "{folder}/fields.nc"
      ranges: {speed: [5, 20], height: [0.1, 0.3]}
      runs: {first: 4, batch: 1, most: 5}
      tolerance: 1.0e-3

claims:
  - case: hifire
    claim: On the small grid too, Kernel RBF has a lower error than POD.
    paper: lower than POD
    fields: [heat_flux]
    result: latent
    check: ratio
    at: {r: [2, 4, 6]}
    of: {manifold: kernel_rbf}
    to: {manifold: pod}
    at_most: 0.98
