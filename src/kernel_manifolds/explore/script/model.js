// The model at the sliders' values. It follows regression/maps.py and regression/error_bars.py.

/** @import {Bars, Fit, Kernel, Modes, Rows, Slider, Variable, Vector} from "./data.js" */

/** @type {Record<string, (d: number) => number>} */
const PROFILES = {
  gaussian: (d) => Math.exp(-d * d),
  matern_basic: (d) => Math.exp(-d),
  matern_linear: (d) => (1 + d) * Math.exp(-d),
  matern_quadratic: (d) => (3 + d * (3 + d)) * Math.exp(-d),
  inverse_quadratic: (d) => 1 / (1 + d * d),
  inverse_multiquadric: (d) => 1 / Math.sqrt(1 + d * d),
  thin_plate_spline: (d) => d * d * Math.log(d || 1),
};

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** @param {number[]} values */
export const argmin = (values) => values.reduce((best, value, i) => (value < values[best] ? i : best), 0);

/** @param {Vector} x @param {Vector} y */
function dot(x, y, count = x.length) {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += x[i] * y[i];
  return sum;
}

/** @param {Vector} x @param {Vector} y @param {Vector} scales */
function distance(x, y, scales) {
  let sum = 0;
  for (let i = 0; i < x.length; i++) sum += (scales[i] * (x[i] - y[i])) ** 2;
  return Math.sqrt(sum);
}

/** Adds weights @ rows to `sum`. @param {Float64Array} sum @param {Vector} weights @param {Rows} rows */
function addRows(sum, weights, rows) {
  for (let j = 0; j < weights.length; j++) {
    const [weight, row] = [weights[j], rows[j]];
    if (weight) for (let i = 0; i < sum.length; i++) sum[i] += weight * row[i];
  }
  return sum;
}

/** @param {Kernel} kernel @param {Vector} x @param {Vector} y @returns {number} */
function kernelAt(kernel, x, y) {
  switch (kernel.kind) {
    case "rbf":
      return PROFILES[kernel.name](distance(x, y, kernel.epsilon));
    case "polynomial":
      return (kernel.c + kernel.rho * dot(x, y)) ** kernel.degree;
    case "scaled":
      return kernel.factor * kernelAt(kernel.kernel, x, y);
    case "sum":
      return kernelAt(kernel.left, x, y) + kernelAt(kernel.right, x, y);
    case "product":
      return kernelAt(kernel.left, x, y) * kernelAt(kernel.right, x, y);
  }
}

/** `Warp` of kernels/warped.py. @param {number} unit @param {number} strength */
function warped(unit, strength) {
  const size = Math.max(Math.abs(strength), 1e-6);
  const excess = Math.expm1(size) * (strength < 0 ? 1 - unit : unit);
  const within = Math.max(excess, -0.5);
  const value = (Math.log1p(within) + 2 * (excess - within)) / size - 0.5;
  return strength < 0 ? -value : value;
}

/** @param {Fit} fit @param {number[]} inputs */
function normalized({ box, warp }, inputs) {
  const unit = box ? inputs.map((value, i) => (value - box.low[i]) / box.span[i]) : inputs;
  if (!warp) return unit;
  const isBent = warp.strengths.some(Boolean);
  const point = unit.map((value, i) => (isBent ? warped(value, warp.strengths[i]) : value - 0.5));
  return warp.rotation ? [...addRows(new Float64Array(point.length), point, warp.rotation)] : point;
}

/** @param {Fit} fit @param {number[]} inputs */
function regress(fit, inputs) {
  const { kernels, exponents, trustRadius, coefficients } = fit;
  const point = normalized(fit, inputs);
  const terms =
    kernels?.centers.map((center) => kernelAt(kernels.kernel, point, center)) ??
    exponents?.flatMap((power) => point.map((value) => value ** power)) ??
    point.flatMap((value, i) => point.slice(0, i + 1).map((other) => value * other));
  const values = addRows(new Float64Array(coefficients[0].length), terms, coefficients);
  if (!kernels || !trustRadius) return values;
  const closeness = Math.max(...terms) / kernelAt(kernels.kernel, point, point);
  const beyond = clamp(Math.sqrt(Math.max(1 - closeness, 0)) / trustRadius - 1, 0, 1);
  return values.map((value) => value * (1 - beyond ** 2 * (3 - 2 * beyond)));
}

/** Solves L y = k(centers, point) with the rows of L that are there. @param {Bars} bars @param {Rows} factor @param {Vector} point */
function explained({ kernel, centers }, factor, point) {
  const solved = new Float64Array(factor.length + 1);
  factor.forEach((row, i) => {
    solved[i] = (kernelAt(kernel, point, centers[i]) - dot(row, solved, i)) / row[i];
  });
  return { solved, rest: Math.max(kernelAt(kernel, point, point) - dot(solved, solved), 0) };
}

/** The squared power function. @param {Bars} bars @param {Vector} point */
function powerSquared(bars, point) {
  if (!bars.factor) {
    bars.factor = [];
    for (const center of bars.centers) {
      const { solved, rest } = explained(bars, bars.factor, center);
      solved[bars.factor.length] = Math.sqrt(rest + bars.regularization);
      bars.factor.push(solved);
    }
  }
  return explained(bars, bars.factor, point).rest + bars.regularization;
}

/** Weights of the modes, whose fields' squares add up to the variance. @param {Bars} bars @param {number[]} point */
function misses(bars, point) {
  const distances = bars.points.map((own) => distance(point, own, bars.metric));
  const nearest = [...distances.keys()]
    .sort((a, b) => distances[a] - distances[b])
    .slice(0, bars.neighbours + 1);
  const reach = distances[nearest[nearest.length - 1]] || 1;
  const parts = bars.moves.flatMap((move, j) => {
    const moved = bars.points[nearest[0]].map((value, i) => value + move[i] * (point[i] - value));
    const share = bars.moves.length > 1 ? powerSquared(bars, moved) : 1;
    return nearest.map((row) => ({
      weight: share * (1.001 - (distances[row] / reach) ** 2) * bars.trust[j][row],
      residual: bars.residuals[j * bars.points.length + row],
    }));
  });
  const scale = powerSquared(bars, point) / parts.reduce((sum, { weight }) => sum + weight, 0);
  return parts.map(({ weight, residual }) => residual.map((value) => value * Math.sqrt(weight * scale)));
}

/** One number from a variable's components: one of them, or a norm. @param {Rows} rows @param {string} kind */
function measured(rows, kind) {
  if (rows.length === 1) return rows[0];
  const squares = new Float64Array(rows[0].length);
  rows.forEach((row, k) => {
    const next = kind === "von Mises" && k < 3 ? rows[(k + 1) % 3] : null;
    // A symmetric tensor lists each of its last three components once for two.
    const weight = kind === "von Mises" ? (next ? 0.5 : 3) : rows.length === 6 && k > 2 ? 2 : 1;
    for (let i = 0; i < row.length; i++) squares[i] += weight * (next ? row[i] - next[i] : row[i]) ** 2;
  });
  for (let i = 0; i < squares.length; i++) squares[i] = Math.sqrt(squares[i]);
  return squares;
}

/** @param {Variable} variable */
export const hasBars = (variable) => Boolean(variable.fit?.bars ?? variable.stored?.hasBars);

/** The model at one setting of the sliders and one time. */
export class Prediction {
  /** @param {Slider[]} sliders @param {Vector} values @param {number} time */
  constructor(sliders, values, time) {
    this.time = time;
    this.inputs = sliders.flatMap(
      ({ words }, i) => words?.map((_, k) => Number(k === values[i])) ?? values[i],
    );
    this.storedRow = sliders.reduce(
      (row, { levels }, i) =>
        row * (levels?.length ?? 1) + argmin((levels ?? []).map((own) => Math.abs(own - values[i]))),
      0,
    );
  }

  /** @param {number} first The mode at which the stored rows start. */
  #stored(first) {
    return Array.from({ length: first + this.storedRow + 1 }, (_, i) => Number(i === first + this.storedRow));
  }

  /** @param {Modes} modes @returns {Vector} */
  #weights({ stored, keepsInputs, fit }) {
    if (stored) return this.#stored(0);
    return [...(keepsInputs ? this.inputs : []), ...(fit ? regress(fit, this.inputs) : [])];
  }

  /**
   * The offsets and modes of the components that `kind` needs, at one place or at all.
   * @param {Modes} modes @param {string[]} components @param {string} kind @param {number} [place]
   */
  #rows({ offset, basis }, components, kind, place) {
    const first = offset.length > components.length ? this.time * components.length : 0;
    const cut = (/** @type {Float64Array} */ row) =>
      place === undefined ? row : row.subarray(place, place + 1);
    return (components.includes(kind) ? [components.indexOf(kind)] : [...components.keys()]).map((k) => ({
      offset: cut(offset[first + k]),
      basis: basis.filter((_, row) => row % offset.length === first + k).map(cut),
    }));
  }

  /** A row for each axis. @param {Modes} modes */
  points(modes) {
    const weights = this.#weights(modes);
    return this.#rows(modes, ["x", "y", "z"], "").map((own) =>
      addRows(own.offset.slice(), weights, own.basis),
    );
  }

  /** @param {Variable} variable @param {string} kind A component or a norm. @param {number} [place] */
  values(variable, kind, place) {
    const weights = this.#weights(variable);
    const [low, high] = [variable.limits[0] ?? -Infinity, variable.limits[1] ?? Infinity];
    const rows = this.#rows(variable, variable.components, kind, place).map(({ offset, basis }) => {
      const row = addRows(offset.slice(), weights, basis);
      for (let i = 0; i < row.length; i++) row[i] = clamp(row[i], low, high);
      return row;
    });
    return measured(rows, kind);
  }

  /** For a norm, it is the root mean square of the error's norm. @param {Variable} variable @param {string} kind @param {number} [place] */
  std(variable, kind, place) {
    const { fit, stored } = variable;
    const rows = this.#rows(variable, variable.components, kind, place);
    const variance = rows[0].offset.map((value) => 0 * value); // a masked place stays NaN
    const parts = fit?.bars
      ? misses(fit.bars, normalized(fit, this.inputs))
      : [this.#stored(stored?.count ?? 0)];
    for (const weights of parts) {
      const miss = rows.map(({ basis }) => addRows(new Float64Array(variance.length), weights, basis));
      // Stored error bars have no signs, so their differences mean nothing.
      const size = measured(miss, stored ? "magnitude" : kind);
      for (let i = 0; i < size.length; i++) variance[i] += size[i] ** 2;
    }
    return variance.map(Math.sqrt);
  }
}
