# The paper's four cases. README.md, beside this file, explains every key.
# Where the paper does not give a whole grid, the grid is our reading of it.

results: results
snapshots: null
select: [advdiff, hifire, bracket, doublemach]
memory_gib: 12
scheduler: null
predictions: false
plane_burgers: {cells: 100, time_step: 0.05, n_steps: 500, r: [5, 10, 20]}

cases:
  advdiff:
    title: Advection-diffusion-reaction with a boundary layer
    source:
      problem: advdiff
      settings: {points: 256, final_time: 5.0, time_step: 0.01}
      train: # ten values, evenly spaced in the logarithm
        - alpha: 1.0e-6
        - alpha: 3.5938136638046257e-6
        - alpha: 1.2915496650148827e-5
        - alpha: 4.641588833612782e-5
        - alpha: 1.6681005372000591e-4
        - alpha: 5.994842503189409e-4
        - alpha: 2.1544346900318843e-3
        - alpha: 7.742636826811277e-3
        - alpha: 2.7825594022071257e-2
        - alpha: 1.0e-1
      test:
        - alpha: 1.0e-3
    fields: {u: {}}
    metric: relative_l2
    modes: 500
    methods:
      kernel_rbf:
        kernel: {type: rbf, name: matern_quadratic, epsilon: 1.0e-2}
        normalize: false
        regularization: 1.0e-11
      kernel_qm: {normalize: false, regularization: 1.0e-2}
      alternating_qm: {regularization: 1.0}
      greedy_qm: {regularization: 1.0}
      kernel_auto: {r: [2, 6, 10, 20]}
    sweeps:
      latent: {r: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30], m: 5r}
      augmenting: {r: [10, 20, 30], m: [10, 20, 30, 40, 50, 60, 80, 100]}
      regularization:
        r: [10, 20, 30]
        m: 2r
        grids:
          kernel_rbf: {from: 1.0e-13, to: 1.0e-2}
          kernel_qm: {from: 1.0e-10, to: 1.0e+4}
          alternating_qm: {from: 1.0e-9, to: 1.0e+6, decades: 3}
          greedy_qm: {from: 1.0e-9, to: 1.0e+6, decades: 3}
      rbf: {r: 10, m: 20, epsilon: [1.0e-3, 1.0e-2, 1.0e-1], grid: {from: 1.0e-12, to: 1.0e-2}}
      kernels: null
    model: {r: 6, m: 30}
    predictions: {forecast: 10}
    states: {snapshots: [5, 50, 500]} # t = 0.05, 0.5 and 5

  hifire:
    title: Surface heating of a flared cone
    source:
      problem: hifire
      settings: {points: 100, samples: 50}
    fields: {heat_flux: {}}
    metric: mean_relative_l2
    methods:
      kernel_rbf:
        kernel: {type: rbf, name: gaussian, epsilon: 1.0e-1}
        normalize: true
        regularization: 1.0e-9
      kernel_qm: {normalize: true, regularization: 1.0e-9}
      alternating_qm: {regularization: 1.0e-5}
      greedy_qm: {regularization: 1.0e-4}
      kernel_auto: {r: [2, 5, 10, 20, 40]}
    sweeps:
      latent: {r: [5, 10, 15, 20, 25, 30, 35, 40], m: 10r}
      augmenting: {r: [10, 20, 30], m: [10, 20, 40, 60, 80, 100, 130, 150]}
      regularization:
        r: [10, 20, 30]
        m: 10r
        grids:
          kernel_rbf: {from: 1.0e-13, to: 1.0e-1}
          kernel_qm: {from: 1.0e-13, to: 1.0e-1}
          alternating_qm: {from: 1.0e-11, to: 1.0e+1, decades: 3}
          greedy_qm: {from: 1.0e-10, to: 1.0e+2, decades: 3}
      rbf: {r: 10, m: 100, epsilon: [1.0e-2, 1.0e-1, 1.0], grid: {from: 1.0e-12, to: 1.0}}
      kernels: {r: [2, 5, 10, 20], m: 10r}
    model: {r: 10, m: 100}
    predictions: {sensors: 5}
    states: {snapshots: [0]} # μ = (-10°, 0.4082)

  bracket:
    title: Hyperelastic bracket
    source:
      problem: bracket
      # mesh: an Exodus II file of tetrahedra. null is the mesh that the library generates.
      settings: {mesh: null, final_time: 0.02, time_step: 1.0e-5, snapshots: 1001}
      train:
        - velocity: 10
        - velocity: 50
        - velocity: 150
        - {velocity: 200, time_step: 1.0e-6}
      test:
        - velocity: 100
    metric: relative_l2
    methods:
      kernel_rbf:
        kernel: {type: rbf, name: matern_linear, epsilon: 1.0e-1}
        normalize: true
        regularization: 1.0e-7
      kernel_qm: {normalize: true, regularization: 1.0e-7}
    sweeps:
      latent: {r: [10, 20, 30, 40, 50, 60, 70, 80, 90, 100], m: 5r}
      augmenting: {r: [20, 40, 60], m: [20, 50, 100, 150, 200, 300]}
      regularization:
        r: [20, 40, 60]
        m: 5r
        grids:
          kernel_rbf: {from: 1.0e-11, to: 1.0e-1}
          kernel_qm: {from: 1.0e-11, to: 1.0e-1}
      rbf: {r: 30, m: 150, epsilon: [1.0e-2, 1.0e-1, 1.0], grid: {from: 1.0e-11, to: 1.0e-1}}
      kernels: null
    states: {snapshots: [-1]}
    fields:
      displacement:
        methods:
          alternating_qm: {regularization: 1.0e-11}
          greedy_qm: {regularization: 1.0e-11}
          kernel_auto: {r: [5, 10, 25, 60]}
        sweeps:
          latent: {r: [5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60]}
          regularization:
            grids:
              alternating_qm: {from: 1.0e-11, to: 1.0e+1, decades: 3}
              greedy_qm: {from: 1.0e-11, to: 1.0e+1, decades: 3}
          rbf: {r: 10, m: 50}
        model: {r: 25, m: 125}
      velocity:
        methods:
          alternating_qm: {regularization: 1.0e+6}
          greedy_qm: null
          kernel_auto: {r: [10, 30, 50, 100]}
        sweeps:
          regularization:
            grids:
              alternating_qm: {from: 1.0e-3, to: 1.0e+9, decades: 3}
        model: {r: 50, m: 250}
      acceleration:
        methods:
          alternating_qm: {regularization: 1.0e+8}
          greedy_qm: null
          kernel_auto: {r: [10, 30, 50, 100]}
        sweeps:
          regularization:
            grids:
              alternating_qm: {from: 1.0e-1, to: 1.0e+11, decades: 3}
        model: {r: 100, m: 500}

  doublemach:
    title: Double Mach reflection
    source:
      problem: doublemach
      settings:
        cells: [600, 150]
        final_time: 0.25
        time_step: 2.5e-4
        reconstruction: weno5
        solver: native
        dtype: float32 # of the stored snapshots; the solver works in float64
      train:
        - angle: 5
        - angle: 15
        - angle: 25
        - angle: 35
        - angle: 45
      test:
        - angle: 30
    fields: {pressure: {}}
    scale: 116.5 # the pressure behind the shock
    metric: relative_l1
    modes: 1000
    methods:
      kernel_rbf:
        kernel: {type: rbf, name: inverse_quadratic, epsilon: 1.0e-3}
        normalize: false
        regularization: 1.0e-3
      kernel_qm: {normalize: false, regularization: 1.0e+6}
      alternating_qm: {regularization: 1.0e+8}
      greedy_qm: {regularization: 1.0e+10}
      kernel_auto: {r: [5, 10, 20, 40]}
    sweeps:
      latent: {r: [5, 10, 15, 20, 25, 30, 35, 40], m: 4r}
      augmenting: {r: [10, 20, 30], m: [10, 20, 30, 40, 50, 60, 80, 100]}
      regularization:
        r: [10, 20, 30]
        m: 2r
        grids:
          kernel_rbf: {from: 1.0e-8, to: 1.0e+2}
          kernel_qm: {from: 1.0e-1, to: 1.0e+10}
          alternating_qm: {from: 1.0e-1, to: 1.0e+11, decades: 3}
          greedy_qm: {from: 1.0e+1, to: 1.0e+13, decades: 3}
      rbf: {r: 10, m: 20, epsilon: [1.0e-3, 1.0e-2, 1.0e-1], grid: {from: 1.0e-8, to: 1.0e+2}}
      kernels: null
    model: {r: 10, m: 40}
    predictions: {transport: 5}
    states: {snapshots: [0, 500, 1000]} # t = 0, 0.125 and 0.25
