# What every field of every case starts from. A case changes what it names, and null removes an entry.

metric: relative_l2
scale: 1
modes: auto

methods:
  pod: {type: pod}
  kernel_rbf:
    type: kernel
    kernel: {type: rbf, name: matern_linear, epsilon: 0.1}
    normalize: true
    regularization: auto
  kernel_qm:
    type: kernel
    kernel: {type: feature, features: {type: quadratic}}
    normalize: true
    regularization: auto
  alternating_qm: {type: alternating, regularization: auto, tol: 1.0e-3}
  greedy_qm: {type: greedy, regularization: auto, n_candidates: 200}
  kernel_auto: {type: kernel, kernel: auto, normalize: auto, regularization: auto, m: all}

sweeps:
  latent: {r: auto, m: auto}
  augmenting: {r: auto, m: auto}
  regularization: {r: auto, m: auto, grids: {}}
  rbf:
    r: auto
    m: auto
    names:
      - gaussian
      - matern_basic
      - matern_linear
      - matern_quadratic
      - inverse_quadratic
      - inverse_multiquadric
      - thin_plate_spline
    epsilon: [0.1, 1.0, 10.0]
    grid: {from: 1.0e-12, to: 1.0}
  kernels:
    r: auto
    m: auto
    normalize: true
    kernels:
      Gaussian: &gaussian {type: rbf, name: gaussian, epsilon: 1.0}
      Matérn: &matern {type: rbf, name: matern_linear, epsilon: 1.0}
      degree 2: &quadratic {type: polynomial, degree: 2}
      degree 4: {type: polynomial, degree: 4}
      degree 8: {type: polynomial, degree: 8}
      Gaussian + Matérn: {type: sum, terms: [*gaussian, *matern]}
      Matérn × degree 2: {type: product, terms: [*matern, *quadratic]}

model: {r: auto, m: auto}

predictions: {}

states:
  snapshots: auto
  methods: [pod, alternating_qm, kernel_rbf]
