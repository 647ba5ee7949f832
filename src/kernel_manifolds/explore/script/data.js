// What contents.py writes into the page, and how it is unpacked.

/** @typedef {Float64Array[]} Rows */
/** @typedef {ArrayLike<number> & Iterable<number>} Vector */

/**
 * @typedef {{kind: "rbf", name: string, epsilon: number[]}
 *   | {kind: "polynomial", degree: number, c: number, rho: number}
 *   | {kind: "scaled", factor: number, kernel: Kernel}
 *   | {kind: "sum" | "product", left: Kernel, right: Kernel}} Kernel
 */

/**
 * @typedef {object} Bars `ErrorBars` of regression/error_bars.py.
 * @property {Kernel} kernel
 * @property {Rows} centers
 * @property {number} regularization
 * @property {Rows} points
 * @property {Rows} residuals A row for each partition and point.
 * @property {Rows} trust
 * @property {Rows} moves
 * @property {number[]} metric
 * @property {number} neighbours
 * @property {Rows} [factor] The kernel matrix's Cholesky factor, once it is needed.
 */

/**
 * @typedef {object} Fit As in regression/maps.py. Without kernels or exponents, it is quadratic.
 * @property {Rows} coefficients
 * @property {{low: number[], span: number[]}} [box]
 * @property {{strengths: number[], rotation: Rows | null}} [warp]
 * @property {{kernel: Kernel, centers: Rows}} [kernels]
 * @property {number | null} [trustRadius]
 * @property {number[]} [exponents]
 * @property {Bars} [bars]
 */

/**
 * @typedef {object} Modes An offset and a weighted sum of modes.
 * @property {Rows} offset A row for each time and component.
 * @property {Rows} basis The same rows for each mode.
 * @property {boolean} [keepsInputs] Whether the first weights are the sliders' values.
 * @property {Fit | null} [fit] Gives the other weights.
 * @property {{count: number, hasBars: boolean}} [stored] If the modes are predictions, and then error bars.
 */

/**
 * @typedef {Modes & {name: string, units: string, components: string[], limits: (number | null)[],
 *   geometry: number | null}} Variable A result has no geometry.
 */

/**
 * @typedef {object} Geometry As in geometry.py.
 * @property {string[]} names
 * @property {number[]} axes
 * @property {string} place
 * @property {Rows} numbers The places' numbers in the mesh.
 * @property {Rows} triangles A row for each corner.
 * @property {Modes} positions
 * @property {{owners: Rows, corners: Modes} | null} faces If the values lie on cells.
 */

/**
 * @typedef {object} Slider
 * @property {string} name
 * @property {number} low
 * @property {number} high
 * @property {boolean} isLog
 * @property {boolean} isTime
 * @property {string[] | null} words Those of a category, whose values count them.
 * @property {number[] | null} levels The values at which predictions are stored.
 */

/**
 * @typedef {object} Contents
 * @property {Slider[]} sliders
 * @property {Rows} runs
 * @property {number} gap A longer way to the nearest run is far.
 * @property {{name: string, units: string, words: string[]} | null} times
 * @property {Variable[]} variables
 * @property {Geometry[]} geometries
 * @property {Rows[]} colours For values and for error bars.
 */

/** @param {{packed: string, shape: number[], steps: number[] | null}} array As packing.py writes it. */
async function unpack({ packed, shape: [height, width], steps }) {
  const text = atob(packed);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = height * width;
  const size = planes.length / (count || 1);
  return Array.from({ length: height }, (_, index) => {
    const bytes = new Uint8Array(width * size);
    for (let plane = 0; plane < size; plane++) {
      const start = plane * count + index * width;
      for (let i = 0; i < width; i++) bytes[i * size + plane] = planes[start + i];
    }
    const row = new Float64Array(size === 4 ? new Float32Array(bytes.buffer) : bytes.buffer);
    for (let i = 0, sum = 0; steps && i < width; i++) {
      if (Number.isNaN(row[i])) continue;
      sum += row[i];
      row[i] = sum * steps[index];
    }
    return row;
  });
}

/** @param {string} text @returns {Promise<Contents>} */
export async function readContents(text) {
  /** @type {Promise<unknown>[]} */
  const pending = [];
  const contents = JSON.parse(text, function (key, value) {
    if (value?.packed) pending.push(unpack(value).then((rows) => Object.assign(this, { [key]: rows })));
    return value;
  });
  await Promise.all(pending);
  return contents;
}
