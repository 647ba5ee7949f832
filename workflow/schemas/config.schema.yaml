$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's configuration, after entries that are null have been removed. See config/README.md.
type: object
additionalProperties: false
required: [results, select, cases]
properties:
  results: &folder {type: string, pattern: '^[^{}]+$', description: a folder's path without braces}
  snapshots: *folder
  select: {type: array, minItems: 1, uniqueItems: true, items: {type: string}}
  memory_gib: {$ref: '#/$defs/positive'}
  scheduler: {type: string}
  predictions: {type: boolean}
  plane_burgers:
    type: object
    additionalProperties: false
    required: [cells, time_step, n_steps, r]
    properties:
      cells: {$ref: '#/$defs/count'}
      time_step: {$ref: '#/$defs/positive'}
      n_steps: {$ref: '#/$defs/count'}
      r: {type: array, minItems: 1, uniqueItems: true, items: {$ref: '#/$defs/count'}}
  claims: {type: array} # claims.schema.yaml checks the entries
  cases:
    type: object
    maxProperties: 200
    propertyNames: {$ref: '#/$defs/name'}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [source]
      properties:
        title: {type: string}
        source: {$ref: '#/$defs/source'}
        fields:
          type: object
          minProperties: 1
          maxProperties: 100
          description: 'a mapping with at least one field, such as "{u: {}}"'
          propertyNames: {$ref: '#/$defs/name'}
          additionalProperties:
            type: object
            additionalProperties: false
            properties:
              variable: {$ref: '#/$defs/variable'}
              <<: &study
                metric: {enum: [relative_l2, mean_relative_l2, relative_l1]}
                scale: {$ref: '#/$defs/positive'}
                modes:
                  description: a count, "all" or "auto"
                  anyOf: [{$ref: '#/$defs/count'}, {enum: [all, auto]}]
                methods: {$ref: '#/$defs/methods'}
                sweeps: {$ref: '#/$defs/sweeps'}
                model:
                  type: object
                  additionalProperties: false
                  properties: {r: {$ref: '#/$defs/r'}, m: {$ref: '#/$defs/m'}}
                predictions:
                  type: object
                  additionalProperties: false
                  properties:
                    forecast: {$ref: '#/$defs/count'}
                    sensors: {$ref: '#/$defs/count'}
                    transport: {$ref: '#/$defs/count'}
                states:
                  type: object
                  additionalProperties: false
                  properties:
                    snapshots:
                      description: a list of positions in the test set, or "auto"
                      anyOf: [{const: auto}, {type: array, minItems: 1, maxItems: 100, items: {type: integer}}]
                    methods: {type: array, minItems: 1, uniqueItems: true, items: {type: string}}
        <<: *study

$defs:
  name:
    type: string
    pattern: '^\w[\w-]{0,99}\Z'
    description: a name of letters, digits, "_" and "-", at most 100 in all (a case's `title` takes any text)
  path: {type: string, minLength: 1}
  count: {type: integer, minimum: 1, maximum: 1000000000000}
  positive: {type: number, exclusiveMinimum: 0}
  variable:
    description: a variable's name, or a list of names
    anyOf: [{type: string}, {type: array, minItems: 1, uniqueItems: true, items: {type: string}}]
  r:
    description: a count, or "auto"
    anyOf: [{$ref: '#/$defs/count'}, {const: auto}]
  m:
    description: a count, a multiple of r such as "5r", "all" or "auto"
    anyOf: [{$ref: '#/$defs/count'}, {type: string, pattern: '^([1-9][0-9]{0,8}r|all|auto)$'}]
  counts:
    maxItems: 1000
    description: a list of distinct counts, or "auto"
    anyOf: [{const: auto}, {type: array, minItems: 1, uniqueItems: true, items: {$ref: '#/$defs/count'}}]
  normalize: {enum: [true, false, auto]}
  grid:
    if: {type: object}
    then:
      additionalProperties: false
      required: [from, to]
      properties: {from: {$ref: '#/$defs/positive'}, to: {$ref: '#/$defs/positive'}, decades: {$ref: '#/$defs/count'}}
    else:
      maxItems: 1000
      description: 'a list of distinct values of λ, a range such as "{from: 1.0e-12, to: 1}", or "auto"'
      anyOf: [{const: auto}, {type: array, minItems: 1, uniqueItems: true, items: {type: number, minimum: 0}}]

  source:
    type: object
    if: {required: [problem]}
    then:
      additionalProperties: false
      properties:
        problem: {enum: [advdiff, hifire, bracket, doublemach]}
        settings: {type: object}
        train: {type: array, minItems: 1, maxItems: 5000, items: {type: object}}
        test: {type: array, minItems: 1, maxItems: 5000, items: {type: object}}
      allOf:
        - if: {properties: {problem: {const: advdiff}}}
          then:
            required: [train]
            properties:
              settings: {$ref: '#/$defs/advdiff'}
              train: &alphas {items: {$ref: '#/$defs/advdiff', required: [alpha]}}
              test: *alphas
        - if: {properties: {problem: {const: hifire}}}
          then:
            additionalProperties: false
            properties: {problem: true, settings: {$ref: '#/$defs/hifire'}}
        - if: {properties: {problem: {const: bracket}}}
          then:
            required: [train]
            properties:
              settings: {$ref: '#/$defs/bracket'}
              train: &velocities {items: {$ref: '#/$defs/bracket', required: [velocity]}}
              test: *velocities
        - if: {properties: {problem: {const: doublemach}}}
          then:
            required: [train]
            properties:
              settings: {$ref: '#/$defs/doublemach'}
              train: &angles {items: {$ref: '#/$defs/doublemach', required: [angle]}}
              test: *angles
    else:
      if: {anyOf: [{required: [command]}, {required: [ranges]}]}
      then: {$ref: '#/$defs/solver'}
      else: {$ref: '#/$defs/files'}
  files:
    additionalProperties: false
    required: [files]
    properties:
      files: &files
        type: array
        minItems: 1
        items:
          description: a path, or the list of one run's files
          anyOf: [{$ref: '#/$defs/path'}, {type: array, minItems: 1, items: {$ref: '#/$defs/path'}}]
      test_files: *files
      variable: {$ref: '#/$defs/variable'}
      snapshot_dim: {type: [string, integer]}
      run_dim: {type: [string, integer]}
      times: &times
        description: last, all, a list of times, or a range in quotes such as "1:30"
        anyOf:
          - {type: string, pattern: '^(last|all|[-+0-9.eE, ]+|[-+0-9.eE ]*:[-+0-9.eE ]*)$'}
          - {type: array, minItems: 1, items: {type: number}}
      patch: {$ref: '#/$defs/variable'}
      parameters: {$ref: '#/$defs/path'}
      results: {type: array, items: {type: string}}
  solver:
    additionalProperties: false
    required: [command, ranges, runs]
    properties:
      command: {type: string, pattern: '^[^\x00]+$', description: a shell command}
      result:
        type: string
        pattern: '^\{folder\}(/[^{}*]*)?\Z'
        description: 'a file or folder under {folder}, such as "{folder}/fields.vtu"'
      ranges:
        type: object
        minProperties: 1
        maxProperties: 20 # their values make up a folder's name
        description: 'a mapping with at least one parameter, such as "{speed: [5, 20]}"'
        propertyNames:
          type: string
          pattern: '^[^\W\d]\w{0,99}\Z'
          description: a name of letters, digits and "_" that starts with a letter
        additionalProperties:
          description: a range such as [5, 20] or [1.0e-5, 0.1, log]
          anyOf:
            - {type: array, minItems: 2, maxItems: 3, prefixItems: [{type: number}, {type: number}, {const: log}]}
      runs:
        type: object
        additionalProperties: false
        required: [most]
        properties:
          first: &runs {type: integer, minimum: 3, maximum: 5000}
          batch: {type: integer, minimum: 1, maximum: 500}
          most: *runs
      tolerance: {$ref: '#/$defs/positive'}
      variable: {$ref: '#/$defs/variable'}
      snapshot_dim: {type: [string, integer]}
      times: *times
      patch: {$ref: '#/$defs/variable'}
  advdiff:
    additionalProperties: false
    properties:
      alpha: {$ref: '#/$defs/positive'}
      points: {type: integer, minimum: 2, maximum: 1000000}
      solver: {enum: [exact, bdf]}
      rtol: {$ref: '#/$defs/positive'}
      final_time: {$ref: '#/$defs/positive'}
      time_step: {$ref: '#/$defs/positive'}
  hifire:
    additionalProperties: false
    properties:
      points: {type: integer, minimum: 2, maximum: 1000000}
      samples: {type: integer, minimum: 2, maximum: 1000000}
  bracket:
    additionalProperties: false
    properties:
      velocity: {type: number}
      norma: {$ref: '#/$defs/path'}
      mesh: {$ref: '#/$defs/path'}
      final_time: {$ref: '#/$defs/positive'}
      time_step: {$ref: '#/$defs/positive'}
      snapshots: {type: integer, minimum: 2, maximum: 10000001}
      fields: {type: array, minItems: 1, uniqueItems: true, items: {enum: [displacement, velocity, acceleration]}}
  doublemach:
    additionalProperties: false
    properties:
      angle: {type: number, minimum: 0, exclusiveMaximum: 90}
      cells: {type: array, minItems: 2, maxItems: 2, items: {$ref: '#/$defs/count'}}
      final_time: {$ref: '#/$defs/positive'}
      time_step: {$ref: '#/$defs/positive'}
      reconstruction: {enum: [first_order, weno3, weno5]}
      solver: {enum: [native, pressio]}
      fields: {type: array, minItems: 1, uniqueItems: true, items: {type: string}}
      dtype: {enum: [float32, float64]}

  methods:
    type: object
    maxProperties: 100
    propertyNames: {$ref: '#/$defs/name'}
    additionalProperties:
      type: object
      # methods.py says which types there are, and which keys each takes.
      properties:
        type: {type: string}
        r: {$ref: '#/$defs/counts'}
        m: {$ref: '#/$defs/m'}
        regularization:
          description: a number that is not negative, or "auto"
          anyOf: [{type: number, minimum: 0}, {const: auto}]
        kernel: {if: {type: string}, then: {const: auto}, else: {$ref: '#/$defs/kernel'}}
        normalize: {$ref: '#/$defs/normalize'}
        n_centers:
          description: a count, or "auto"
          anyOf: [{$ref: '#/$defs/count'}, {const: auto}]
        features: {$ref: '#/$defs/features'}
        tol: {$ref: '#/$defs/positive'}
        n_candidates: {type: integer, minimum: 2}
  features:
    type: object
    additionalProperties: false
    required: [type]
    properties:
      type: {enum: [quadratic, powers]}
      exponents: {type: array, minItems: 1, maxItems: 1000, items: {type: integer, minimum: 1, maximum: 1000}}
    if: {properties: {type: {const: powers}}}
    then: {required: [exponents]}
  kernel:
    type: object
    required: [type]
    properties:
      type: {enum: [rbf, polynomial, feature, sum, product, scaled]}
    allOf:
      - if: {required: [type], properties: {type: {const: rbf}}}
        then:
          additionalProperties: false
          required: [name, epsilon]
          properties: {type: true, name: {$ref: '#/$defs/rbf_name'}, epsilon: {$ref: '#/$defs/positive'}}
      - if: {required: [type], properties: {type: {const: polynomial}}}
        then:
          additionalProperties: false
          required: [degree]
          properties:
            type: true
            degree: {type: integer, minimum: 1, maximum: 1000}
            c: {type: number, minimum: 0}
            rho: {$ref: '#/$defs/positive'}
      - if: {required: [type], properties: {type: {const: feature}}}
        then:
          additionalProperties: false
          required: [features]
          properties: {type: true, features: {$ref: '#/$defs/features'}}
      - if: {required: [type], properties: {type: {enum: [sum, product]}}}
        then:
          additionalProperties: false
          required: [terms]
          properties: {type: true, terms: {type: array, minItems: 2, items: {$ref: '#/$defs/kernel'}}}
      - if: {required: [type], properties: {type: {const: scaled}}}
        then:
          additionalProperties: false
          required: [factor, kernel]
          properties: {type: true, factor: {$ref: '#/$defs/positive'}, kernel: {$ref: '#/$defs/kernel'}}
  rbf_name:
    enum:
      - gaussian
      - matern_basic
      - matern_linear
      - matern_quadratic
      - inverse_quadratic
      - inverse_multiquadric
      - thin_plate_spline

  sweeps:
    type: object
    additionalProperties: false
    properties:
      latent:
        type: object
        additionalProperties: false
        properties: {r: {$ref: '#/$defs/counts'}, m: {$ref: '#/$defs/m'}}
      augmenting:
        type: object
        additionalProperties: false
        properties: {r: {$ref: '#/$defs/counts'}, m: {$ref: '#/$defs/counts'}}
      regularization:
        type: object
        additionalProperties: false
        properties:
          r: {$ref: '#/$defs/counts'}
          m: {$ref: '#/$defs/m'}
          grids: {type: object, additionalProperties: {$ref: '#/$defs/grid'}}
      rbf:
        type: object
        additionalProperties: false
        properties:
          r: {$ref: '#/$defs/r'}
          m: {$ref: '#/$defs/m'}
          names: {type: array, minItems: 1, uniqueItems: true, items: {$ref: '#/$defs/rbf_name'}}
          epsilon: {type: array, minItems: 1, maxItems: 1000, uniqueItems: true, items: {$ref: '#/$defs/positive'}}
          normalize: {type: boolean}
          grid: {$ref: '#/$defs/grid', type: [array, object]}
      kernels:
        type: object
        additionalProperties: false
        properties:
          r: {$ref: '#/$defs/counts'}
          m: {$ref: '#/$defs/m'}
          normalize: {type: boolean}
          kernels: {type: object, propertyNames: {type: string}, additionalProperties: {$ref: '#/$defs/kernel'}}
