// Triangles with a depth buffer. Without WebGL, the picture is the same on every machine.

/** @import {Geometry, Rows} from "./data.js" */
/** @typedef {{turn: number, tilt: number, zoom: number, x: number, y: number}} Camera Degrees, and shares of the width. */
/** @typedef {{values: Float64Array, range: number[], colours: Rows}} Colouring */

/** The least and the greatest number, without NaN. @param {Iterable<ArrayLike<number>>} rows */
export function rangeOf(rows) {
  let [low, high] = [Infinity, -Infinity];
  for (const row of rows) {
    for (let i = 0; i < row.length; i++) {
      if (row[i] < low) low = row[i];
      if (row[i] > high) high = row[i];
    }
  }
  return [low, high];
}

/** The picture's height over its width. @param {number[]} axes @param {number[][]} box Each axis's range. */
export function aspectOf(axes, box) {
  const [width, height] = axes.map((axis) => box[axis][1] - box[axis][0]);
  return axes.length === 2 && isToScale(height / width) ? height / width : 0.6;
}

/** Beyond this, the axes hardly share a unit, and a picture to scale would be a line. @param {number} aspect */
export const isToScale = (aspect) => aspect > 1 / 30 && aspect < 30;

/**
 * Points as pixels: rightwards, downwards and towards the viewer.
 * @param {Rows} points @param {number[]} axes @param {number[][]} box @param {Camera} camera @param {HTMLCanvasElement} canvas
 */
export function project(points, axes, box, camera, { width, height }) {
  const spans = box.map(([low, high]) => high - low);
  const [turn, tilt] = [camera.turn, camera.tilt].map((angle) => (angle * Math.PI) / 180);
  const [cos, sin, flat, steep] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
  let directions = [
    [-sin, cos, 0],
    [-steep * cos, -steep * sin, flat],
    [flat * cos, flat * sin, steep],
  ];
  let scales = Array(3).fill(Math.min(width, height) / Math.hypot(...spans));
  if (axes.length === 2) {
    directions = [0, 1, 2].map((k) => spans.map((_, axis) => Number(axis === axes[k])));
    scales = [width / spans[axes[0]], height / spans[axes[1]], Infinity];
    if (isToScale(spans[axes[1]] / spans[axes[0]])) scales.fill(Math.min(...scales));
    scales[2] = 0;
  }
  const centre = [width * (0.5 + camera.x), height / 2 + width * camera.y, 0];
  const [x, y, z] = points;
  const [x0, y0, z0] = box.map(([low, high]) => (low + high) / 2);
  return directions.map((direction, k) => {
    const [a, b, c] = direction.map((share) => share * scales[k] * camera.zoom * (k === 1 ? -0.96 : 0.96));
    const row = new Float64Array(x.length);
    for (let i = 0; i < row.length; i++)
      row[i] = centre[k] + a * (x[i] - x0) + b * (y[i] - y0) + c * (z[i] - z0);
    return row;
  });
}

/**
 * Paints the mesh, or a dot on each point of a cloud. Returns each pixel's place, or −1.
 * @param {CanvasRenderingContext2D} context @param {Geometry} geometry @param {Rows} seen @param {Colouring} colouring
 */
export function paintSurface(context, { triangles, faces, axes }, [x, y, z], { values, range, colours }) {
  const { width, height } = context.canvas;
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const palette = Uint32Array.from(colours, ([red, green, blue]) => red | (green << 8) | (blue << 16));
  const depths = new Float32Array(pixels.length).fill(-Infinity);
  const places = new Int32Array(pixels.length).fill(-1);
  const [low, perValue] = [range[0], 255.99 / (range[1] - range[0])];

  /** @param {number} pixel @param {number} depth @param {number} value @param {number} place @param {number} light Up to 256. */
  function put(pixel, depth, value, place, light) {
    if (depth <= depths[pixel] || Number.isNaN(value)) return;
    const colour = palette[Math.min(Math.max((value - low) * perValue, 0), 255) | 0];
    const shaded =
      ((((colour & 0xff00ff) * light) >>> 8) & 0xff00ff) | ((((colour & 0xff00) * light) >>> 8) & 0xff00);
    pixels[pixel] = shaded | 0xff000000;
    depths[pixel] = depth;
    places[pixel] = place;
  }

  const [first, second, third] = triangles;
  for (let t = 0; t < first.length; t++) {
    const a = first[t] | 0;
    const b = second[t] | 0;
    const c = third[t] | 0;
    const left = Math.max(Math.ceil(Math.min(x[a], x[b], x[c])), 0);
    const right = Math.min(Math.max(x[a], x[b], x[c]), width - 1);
    const top = Math.max(Math.ceil(Math.min(y[a], y[b], y[c])), 0);
    const bottom = Math.min(Math.max(y[a], y[b], y[c]), height - 1);
    const bx = x[b] - x[a],
      by = y[b] - y[a],
      bz = z[b] - z[a];
    const cx = x[c] - x[a],
      cy = y[c] - y[a],
      cz = z[c] - z[a];
    const area = bx * cy - by * cx;
    if (left > right || top > bottom || !area) continue;
    // A plane keeps the colour bar's own colours. A solid is lit from the viewer's left shoulder.
    const nx = by * cz - bz * cy,
      ny = bz * cx - bx * cz;
    const facing = Math.abs(0.81 * area - 0.3 * nx - 0.5 * ny) / Math.sqrt(nx * nx + ny * ny + area * area);
    const light = axes.length === 2 ? 256 : (160 + 96 * facing) | 0;
    const cell = faces ? faces.owners[0][t] | 0 : -1;
    for (let row = top | 0; row <= bottom; row++) {
      for (let column = left | 0; column <= right; column++) {
        const u = ((column - x[a]) * cy - (row - y[a]) * cx) / area;
        const v = ((row - y[a]) * bx - (column - x[a]) * by) / area;
        const w = 1 - u - v;
        if (u < -1e-9 || v < -1e-9 || w < -1e-9) continue;
        const value = faces ? values[cell] : w * values[a] + u * values[b] + v * values[c];
        const place = faces ? cell : w > u && w > v ? a : u > v ? b : c;
        put(row * width + column, z[a] + u * bz + v * cz, value, place, light);
      }
    }
  }
  const radius = Math.ceil(Math.min(width / 100, 0.3 * Math.sqrt(pixels.length / x.length)));
  for (let i = 0; !first.length && i < x.length; i++) {
    for (let row = Math.max(Math.ceil(y[i] - radius), 0); row < Math.min(y[i] + radius, height); row++) {
      for (
        let column = Math.max(Math.ceil(x[i] - radius), 0);
        column < Math.min(x[i] + radius, width);
        column++
      ) {
        put(row * width + column, z[i], values[i], i, 256);
      }
    }
  }
  context.putImageData(image, 0, 0);
  return places;
}
