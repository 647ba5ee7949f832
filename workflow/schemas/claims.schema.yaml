$schema: https://json-schema.org/draft/2020-12/schema
description: Statements about results, and how to check each. Other top-level keys belong to the main schema.
type: object
properties:
  claims:
    type: array
    items: {$ref: "#/$defs/claim"}

$defs:
  dimensions: {type: array, minItems: 1, items: {type: string}}

  points:
    description: >-
      For each dimension, a label, a list of labels, or a range. Every label, and every point of a range
      with a step, must have a result. A range without a step, like a dimension that is left out, takes
      the points that the sweep has; if it names both its ends, those two must have results. The keys
      `case`, `field` and `variable` read another result.
    type: object
    additionalProperties:
      oneOf:
        - type: [string, number]
        - {type: array, minItems: 1, uniqueItems: true, items: {type: [string, number]}}
        - type: object
          minProperties: 1
          additionalProperties: false
          properties:
            from: {type: number}
            to: {type: number}
            step: {type: integer, minimum: 1}
          dependentRequired: {step: [from, to]}

  test:
    description: What is measured, and the bounds that it must keep to. A bound includes its own value.
    type: object
    properties:
      check:
        description: >-
          What is compared with the bounds. `value`: the points `at`. `ratio`: the points `of` over the
          points `to`. `steps`: each point over the one before it, `along` a dimension. `net`: the last
          point over the first, `along` a dimension. `best`: the least of the points `of`, over the least
          of a search `over` some dimensions. `median_candidate`: the median of that search over the least
          of the points `of`, where each candidate is at its best along the dimensions that `of` leaves open.
        enum: [value, ratio, steps, net, best, median_candidate]
      at: {$ref: "#/$defs/points"}
      of: {$ref: "#/$defs/points"}
      to: {$ref: "#/$defs/points"}
      along: {type: string}
      over: {$ref: "#/$defs/dimensions"}
      reduce:
        description: >-
          Reductions over dimensions, made before the check in the order first, last, argmin, optimum, dip,
          min, max, median, spread. `argmin` is the label of the least point, and `optimum` the largest label
          whose point is within 2% of the least. `dip` is the lower end over the least point, and `spread`
          the largest point over the least.
        type: object
        propertyNames: {enum: [first, last, argmin, optimum, dip, min, max, median, spread]}
        additionalProperties: {$ref: "#/$defs/dimensions"}
      at_least: {type: number}
      at_most: {type: number}
      equals: {type: number, exclusiveMinimum: 0}
      tolerance: {type: number, minimum: 0, description: Relative to `equals`.}
      holds:
        description: Whether all points (the default), more than half, or at least one must be within bounds.
        enum: [everywhere, mostly, somewhere]
    required: [check]
    dependentRequired: {equals: [tolerance], tolerance: [equals]}
    oneOf:
      - required: [equals]
      - anyOf: [{required: [at_least]}, {required: [at_most]}]

  claim:
    $ref: "#/$defs/test"
    additionalProperties: false
    required: [case, claim, paper, fields, result]
    properties:
      case: {type: string}
      claim: {type: string, description: The statement.}
      paper: {type: string, description: "The paper's number or finding, in a few words."}
      inferred:
        type: string
        description: The setting that the verdict rests on and the paper does not give. The report counts these apart.
      fields: {type: array, minItems: 1, items: {type: string}, description: The check is made on each.}
      result: {enum: [pod, latent, augmenting, regularization, rbf, kernels, states]}
      variable:
        type: string
        description: By default `error`. For `pod`, the singular values over the first, with `index` from 1.
      settings:
        description: The values, or lists of allowed values, of attributes of the result file.
        type: object
        additionalProperties: {type: [number, array], items: {type: number}}
      also:
        description: >-
          A second test that must hold too. It has its own `check`, bounds and `holds`, and takes from the
          claim the other keys that it leaves out.
        $ref: "#/$defs/test"
        additionalProperties: false
        properties: &keys_of_a_test
          {check: {}, at: {}, of: {}, to: {}, along: {}, over: {}, reduce: {},
           at_least: {}, at_most: {}, equals: {}, tolerance: {}, holds: {}}
      <<: *keys_of_a_test
    allOf:
      - {if: {properties: {check: {const: ratio}}}, then: {required: [to]}}
      - {if: {properties: {check: {enum: [steps, net]}}}, then: {required: [along]}}
      - {if: {properties: {check: {enum: [best, median_candidate]}}}, then: {required: [over, of]}}
