// What has axes: a field along a line, the colour bar, and the training runs.

/** @import {Rows, Vector} from "./data.js" */
/** @typedef {{label: string, range: number[], isLog?: boolean, words?: string[] | null}} Axis */

/** @param {number} value */
export function formatted(value, digits = 5) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e6)
    ? rounded.toExponential()
    : `${rounded}`;
}

/** The share of the axis at which a value lies. @param {Omit<Axis, "label">} axis @param {number} value */
export function shareOf({ range: [low, high], isLog }, value) {
  if (low === high) return 0.5;
  return isLog ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

/** Round values along an axis, at most about `count`. @param {Axis} axis @param {number} count @returns {[number, string][]} */
function ticksOf({ range: [low, high], isLog, words }, count) {
  if (words) return words.map((word, index) => [index, word]);
  if (isLog || low === high)
    return [low, Math.sqrt(low * high) * Math.sign(low), high].map((own) => [own, formatted(own, 2)]);
  const decade = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = decade * ([1, 2, 5].find((own) => (high - low) / (own * decade) <= count) ?? 10);
  const values = Array.from({ length: count + 1 }, (_, i) => (Math.ceil(low / step) + i) * step);
  return values.filter((own) => own <= high + 1e-9 * step).map((own) => [own, formatted(own, 12)]);
}

/** Clears a canvas, and gives it this height. Its context draws in CSS pixels. @param {HTMLCanvasElement} canvas @param {number} height */
export function cleared(canvas, height, ratio = devicePixelRatio) {
  const width = Math.max(canvas.clientWidth, 1);
  canvas.width = Math.round(width * ratio);
  canvas.height = Math.round(height * ratio);
  const context = /** @type {CanvasRenderingContext2D} */ (
    canvas.getContext("2d", { willReadFrequently: true })
  );
  context.scale(ratio, ratio);
  Object.assign(context, { font: "13px system-ui, sans-serif", textBaseline: "middle", textAlign: "center" });
  return { context, width };
}

/** Draws two axes, and returns the map from their values to CSS pixels. @param {HTMLCanvasElement} canvas @param {number} height @param {Axis} across @param {Axis} up */
export function drawAxes(canvas, height, across, up) {
  const { context, width } = cleared(canvas, height);
  const levels = ticksOf(up, 5);
  const left = Math.min(
    32 + Math.max(...levels.map(([, text]) => context.measureText(text).width)),
    width / 2,
  );
  const [right, top, bottom] = [width - 18, 12, height - 44];
  const toX = (/** @type {number} */ value) => left + (right - left) * shareOf(across, value);
  const toY = (/** @type {number} */ value) => bottom + (top - bottom) * shareOf(up, value);
  for (const [value, text] of ticksOf(across, Math.max(4, Math.floor(width / 110)))) {
    context.fillText(text, toX(value), bottom + 16);
    context.rect(toX(value), top, 0, bottom - top);
  }
  context.fillText(across.label, (left + right) / 2, height - 9, right - left);
  context.save();
  context.rotate(-Math.PI / 2);
  context.fillText(up.label, -(top + bottom) / 2, 10, bottom - top);
  context.restore();
  context.textAlign = "right";
  for (const [value, text] of levels) {
    context.fillText(text, left - 9, toY(value), left - 28);
    context.rect(left, toY(value), right - left, 0);
  }
  context.strokeStyle = "#ddd";
  context.stroke();
  return { context, toX, toY };
}

/** A curve, with a band of ±`std`. @param {ReturnType<typeof drawAxes>} axes @param {Vector} x @param {Vector} y @param {Vector | null} std */
export function drawCurve({ context, toX, toY }, x, y, std) {
  const order = Array.from(x, (_, i) => i).sort((a, b) => x[a] - x[b]);
  const [band, curve] = [new Path2D(), new Path2D()];
  order.forEach((i, k) => {
    if (Number.isNaN(y[order[k - 1]])) curve.moveTo(toX(x[i]), toY(y[i]));
    curve.lineTo(toX(x[i]), toY(y[i]));
    if (std) band.lineTo(toX(x[i]), toY(y[i] + std[i]));
  });
  if (std) for (const i of order.reverse()) band.lineTo(toX(x[i]), toY(y[i] - std[i]));
  Object.assign(context, { fillStyle: "#0072b240", strokeStyle: "#0072b2", lineWidth: 2, lineJoin: "round" });
  context.fill(band);
  context.stroke(curve);
}

/** @param {HTMLCanvasElement} canvas @param {Axis} axis @param {Rows} colours */
export function drawColourBar(canvas, axis, colours) {
  const { context, width } = cleared(canvas, 62);
  const length = Math.min(width - 50, 520);
  const left = (width - length) / 2;
  for (const [value, text] of ticksOf(axis, Math.max(4, Math.floor(length / 80)))) {
    context.fillText(text, left + length * shareOf(axis, value), 35);
    context.fillRect(left + length * shareOf(axis, value) - 0.5, 22, 1, 4);
  }
  context.fillText(axis.label, width / 2, 53, width);
  colours.forEach(([red, green, blue], i) => {
    context.fillStyle = `rgb(${red} ${green} ${blue})`;
    context.fillRect(left + (length * i) / 256, 8, length / 256 + 1, 14);
  });
}

/** A ring that shows on any colour. @param {CanvasRenderingContext2D} context @param {number} x @param {number} y */
export function drawRing(context, x, y) {
  context.beginPath();
  context.arc(x, y, 6, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: "white", lineWidth: 5 }).stroke();
  Object.assign(context, { strokeStyle: "#d55e00", lineWidth: 2.5 }).stroke();
}
