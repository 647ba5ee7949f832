# What the paper says about its results, in our own words, and how each statement is checked.
# workflow/schemas/claims.schema.yaml describes the keys.
#
# A margin follows from the paper's wording by this table. None was moved to get a verdict.
#
#   a quoted error                       within 5%
#   a quoted band                        half a unit of its last digit
#   identical                            within a factor of 1.02
#   nearly identical, the same, level    within a factor of 1.1
#   similar, insensitive                 within a factor of 1.5
#   lower, higher, lowest                a factor of 1.02 or more: what is identical is not in order
#   slightly lower, slightly higher      a factor from 1.02 to 1.5
#   faster, longest (times)              a factor of 1.5 or more, since clocks are noisy
#   substantially, much, sharply         a factor of 2 or more
#   nearly an order of magnitude         a factor of 5 or more
#   about an order of magnitude          a factor from 3.16 to 31.6
#   at least an order of magnitude       a factor of 10 or more
#   falls, rises, monotonic              no step of more than 1% the wrong way, and a factor of 1.1 or more
#                                        from end to end: what is level does not fall. It is 1.02 where the
#                                        paper calls the change slight
#   the best setting                     at most 5% above the least error of the search, and lower than the
#                                        median candidate's
#   the best λ moves                     by a decade or more, on curves that are not flat. The best λ is the
#                                        largest whose error is identical to the least
#
# Write powers of ten as 1.0e-3 or 1.0e+6: YAML reads 1e-3 as text.

claims:
  # ---- Advection-diffusion-reaction: section 4.1, appendix A.1 and the abstract ----
  - case: advdiff
    claim: At r = 10, the errors of Kernel QM and Alternating QM are level beyond m = 20.
    paper: level for m > 20
    fields: [u]
    result: augmenting
    check: value
    at: {manifold: &qms [kernel_qm, alternating_qm], r: 10, m: {from: 30, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: advdiff
    claim: At r = 10, the error of Kernel RBF falls until m = 50.
    paper: falls for m ≤ 50
    fields: [u]
    result: augmenting
    check: steps
    along: m
    at: {manifold: kernel_rbf, r: 10, m: {from: 10, to: 50}}
    at_most: 1.01
    also: &falls {check: net, at_most: 0.909}
  - case: advdiff
    claim: At r = 10, the error of Kernel RBF ends a little above its value at m = 50.
    paper: slightly higher
    fields: [u]
    result: augmenting
    check: ratio
    at: {manifold: kernel_rbf, r: 10}
    of: {m: 100}
    to: {m: 50}
    at_least: 1.02
    at_most: 1.5
  - case: advdiff
    claim: At r = 10, the error of Kernel RBF is level beyond m = 50.
    paper: level for m > 50
    fields: [u]
    result: augmenting
    check: value
    at: {manifold: kernel_rbf, r: 10, m: {from: 60, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: advdiff
    claim: At r = 20, every method's error is level beyond m = 40.
    paper: level for m > 40
    fields: [u]
    result: augmenting
    check: value
    at: {manifold: &augmented [kernel_rbf, kernel_qm, alternating_qm], r: 20, m: {from: 50, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: advdiff
    claim: At r = 20 and beyond m = 40, the three methods have similar errors.
    paper: similar
    fields: [u]
    result: augmenting
    check: value
    at: {manifold: *augmented, r: 20, m: {from: 50, to: 100}}
    reduce: {spread: [manifold]}
    at_most: 1.5
  - case: advdiff
    claim: At r = 30, every method's error is level from m = 30.
    paper: level for m ≥ 30
    fields: [u]
    result: augmenting
    check: value
    at: {manifold: *augmented, r: 30, m: {from: 30, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: advdiff
    claim: Augmentation gains more at a small r. The best method's gain over POD shrinks from r = 10 to 20 to 30.
    paper: shrinks as r grows
    fields: [u]
    result: augmenting
    check: steps
    along: r
    at: {manifold: [pod, kernel_rbf, kernel_qm, alternating_qm], r: &three_r [10, 20, 30], m: 100}
    reduce: {spread: [manifold]}
    at_most: 0.98
  - case: advdiff
    claim: Kernel RBF has a lower error than every other method up to r = 12.
    paper: lowest for r ≤ 12
    fields: [u]
    result: latent
    check: ratio
    at: {r: {from: 2, to: 12, step: 2}}
    of: {manifold: kernel_rbf}
    to: {manifold: &others [pod, kernel_qm, alternating_qm, greedy_qm]}
    at_most: 0.98
  - case: advdiff
    claim: From r = 14, the four nonlinear methods have similar errors.
    paper: similar for r ≥ 14
    fields: [u]
    result: latent
    check: value
    at: {manifold: &nonlinear [kernel_rbf, kernel_qm, alternating_qm, greedy_qm], r: {from: 14, to: 30, step: 2}}
    reduce: {spread: [manifold]}
    at_most: 1.5
  - case: advdiff
    claim: From r = 14, each nonlinear method's error is level.
    paper: level for r ≥ 14
    fields: [u]
    result: latent
    check: value
    at: {manifold: *nonlinear, r: {from: 14, to: 30, step: 2}}
    reduce: {spread: [r]}
    at_most: 1.1
  - case: advdiff
    claim: In the upper half of the range of r, Greedy QM takes much longer to train than the other three.
    paper: much longer
    fields: [u]
    result: latent
    variable: fit_seconds
    check: ratio
    at: {r: {from: 16, to: 30, step: 2}}
    of: {manifold: greedy_qm}
    to: {manifold: *augmented}
    at_least: 2
  - case: advdiff
    claim: The error of Kernel RBF falls at every step in r, as the abstract says.
    paper: monotonic decrease
    fields: [u]
    result: latent
    check: steps
    along: r
    at: {manifold: kernel_rbf, r: {from: 2, to: 30, step: 2}}
    at_most: 1.01
    also: *falls
  - case: advdiff
    claim: The error of the quadratic Matérn kernel at ε = 1e-2, λ = 1e-10, r = 10 and m = 20.
    paper: "5.07e-4"
    fields: [u]
    result: rbf
    check: value
    at: {kernel: matern_quadratic, epsilon: 1.0e-2, regularization: 1.0e-10}
    equals: 5.07e-4
    tolerance: 0.05
  - case: advdiff
    claim: The best kernel, ε and λ of the search.
    paper: quadratic Matérn, ε = 1e-2, λ = 1e-10
    inferred: &rbf_grid the values of ε and λ that are searched
    fields: [u]
    result: rbf
    check: best
    over: &search [kernel, epsilon, regularization]
    of: {kernel: matern_quadratic, epsilon: 1.0e-2, regularization: 1.0e-10}
    at_most: 1.05
    also: &beats_most {check: median_candidate, at_least: 1.02}
  - case: advdiff
    claim: For most kernels, the best λ moves by a decade or more as ε grows from 1e-3 to 1e-1.
    paper: shifts with ε
    inferred: *rbf_grid
    fields: [u]
    result: rbf
    check: value
    at: {epsilon: [1.0e-3, 1.0e-2, 1.0e-1]}
    reduce: {optimum: [regularization], spread: [epsilon]}
    at_least: 10
    holds: mostly
    also:
      <<: &not_flat {check: value, reduce: {spread: [regularization]}, at_least: 1.02}
      holds: mostly
  - case: advdiff
    claim: Kernel QM and Alternating QM do best at a larger λ than Kernel RBF.
    paper: larger λ
    inferred: &lambda_grid the values of λ that are searched
    fields: [u]
    result: regularization
    check: ratio
    at: {r: *three_r}
    of: {manifold: *qms}
    to: {manifold: kernel_rbf}
    reduce: {optimum: [regularization]}
    at_least: 10
    also:
      <<: *not_flat
      at: {manifold: *augmented, r: *three_r}
  - case: advdiff
    claim: The best λ of Greedy QM changes with r, by a decade or more.
    paper: changes with r
    inferred: *lambda_grid
    fields: [u]
    result: regularization
    check: value
    at: {manifold: greedy_qm, r: *three_r}
    reduce: {optimum: [regularization], spread: [r]}
    at_least: 10
    also:
      <<: *not_flat

  # ---- Surface heating: section 4.2, appendix A.2 and the abstract ----
  - case: hifire
    claim: The singular values fall more slowly than advdiff's, compared at the 100th.
    paper: slower
    fields: [heat_flux]
    result: pod
    check: ratio
    at: {index: 100}
    to: {case: advdiff, field: u}
    at_least: 1.02
  - case: hifire
    claim: At r = 10, the errors of Kernel QM and Alternating QM are level from m = 40.
    paper: level for m ≥ 40
    fields: [heat_flux]
    result: augmenting
    check: value
    at: {manifold: *qms, r: 10, m: {from: 40, to: 150}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: hifire
    claim: At r = 20, the errors of Kernel QM and Alternating QM are level from m = 100.
    paper: level for m ≥ 100
    fields: [heat_flux]
    result: augmenting
    check: value
    at: {manifold: *qms, r: 20, m: {from: 100, to: 150}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: hifire
    claim: At r = 30, the errors of Kernel QM and Alternating QM are level from m = 130.
    paper: level for m ≥ 130
    fields: [heat_flux]
    result: augmenting
    check: value
    at: {manifold: *qms, r: 30, m: {from: 130, to: 150}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: hifire
    claim: At r = 10, the error of Kernel RBF is level from m = 100.
    paper: level for m ≥ 100
    fields: [heat_flux]
    result: augmenting
    check: value
    at: {manifold: kernel_rbf, r: 10, m: {from: 100, to: 150}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: hifire
    claim: At r = 20 and 30, the error of Kernel RBF is not yet level between m = 100 and 150.
    paper: not level
    fields: [heat_flux]
    result: augmenting
    check: ratio
    at: {manifold: kernel_rbf, r: [20, 30]}
    of: {m: 100}
    to: {m: 150}
    at_least: 1.1
  - case: hifire
    claim: Every nonlinear method has a lower error than POD, at every r.
    paper: lower
    fields: [heat_flux]
    result: latent
    check: ratio
    at: {r: &to_40 {from: 5, to: 40, step: 5}}
    of: {manifold: *nonlinear}
    to: {manifold: pod}
    at_most: 0.98
  - case: hifire
    claim: Kernel QM and Alternating QM have nearly the same error, at every r.
    paper: nearly identical
    fields: [heat_flux]
    result: latent
    check: value
    at: {manifold: *qms, r: *to_40}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: hifire
    claim: Kernel RBF has a lower error than every other method up to r = 30.
    paper: lowest for r ≤ 30
    fields: [heat_flux]
    result: latent
    check: ratio
    at: {r: {from: 5, to: 30, step: 5}}
    of: {manifold: kernel_rbf}
    to: {manifold: *others}
    at_most: 0.98
  - case: hifire
    claim: At r = 35, Greedy QM and Kernel RBF have about the same error.
    paper: about the same
    fields: [heat_flux]
    result: latent
    check: value
    at: {manifold: [greedy_qm, kernel_rbf], r: 35}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: hifire
    claim: At r = 40, Greedy QM has a slightly lower error than Kernel RBF.
    paper: slightly lower
    fields: [heat_flux]
    result: latent
    check: ratio
    at: {r: 40}
    of: {manifold: greedy_qm}
    to: {manifold: kernel_rbf}
    at_least: 0.667
    at_most: 0.98
  - case: hifire
    claim: Up to r = 15, the three quadratic manifolds have similar errors.
    paper: similar for r ≤ 15
    fields: [heat_flux]
    result: latent
    check: value
    at: {manifold: &all_qms [kernel_qm, alternating_qm, greedy_qm], r: [5, 10, 15]}
    reduce: {spread: [manifold]}
    at_most: 1.5
  - case: hifire
    claim: Beyond r = 15, Greedy QM has a lower error than the other two quadratic manifolds.
    paper: lower for r > 15
    fields: [heat_flux]
    result: latent
    check: ratio
    at: {r: {from: 20, to: 40, step: 5}}
    of: {manifold: greedy_qm}
    to: {manifold: *qms}
    at_most: 0.98
  - case: hifire
    claim: Kernel RBF has a lower error than Kernel QM and Alternating QM at every r, not only at small ones.
    paper: lower
    fields: [heat_flux]
    result: latent
    check: ratio
    at: {r: *to_40}
    of: {manifold: kernel_rbf}
    to: {manifold: *qms}
    at_most: 0.98
  - case: hifire
    claim: Both kernel methods train faster than Alternating QM and Greedy QM, at every r.
    paper: faster
    fields: [heat_flux]
    result: latent
    variable: fit_seconds
    check: ratio
    at: {r: *to_40}
    of: {manifold: [kernel_rbf, kernel_qm]}
    to: {manifold: [alternating_qm, greedy_qm]}
    at_most: 0.667
  - case: hifire
    claim: Greedy QM takes much longer to train at r = 40 than at r = 5.
    paper: much longer
    fields: [heat_flux]
    result: latent
    variable: fit_seconds
    check: ratio
    at: {manifold: greedy_qm}
    of: {r: 40}
    to: {r: 5}
    at_least: 2
  - case: hifire
    claim: At r = 35 and 40, Greedy QM takes much longer to train than Kernel RBF.
    paper: much longer
    fields: [heat_flux]
    result: latent
    variable: fit_seconds
    check: ratio
    at: {r: [35, 40]}
    of: {manifold: greedy_qm}
    to: {manifold: kernel_rbf}
    at_least: 2
  - case: hifire
    claim: The error of Kernel RBF falls at every step in r, as the abstract says.
    paper: monotonic decrease
    fields: [heat_flux]
    result: latent
    check: steps
    along: r
    at: {manifold: kernel_rbf, r: *to_40}
    at_most: 1.01
    also: *falls
  - case: hifire
    claim: In the pictured snapshot, POD's largest error near the tip (z ≤ 1) exceeds its largest further back.
    paper: largest towards the tip
    fields: [heat_flux]
    result: states
    settings: {r: 10, m: 100}
    check: ratio
    at: {manifold: pod}
    of: {z: {to: 1}}
    to: {z: {from: 1}}
    reduce: {max: [snapshot, z, theta]}
    at_least: 1.02
  - case: hifire
    claim: In the pictured snapshot, the largest error falls from POD to Alternating QM to Kernel RBF.
    paper: falls in that order
    fields: [heat_flux]
    result: states
    settings: {r: 10, m: 100}
    check: steps
    along: manifold
    at: {manifold: [pod, alternating_qm, kernel_rbf]}
    reduce: {max: [snapshot, z, theta]}
    at_most: 0.98
  - case: hifire
    claim: The error of the Gaussian kernel at ε = 0.1, λ = 1e-12, r = 10 and m = 100.
    paper: "3.75e-2"
    fields: [heat_flux]
    result: rbf
    check: value
    at: {kernel: gaussian, epsilon: 0.1, regularization: 1.0e-12}
    equals: 3.75e-2
    tolerance: 0.05
  - case: hifire
    claim: The best kernel, ε and λ of the search.
    paper: Gaussian, ε = 0.1, λ = 1e-12
    inferred: *rbf_grid
    fields: [heat_flux]
    result: rbf
    check: best
    over: *search
    of: {kernel: gaussian, epsilon: 0.1, regularization: 1.0e-12}
    at_most: 1.05
    also: *beats_most
  - case: hifire
    claim: Every kernel and ε reaches a similar least error.
    paper: similar
    inferred: *rbf_grid
    fields: [heat_flux]
    result: rbf
    check: value
    at: {epsilon: &shapes [1.0e-2, 1.0e-1, 1.0]}
    reduce: {min: [regularization], spread: [kernel, epsilon]}
    at_most: 1.5
  - case: hifire
    claim: As λ grows, the errors rise to POD's. For most kernels and ε, the error at the largest λ is nearly POD's.
    paper: rises to POD's error
    inferred: *rbf_grid
    fields: [heat_flux]
    result: rbf
    check: ratio
    at: {epsilon: *shapes}
    to: {variable: pod_error}
    reduce: {last: [regularization]}
    at_least: 0.909
    at_most: 1.1
    holds: mostly
    also: {check: net, along: regularization, reduce: {}, at_least: 1.1, holds: mostly}
  - case: hifire
    claim: The rise starts later for a larger ε. For most kernels, the best λ is larger at ε = 1 than at ε = 0.01.
    paper: grows with ε
    inferred: *rbf_grid
    fields: [heat_flux]
    result: rbf
    check: ratio
    of: {epsilon: 1.0}
    to: {epsilon: 1.0e-2}
    reduce: {optimum: [regularization]}
    at_least: 10
    holds: mostly
    also:
      <<: *not_flat
      at: {epsilon: [1.0e-2, 1.0]}
      holds: mostly
  - case: hifire
    claim: At r = 10 and 20, the quadratic manifolds are insensitive to a small λ, taken as 1e-6 or less.
    paper: insensitive
    inferred: *lambda_grid
    fields: [heat_flux]
    result: regularization
    check: value
    at: {manifold: *all_qms, r: [10, 20], regularization: {to: 1.0e-6}}
    reduce: {spread: [regularization]}
    at_most: 1.5
  - case: hifire
    claim: At r = 30, each quadratic manifold has a clear best λ. The errors at both ends of the range lie above the least.
    paper: a clear optimum
    inferred: *lambda_grid
    fields: [heat_flux]
    result: regularization
    check: value
    at: {manifold: *all_qms, r: 30}
    reduce: {dip: [regularization]}
    at_least: 1.1
  - case: hifire
    claim: At r = 10 and 20, the error of Kernel RBF rises with λ, from 1e-12 on.
    paper: rises
    inferred: *lambda_grid
    fields: [heat_flux]
    result: regularization
    check: steps
    along: regularization
    at: {manifold: kernel_rbf, r: [10, 20], regularization: {from: 1.0e-12}}
    at_least: 0.99
    also: {check: net, at_least: 1.1}
  - case: hifire
    claim: The best λ of Kernel RBF at r = 30.
    paper: λ = 1e-10
    inferred: *lambda_grid
    fields: [heat_flux]
    result: regularization
    check: best
    over: [regularization]
    at: {manifold: kernel_rbf, r: 30}
    of: {regularization: 1.0e-10}
    at_most: 1.05
    also: *beats_most

  # ---- Flexible bracket: section 4.3, appendix A.3 and the abstract ----
  - case: bracket
    claim: The 1000th singular value is still far above round-off (1e-10 of the first).
    paper: slow up to 1000
    fields: &all_fields [displacement, velocity, acceleration]
    result: pod
    check: value
    at: {index: 1000}
    at_least: 1.0e-10
  - case: bracket
    claim: At r = 20 and 40, more augmenting modes do little for Kernel QM and Alternating QM.
    paper: little improvement
    inferred: &m_range the range of m
    fields: *all_fields
    result: augmenting
    check: ratio
    at: {manifold: *qms, r: [20, 40]}
    of: {m: 20}
    to: {m: 300}
    at_most: 1.5
  - case: bracket
    claim: At r = 60 and m = 300, Kernel QM has a lower error than Alternating QM.
    paper: lower
    inferred: *m_range
    fields: *all_fields
    result: augmenting
    check: ratio
    at: {r: 60, m: 300}
    of: {manifold: kernel_qm}
    to: {manifold: alternating_qm}
    at_most: 0.98
  - case: bracket
    claim: At r = 60, the error of Kernel QM falls as m grows.
    paper: falls
    inferred: *m_range
    fields: *all_fields
    result: augmenting
    check: steps
    along: m
    at: {manifold: kernel_qm, r: 60, m: &to_300 {from: 20, to: 300}}
    at_most: 1.01
    also: *falls
  - case: bracket
    claim: At r = 60, more augmenting modes lower the velocity error of Alternating QM noticeably.
    paper: not level
    inferred: *m_range
    fields: [velocity]
    result: augmenting
    check: ratio
    at: {manifold: alternating_qm, r: 60}
    of: {m: 20}
    to: {m: 300}
    at_least: 1.1
  - case: bracket
    claim: At r = 60, more augmenting modes do not noticeably lower Alternating QM's displacement and acceleration errors.
    paper: no noticeable fall
    inferred: *m_range
    fields: [displacement, acceleration]
    result: augmenting
    check: ratio
    at: {manifold: alternating_qm, r: 60}
    of: {m: 20}
    to: {m: 300}
    at_most: 1.1
  - case: bracket
    claim: More augmenting modes lower the error of Kernel RBF substantially, for every field and r.
    paper: substantial improvement
    inferred: *m_range
    fields: *all_fields
    result: augmenting
    check: ratio
    at: {manifold: kernel_rbf, r: &bracket_r [20, 40, 60]}
    of: {m: 20}
    to: {m: 300}
    at_least: 2
  - case: bracket
    claim: The error of Kernel RBF falls at every step in m, for every field and r.
    paper: monotonic decrease
    inferred: *m_range
    fields: *all_fields
    result: augmenting
    check: steps
    along: m
    at: {manifold: kernel_rbf, r: *bracket_r, m: *to_300}
    at_most: 1.01
    also: *falls
  - case: bracket
    claim: At the smallest r (20; the text says 10), Kernel RBF's displacement error is level in the last third of the range of m.
    paper: level
    inferred: *m_range
    fields: [displacement]
    result: augmenting
    check: value
    at: {manifold: kernel_rbf, r: 20, m: {from: 200, to: 300}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: bracket
    claim: Velocity errors are generally an order of magnitude above displacement errors.
    paper: about 10 times
    fields: [velocity]
    result: latent
    check: ratio
    at: {manifold: [pod, kernel_rbf, kernel_qm, alternating_qm], r: {from: 10, to: 60, step: 10}}
    to: {field: displacement}
    at_least: 3.16
    at_most: 31.6
    holds: mostly
  - case: bracket
    claim: Acceleration errors are generally an order of magnitude above velocity errors.
    paper: about 10 times
    fields: [acceleration]
    result: latent
    check: ratio
    at: {manifold: [pod, kernel_rbf, kernel_qm, alternating_qm], r: &to_100 {from: 10, to: 100, step: 10}}
    to: {field: velocity}
    at_least: 3.16
    at_most: 31.6
    holds: mostly
  - case: bracket
    claim: Up to r = 30, the three quadratic manifolds have nearly the same displacement error.
    paper: nearly identical for r ≤ 30
    fields: [displacement]
    result: latent
    check: value
    at: {manifold: *all_qms, r: {from: 5, to: 30, step: 5}}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: bracket
    claim: From r = 35, Kernel QM has a slightly lower displacement error than the other quadratic manifolds.
    paper: slightly lower for r ≥ 35
    fields: [displacement]
    result: latent
    check: ratio
    at: {r: {from: 35, to: 60, step: 5}}
    of: {manifold: kernel_qm}
    to: {manifold: [alternating_qm, greedy_qm]}
    at_least: 0.667
    at_most: 0.98
  - case: bracket
    claim: The quadratic manifolds improve only slightly on POD's displacement error.
    paper: slightly lower
    fields: [displacement]
    result: latent
    check: ratio
    at: {r: &to_60 {from: 5, to: 60, step: 5}}
    of: {manifold: *all_qms}
    to: {manifold: pod}
    at_least: 0.667
    at_most: 0.98
  - case: bracket
    claim: At r = 5, Kernel RBF has a slightly higher displacement error than POD.
    paper: slightly higher
    fields: [displacement]
    result: latent
    check: ratio
    at: {r: 5}
    of: {manifold: kernel_rbf}
    to: {manifold: pod}
    at_least: 1.02
    at_most: 1.5
  - case: bracket
    claim: At some r, the best other method's displacement error is nearly an order of magnitude above Kernel RBF's.
    paper: nearly 10 times
    fields: [displacement]
    result: latent
    check: ratio
    at: {r: *to_60}
    of: {manifold: *others}
    to: {manifold: kernel_rbf}
    reduce: {min: [manifold]}
    at_least: 5
    holds: somewhere
  - case: bracket
    claim: Kernel QM and Alternating QM have nearly the same velocity error, at every r.
    paper: nearly identical
    fields: [velocity]
    result: latent
    check: value
    at: {manifold: *qms, r: *to_100}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: bracket
    claim: Beyond r = 50, POD's velocity error is nearly an order of magnitude above Kernel QM's and Alternating QM's.
    paper: nearly 10 times
    fields: [velocity]
    result: latent
    check: ratio
    at: {r: &past_50 {from: 60, to: 100, step: 10}}
    of: {manifold: pod}
    to: {manifold: *qms}
    at_least: 5
  - case: bracket
    claim: Beyond r = 50, POD's acceleration error is nearly an order of magnitude above Kernel QM's.
    paper: nearly 10 times
    fields: [acceleration]
    result: latent
    check: ratio
    at: {r: *past_50}
    of: {manifold: pod}
    to: {manifold: kernel_qm}
    at_least: 5
  - case: bracket
    claim: Somewhere beyond r = 50, Alternating QM's acceleration error rises sharply above its value at r = 50.
    paper: sharp rise
    fields: [acceleration]
    result: latent
    check: ratio
    at: {manifold: alternating_qm}
    of: {r: *past_50}
    to: {r: 50}
    at_least: 2
    holds: somewhere
  - case: bracket
    claim: Kernel RBF has the lowest velocity and acceleration errors, at every r.
    paper: lowest
    fields: [velocity, acceleration]
    result: latent
    check: ratio
    at: {r: *to_100}
    of: {manifold: kernel_rbf}
    to: {manifold: [pod, kernel_qm, alternating_qm]}
    at_most: 0.98
  - case: bracket
    claim: For the displacement, Greedy QM has the longest training time of the sweep.
    paper: longest
    fields: [displacement]
    result: latent
    variable: fit_seconds
    check: ratio
    at: {r: *to_60}
    of: {manifold: greedy_qm}
    to: {manifold: *augmented}
    reduce: {max: [r]}
    at_least: 1.5
  - case: bracket
    claim: For the velocity and the acceleration, Alternating QM has the longest training time of the sweep.
    paper: longest
    fields: [velocity, acceleration]
    result: latent
    variable: fit_seconds
    check: ratio
    at: {r: *to_100}
    of: {manifold: alternating_qm}
    to: {manifold: [kernel_rbf, kernel_qm]}
    reduce: {max: [r]}
    at_least: 1.5
  - case: bracket
    claim: The displacement error of Kernel RBF falls at every step in r, as the abstract says.
    paper: monotonic decrease
    fields: [displacement]
    result: latent
    check: steps
    along: r
    at: {manifold: kernel_rbf, r: *to_60}
    at_most: 1.01
    also: *falls
  - case: bracket
    claim: The velocity and acceleration errors of Kernel RBF fall at every step in r, as the abstract says.
    paper: monotonic decrease
    fields: [velocity, acceleration]
    result: latent
    check: steps
    along: r
    at: {manifold: kernel_rbf, r: *to_100}
    at_most: 1.01
    also: *falls
  - case: bracket
    claim: In the pictured snapshot, the largest errors of POD and Alternating QM are ten times Kernel RBF's or more.
    paper: at least 10 times
    fields: *all_fields
    result: states
    settings: {r: [25, 50, 100]}
    check: ratio
    of: {manifold: [pod, alternating_qm]}
    to: {manifold: kernel_rbf}
    reduce: &peak {max: [snapshot, node, component]}
    at_least: 10
  - case: bracket
    claim: In the pictured snapshot, POD has the largest displacement and velocity errors.
    paper: least accurate
    fields: [displacement, velocity]
    result: states
    settings: {r: [25, 50]}
    check: ratio
    of: {manifold: pod}
    to: {manifold: [alternating_qm, kernel_rbf]}
    reduce: *peak
    at_least: 1.02
  - case: bracket
    claim: In the pictured snapshot, Alternating QM has the largest acceleration error.
    paper: least accurate
    fields: [acceleration]
    result: states
    settings: {r: 100, m: 500}
    check: ratio
    of: {manifold: alternating_qm}
    to: {manifold: [pod, kernel_rbf]}
    reduce: *peak
    at_least: 1.02
  - case: bracket
    claim: The best kernel of the search, for each field.
    paper: linear Matérn
    inferred: *rbf_grid
    fields: *all_fields
    result: rbf
    check: best
    over: *search
    at: {epsilon: *shapes}
    of: {kernel: matern_linear}
    at_most: 1.05
    also: *beats_most
  - case: bracket
    claim: The basic and linear Matérn kernels vary less with λ than the four smooth kernels, for every field and ε.
    paper: least sensitive
    inferred: *rbf_grid
    fields: *all_fields
    result: rbf
    check: ratio
    at: {epsilon: *shapes}
    of: {kernel: [matern_basic, matern_linear]}
    to: {kernel: &smooth [gaussian, matern_quadratic, inverse_quadratic, inverse_multiquadric]}
    reduce: {spread: [regularization]}
    at_most: 0.98
  - case: bracket
    claim: The best λ of the four smooth kernels is larger at ε = 1 than at ε = 0.01.
    paper: grows with ε
    inferred: *rbf_grid
    fields: *all_fields
    result: rbf
    check: ratio
    at: {kernel: *smooth}
    of: {epsilon: 1.0}
    to: {epsilon: 1.0e-2}
    reduce: {optimum: [regularization]}
    at_least: 10
    also:
      <<: *not_flat
      at: {kernel: *smooth, epsilon: [1.0e-2, 1.0]}
  - case: bracket
    claim: The displacement errors of the quadratic manifolds are insensitive to λ.
    paper: insensitive
    inferred: *lambda_grid
    fields: [displacement]
    result: regularization
    check: value
    at: {manifold: *all_qms, r: *bracket_r}
    reduce: {spread: [regularization]}
    at_most: 1.5
  - case: bracket
    claim: At most values of λ, the displacement errors of the quadratic manifolds are nearly POD's.
    paper: nearly identical
    inferred: *lambda_grid
    fields: [displacement]
    result: regularization
    check: ratio
    at: {r: *bracket_r}
    of: {manifold: *all_qms}
    to: {manifold: pod}
    at_least: 0.909
    at_most: 1.1
    holds: mostly
  - case: bracket
    claim: At r = 40 and 60 and their best λ, Kernel QM and Alternating QM have lower velocity errors than POD.
    paper: lower
    inferred: *lambda_grid
    fields: [velocity]
    result: regularization
    check: ratio
    at: {r: [40, 60]}
    of: {manifold: *qms}
    to: {manifold: pod}
    reduce: {min: [regularization]}
    at_most: 0.98
  - case: bracket
    claim: The best λ of Alternating QM for the velocity at r = 60.
    paper: λ = 1e6
    inferred: *lambda_grid
    fields: [velocity]
    result: regularization
    check: best
    over: [regularization]
    at: {manifold: alternating_qm, r: 60}
    of: {regularization: 1.0e+6}
    at_most: 1.05
    also: *beats_most
  - case: bracket
    claim: The acceleration error of Alternating QM is the same at every λ.
    paper: identical
    inferred: *lambda_grid
    fields: [acceleration]
    result: regularization
    check: value
    at: {manifold: alternating_qm, r: *bracket_r}
    reduce: {spread: [regularization]}
    at_most: 1.02
  - case: bracket
    claim: At r = 20, Kernel QM and Alternating QM have the same acceleration error at every λ.
    paper: identical
    inferred: *lambda_grid
    fields: [acceleration]
    result: regularization
    check: value
    at: {manifold: *qms, r: 20}
    reduce: {spread: [manifold, regularization]}
    at_most: 1.02
  - case: bracket
    claim: At r = 40 and their smallest λ, Kernel QM and Alternating QM have the same acceleration error.
    paper: the same
    inferred: *lambda_grid
    fields: [acceleration]
    result: regularization
    check: value
    at: {manifold: *qms, r: 40}
    reduce: {first: [regularization], spread: [manifold]}
    at_most: 1.1
  - case: bracket
    claim: At r = 40 and its largest λ, Kernel QM has POD's acceleration error.
    paper: the same
    inferred: *lambda_grid
    fields: [acceleration]
    result: regularization
    check: value
    at: {manifold: [kernel_qm, pod], r: 40}
    reduce: {last: [regularization], spread: [manifold]}
    at_most: 1.1
  - case: bracket
    claim: The best λ of Kernel QM for the acceleration at r = 60.
    paper: λ = 1e-7
    inferred: *lambda_grid
    fields: [acceleration]
    result: regularization
    check: best
    over: [regularization]
    at: {manifold: kernel_qm, r: 60}
    of: {regularization: 1.0e-7}
    at_most: 1.05
    also: *beats_most
  - case: bracket
    claim: At r = 60 and their best λ, Kernel QM has a slightly lower acceleration error than Alternating QM.
    paper: slightly lower
    inferred: *lambda_grid
    fields: [acceleration]
    result: regularization
    check: ratio
    at: {r: 60}
    of: {manifold: kernel_qm}
    to: {manifold: alternating_qm}
    reduce: {min: [regularization]}
    at_least: 0.667
    at_most: 0.98
  - case: bracket
    claim: Kernel RBF has a lower error than POD, Kernel QM and Alternating QM for every field, r and shared λ.
    paper: lowest
    inferred: *lambda_grid
    fields: *all_fields
    result: regularization
    check: ratio
    at: {r: *bracket_r}
    of: {manifold: kernel_rbf}
    to: {manifold: [pod, kernel_qm, alternating_qm]}
    at_most: 0.98

  # ---- Double Mach reflection: section 4.4, appendix A.4 and the abstract ----
  - case: doublemach
    claim: The singular values fall exceptionally slowly. The 100th, over the first, is above hifire's.
    paper: exceptionally slow
    fields: [pressure]
    result: pod
    check: ratio
    at: {index: 100}
    to: {case: hifire, field: heat_flux}
    at_least: 1.02
  - case: doublemach
    claim: At r = 10 and 20, Alternating QM has a lower error than both kernel methods at every m.
    paper: lowest
    inferred: &scaling the scale of the pressure, and that the inputs are not normalised
    fields: [pressure]
    result: augmenting
    check: ratio
    at: {r: [10, 20], m: &every_m {from: 10, to: 100}}
    of: {manifold: alternating_qm}
    to: {manifold: [kernel_rbf, kernel_qm]}
    at_most: 0.98
  - case: doublemach
    claim: At r = 10, the error of Alternating QM is level from m = 30.
    paper: level for m ≥ 30
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: alternating_qm, r: 10, m: {from: 30, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: doublemach
    claim: At r = 10, Kernel RBF has a lower error than Kernel QM at every m.
    paper: lower
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: ratio
    at: {r: 10, m: *every_m}
    of: {manifold: kernel_rbf}
    to: {manifold: kernel_qm}
    at_most: 0.98
  - case: doublemach
    claim: At r = 10, the errors of both kernel methods are level from m = 40.
    paper: level for m ≥ 40
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: [kernel_rbf, kernel_qm], r: 10, m: {from: 40, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: doublemach
    claim: At r = 20, the errors of Kernel QM and Alternating QM are level from m = 60.
    paper: level for m ≥ 60
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: *qms, r: 20, m: {from: 60, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: doublemach
    claim: At r = 20 and 30, Kernel RBF has a higher error than both quadratic manifolds at every m.
    paper: highest
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: ratio
    at: {r: [20, 30], m: *every_m}
    of: {manifold: kernel_rbf}
    to: {manifold: *qms}
    at_least: 1.02
  - case: doublemach
    claim: Kernel RBF has nearly the same error at r = 20 as at r = 10.
    paper: nearly identical
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: kernel_rbf, r: [10, 20], m: *every_m}
    reduce: {spread: [r]}
    at_most: 1.1
  - case: doublemach
    claim: At r = 30, Kernel QM and Alternating QM have nearly the same error at every m.
    paper: nearly identical
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: *qms, r: 30, m: *every_m}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: doublemach
    claim: At r = 30, the errors of Kernel QM and Alternating QM are level from m = 50.
    paper: level for m ≥ 50
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: *qms, r: 30, m: {from: 50, to: 100}}
    reduce: {spread: [m]}
    at_most: 1.1
  - case: doublemach
    claim: Every error of the sweep over m lies in one narrow band.
    paper: "[0.07, 0.09]"
    inferred: *scaling
    fields: [pressure]
    result: augmenting
    check: value
    at: {manifold: *augmented, r: *three_r, m: *every_m}
    at_least: 0.065
    at_most: 0.095
  - case: doublemach
    claim: Up to r = 20, Kernel QM and Alternating QM have nearly the same error.
    paper: nearly identical for r ≤ 20
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: value
    at: {manifold: *qms, r: [5, 10, 15, 20]}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: doublemach
    claim: The error of Kernel QM is slightly higher at r = 40 than at r = 25.
    paper: slight rise for r ≥ 25
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: ratio
    at: {manifold: kernel_qm}
    of: {r: 40}
    to: {r: 25}
    at_least: 1.02
    at_most: 1.5
  - case: doublemach
    claim: The error of Alternating QM goes on falling from r = 25.
    paper: falls for r ≥ 25
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: steps
    along: r
    at: {manifold: alternating_qm, r: [25, 30, 35, 40]}
    at_most: 1.01
    also: {check: net, at_most: 0.98}
  - case: doublemach
    claim: At r = 5, Kernel RBF has a slightly lower error than Kernel QM and Alternating QM.
    paper: slightly lower
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: ratio
    at: {r: 5}
    of: {manifold: kernel_rbf}
    to: {manifold: *qms}
    at_least: 0.667
    at_most: 0.98
  - case: doublemach
    claim: From r = 10, Kernel RBF has a higher error than Kernel QM and Alternating QM.
    paper: higher for r ≥ 10
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: ratio
    at: {r: {from: 10, to: 40, step: 5}}
    of: {manifold: kernel_rbf}
    to: {manifold: *qms}
    at_least: 1.02
  - case: doublemach
    claim: Greedy QM has nearly POD's error, at every r.
    paper: nearly identical
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: value
    at: {manifold: [greedy_qm, pod], r: *to_40}
    reduce: {spread: [manifold]}
    at_most: 1.1
  - case: doublemach
    claim: At r = 10, Greedy QM has a slightly higher error than POD.
    paper: slightly higher
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: ratio
    at: {r: 10}
    of: {manifold: greedy_qm}
    to: {manifold: pod}
    at_least: 1.02
    at_most: 1.5
  - case: doublemach
    claim: Alternating QM is the best method overall. At most r, no other has a lower error.
    paper: best overall
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: ratio
    at: {r: *to_40}
    of: {manifold: alternating_qm}
    to: {manifold: [kernel_rbf, kernel_qm, greedy_qm]}
    reduce: {min: [manifold]}
    at_most: 0.98
    holds: mostly
  - case: doublemach
    claim: The errors of Kernel RBF, Kernel QM and Alternating QM lie in one narrow band, at every r.
    paper: "[0.06, 0.09]"
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: value
    at: {manifold: *augmented, r: *to_40}
    at_least: 0.055
    at_most: 0.095
  - case: doublemach
    claim: From r = 20, POD's error lies in the same band as the nonlinear methods'.
    paper: "[0.06, 0.09]"
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: value
    at: {manifold: pod, r: {from: 20, to: 40, step: 5}}
    at_least: 0.055
    at_most: 0.095
  - case: doublemach
    claim: The error of Kernel RBF falls at every step in r, as the abstract says.
    paper: monotonic decrease
    inferred: *scaling
    fields: [pressure]
    result: latent
    check: steps
    along: r
    at: {manifold: kernel_rbf, r: *to_40}
    at_most: 1.01
    also: *falls
  - case: doublemach
    claim: Away from the shocks, taken as the median cell of each pictured snapshot, Kernel RBF and Alternating QM beat POD.
    paper: lower
    inferred: *scaling
    fields: [pressure]
    result: states
    settings: {r: 10, m: 40}
    check: ratio
    of: {manifold: [kernel_rbf, alternating_qm]}
    to: {manifold: pod}
    reduce: {median: ["y", x]}
    at_most: 0.98
  - case: doublemach
    claim: The best ε of the search.
    paper: ε = 1e-3
    inferred: *scaling
    fields: [pressure]
    result: rbf
    check: best
    over: *search
    at: {epsilon: [1.0e-3, 1.0e-2, 1.0e-1]}
    of: {epsilon: 1.0e-3}
    at_most: 1.05
    also: *beats_most
  - case: doublemach
    claim: The kernel that the paper goes on with is as good as any of the search.
    paper: inverse quadratic, ε = 1e-3
    inferred: *scaling
    fields: [pressure]
    result: rbf
    check: best
    over: *search
    at: {epsilon: [1.0e-3, 1.0e-2, 1.0e-1]}
    of: {kernel: inverse_quadratic, epsilon: 1.0e-3}
    at_most: 1.05
    also: *beats_most
  - case: doublemach
    claim: The best λ is larger at ε = 1e-2 than at ε = 1e-3, for the kernels other than the basic Matérn.
    paper: grows with ε
    inferred: *scaling
    fields: [pressure]
    result: rbf
    check: ratio
    at: {kernel: &shifting [gaussian, matern_linear, matern_quadratic, inverse_quadratic, inverse_multiquadric]}
    of: {epsilon: 1.0e-2}
    to: {epsilon: 1.0e-3}
    reduce: {optimum: [regularization]}
    at_least: 10
    also:
      <<: *not_flat
      at: {kernel: *shifting, epsilon: [1.0e-3, 1.0e-2]}
  - case: doublemach
    claim: The basic Matérn kernel is insensitive to λ.
    paper: insensitive
    inferred: *scaling
    fields: [pressure]
    result: rbf
    check: value
    at: {kernel: matern_basic, epsilon: [1.0e-3, 1.0e-2]}
    reduce: {spread: [regularization]}
    at_most: 1.5
  - case: doublemach
    claim: Each kernel's least error is higher at ε = 0.1 than at ε = 1e-3.
    paper: higher
    inferred: *scaling
    fields: [pressure]
    result: rbf
    check: ratio
    at: {kernel: &definite [gaussian, matern_basic, matern_linear, matern_quadratic, inverse_quadratic, inverse_multiquadric]}
    of: {epsilon: 1.0e-1}
    to: {epsilon: 1.0e-3}
    reduce: {min: [regularization]}
    at_least: 1.02
  - case: doublemach
    claim: Each kernel's error varies less with λ at ε = 0.1 than at ε = 1e-3.
    paper: less sensitive
    inferred: *scaling
    fields: [pressure]
    result: rbf
    check: ratio
    at: {kernel: *definite}
    of: {epsilon: 1.0e-1}
    to: {epsilon: 1.0e-3}
    reduce: {spread: [regularization]}
    at_most: 0.98
  - case: doublemach
    claim: As r grows from 10 to 20 to 30, the least errors of the methods close in on POD's.
    paper: closer as r grows
    inferred: *scaling
    fields: [pressure]
    result: regularization
    check: steps
    along: r
    at: {manifold: [pod, kernel_rbf, kernel_qm, alternating_qm, greedy_qm], r: *three_r}
    reduce: {min: [regularization], spread: [manifold]}
    at_most: 0.98
  - case: doublemach
    claim: The best λ of each quadratic manifold is larger at r = 30 than at r = 10.
    paper: much larger
    inferred: *scaling
    fields: [pressure]
    result: regularization
    check: ratio
    at: {manifold: *all_qms}
    of: {r: 30}
    to: {r: 10}
    reduce: {optimum: [regularization]}
    at_least: 10
    also:
      <<: *not_flat
      at: {manifold: *all_qms, r: [10, 30]}
  - case: doublemach
    claim: At r = 30 and their smallest λ, the quadratic manifolds have much higher errors than POD.
    paper: much higher
    inferred: *scaling
    fields: [pressure]
    result: regularization
    check: ratio
    at: {r: 30}
    of: {manifold: *all_qms}
    to: {manifold: pod}
    reduce: {first: [regularization]}
    at_least: 2
  - case: doublemach
    claim: The error of Kernel RBF varies less with λ than that of any quadratic manifold.
    paper: least sensitive
    inferred: *scaling
    fields: [pressure]
    result: regularization
    check: ratio
    at: {r: *three_r}
    of: {manifold: kernel_rbf}
    to: {manifold: *all_qms}
    reduce: {spread: [regularization]}
    at_most: 0.98
  - case: doublemach
    claim: At their best λ, Kernel RBF has a higher error than Kernel QM and Alternating QM.
    paper: higher
    inferred: *scaling
    fields: [pressure]
    result: regularization
    check: ratio
    at: {r: *three_r}
    of: {manifold: kernel_rbf}
    to: {manifold: *qms}
    reduce: {min: [regularization]}
    at_least: 1.02
