// Ties the controls to the model and to the pictures.

import { cleared, drawAxes, drawColourBar, drawCurve, drawRing, formatted } from "./charts.js";
import { axisOf, Control, created, element, fillMenu, saveCsv } from "./controls.js";
import { readContents } from "./data.js";
import { argmin, clamp, hasBars, Prediction } from "./model.js";
import { aspectOf, isToScale, paintSurface, project, rangeOf } from "./surface.js";

/** @import {Variable} from "./data.js" */

const HOME = { turn: -55, tilt: 25, zoom: 1, x: 0, y: 0 };
// A denser picture costs time, and shows no more of a mesh.
const MOST_PIXELS_ACROSS = 1200;

const part = (/** @type {string} */ id) => element(id, HTMLElement);
const [picture, colourBar, runsChart] = ["picture", "scale", "runs"].map((id) =>
  element(id, HTMLCanvasElement),
);
const menus = ["variable", "component", "view"].map((id) => element(id, HTMLSelectElement));
const [variableMenu, componentMenu, viewMenu] = menus;
const rescale = element("rescale", HTMLInputElement);

const contents = await readContents(part("contents").textContent ?? "");
const { sliders, runs, times, variables, geometries } = contents;
const fields = variables.filter((own) => own.geometry !== null);
const results = variables.filter((own) => own.geometry === null);
const controls = sliders.map((slider) => new Control(slider, moved));
const clock =
  times &&
  new Control(
    {
      ...times,
      name: withUnits(times.name, times.units),
      low: 0,
      high: times.words.length - 1,
      isLog: false,
      isTime: true,
      levels: null,
    },
    moved,
  );
const allControls = clock ? [...controls, clock] : controls;

const camera = { ...HOME };
/** The two sliders that were moved last, along which the runs are drawn. */
let charted = controls.filter(({ slider }) => slider.low < slider.high).slice(0, 2);
let probe = -1;
/** The place under a point of the picture, or −1, and where the probe was last put. In CSS pixels. */
let placeAt = (/** @type {number} */ _x, /** @type {number} */ _y) => -1;
let cursor = [Number.NaN, Number.NaN];
let addressTimer = 0;
/** @type {Map<string, number[][]>} */
const ranges = new Map();

/** @param {string} name @param {string} units */
function withUnits(name, units) {
  return units ? `${name} (${units})` : name;
}

function shown() {
  const variable = fields[variableMenu.selectedIndex];
  return { variable, kind: componentMenu.value, geometry: geometries[variable.geometry ?? 0] };
}

function predicted() {
  return new Prediction(
    sliders,
    controls.map((own) => own.value),
    clock?.value ?? 0,
  );
}

/** Ranges over some of the runs and times, which keep a scale still. @param {string} key @param {(at: Prediction) => Float64Array[]} rowsAt */
function usualRanges(key, rowsAt) {
  if (!ranges.has(key)) {
    const ends = runs.length
      ? sliders.flatMap((_, i) => [1, -1].map((sign) => argmin(runs.map((run) => sign * run[i]))))
      : [];
    const settings = runs.length
      ? [...new Set(ends)].slice(0, 8).map((row) => runs[row])
      : [controls.map((own) => own.value)];
    const moments = new Set([0, 0.25, 0.5, 1].map((share) => Math.round(share * (clock?.slider.high ?? 0))));
    const found = settings.flatMap((values) =>
      [...moments].map((time) => rowsAt(new Prediction(sliders, values, time)).map((row) => rangeOf([row]))),
    );
    ranges.set(
      key,
      found[0].map((_, k) => rangeOf(found.map((own) => own[k].filter(Number.isFinite)))),
    );
  }
  return ranges.get(key) ?? [];
}

/** @param {Prediction} prediction @param {Variable} variable @param {string} kind @param {number} place */
function reading(prediction, variable, kind, place) {
  const [value] = prediction.values(variable, kind, place);
  const [std] = hasBars(variable) ? prediction.std(variable, kind, place) : [0];
  // A pressure of 101325 ± 2 needs more than the usual digits.
  const digits = std ? clamp(Math.ceil(Math.log10(Math.abs(value) / std)) + 1, 4, 8) : 6;
  return `${formatted(value, digits)}${hasBars(variable) ? ` ± ${formatted(std, 2)}` : ""} ${variable.units}`.trim();
}

/** @param {Prediction} prediction */
function drawField(prediction) {
  const { variable, kind, geometry } = shown();
  const { axes, names, faces } = geometry;
  const isError = viewMenu.value === "error";
  const values = isError ? prediction.std(variable, kind) : prediction.values(variable, kind);
  const name = `${variable.name} ${kind}`.trim();
  const label = withUnits(isError ? `error bar of ${name}` : name, variable.units);
  const usual = isError
    ? [[0]]
    : rescale.checked
      ? []
      : usualRanges(`${variableMenu.selectedIndex} ${kind}`, (at) => [at.values(variable, kind)]);
  const [low, high] = rangeOf([values, ...usual]);
  const scale = { label, range: low < high ? [low, high] : [low, low + (Math.abs(low) || 1)] };
  const outline = faces?.corners ?? geometry.positions;
  const box = usualRanges(`mesh ${variable.geometry}`, (at) => at.points(outline));
  const positions = axes.length === 1 || probe >= 0 ? prediction.points(geometry.positions) : [];
  const width = picture.clientWidth;
  const height = clamp(
    width * aspectOf(axes, box),
    Math.min(0.5 * width, 240),
    Math.max(0.68 * innerHeight, 240),
  );

  picture.ariaLabel = `${label}, from ${rangeOf([values])
    .map((end) => formatted(end))
    .join(" to ")}`;
  picture.classList.toggle("solid", axes.length === 3);
  colourBar.hidden = part("camera").hidden = axes.length === 1;
  if (axes.length === 1) {
    const along = positions[axes[0]];
    const chart = drawAxes(picture, height, { label: names[axes[0]], range: box[axes[0]] }, scale);
    drawCurve(chart, along, values, hasBars(variable) && !isError ? prediction.std(variable, kind) : null);
    placeAt = (x) => argmin(Array.from(along, (own) => Math.abs(chart.toX(own) - x)));
    if (probe >= 0) drawRing(chart.context, chart.toX(along[probe]), chart.toY(values[probe]));
  } else {
    const ratio = Math.min(devicePixelRatio, MOST_PIXELS_ACROSS / width);
    const { context } = cleared(picture, height, ratio);
    const colours = contents.colours[Number(isError)];
    const seen = project(prediction.points(outline), axes, box, camera, picture);
    const places = paintSurface(context, geometry, seen, { values, range: scale.range, colours });
    placeAt = (x, y) => places[Math.round(y * ratio) * picture.width + Math.round(x * ratio)] ?? -1;
    if (probe >= 0) {
      const [x, y] = project(
        positions.map((row) => row.subarray(probe, probe + 1)),
        axes,
        box,
        camera,
        picture,
      );
      drawRing(context, x[0] / ratio, y[0] / ratio);
    } else drawRing(context, cursor[0], cursor[1]); // or the arrow keys would lose their way beside the mesh
    colourBar.ariaLabel = `Colours for ${label}, from ${scale.range.map((end) => formatted(end)).join(" to ")}`;
    drawColourBar(colourBar, scale, colours);
    const spans = axes.map((axis) => box[axis][1] - box[axis][0]);
    const extents = axes.map(
      (axis) => `${names[axis]} from ${box[axis].map((end) => formatted(end, 3)).join(" to ")}`,
    );
    part("extent").textContent =
      extents.join(", ") + (axes.length === 2 && !isToScale(spans[1] / spans[0]) ? ", not to scale" : "");
  }
  const where =
    probe < 0
      ? ""
      : axes.map((axis) => `${names[axis]} = ${formatted(positions[axis][probe], 4)}`).join(", ");
  part("probe").textContent = where && `At ${where}: ${name} = ${reading(prediction, variable, kind, probe)}`;
}

/** The nearest run, and the way to it in shares of the sliders' lengths. A run covers all its times. */
function nearestRun() {
  const ways = runs.map((run) =>
    Math.hypot(
      ...controls.map((own, i) => (own.slider.isTime ? 0 : own.share(own.value) - own.share(run[i]))),
    ),
  );
  return { run: runs[argmin(ways)], way: ways[argmin(ways)] };
}

function goToNearestRun() {
  const { run } = nearestRun();
  for (const [i, own] of controls.entries()) if (!own.slider.isTime) own.set(run[i]);
}

function drawRuns() {
  const outside = controls.filter(({ value, slider }) => value < slider.low || value > slider.high);
  const isFar = nearestRun().way > contents.gap;
  part("warning").textContent = outside.length
    ? `Outside the training range: ${outside.map((own) => own.slider.name).join(", ")}. The model extrapolates.`
    : isFar
      ? "The sliders are far from the training data, so the values are less certain."
      : "";
  if (!runs.length || !charted.length) return;
  const [across, up] = [...charted].sort((a, b) => controls.indexOf(a) - controls.indexOf(b));
  const [column, row] = [across, up].map((own) => controls.indexOf(own));
  const level = up ? axisOf(up.slider) : { label: "", range: [0, 0], words: [""] };
  const { context, toX, toY } = drawAxes(runsChart, up ? 200 : 76, axisOf(across.slider), level);
  const size = runs.length > 200 ? 2 : 5;
  context.fillStyle = "#005a8f";
  for (const run of runs)
    context.fillRect(toX(run[column]) - size / 2, toY(run[row] ?? 0) - size / 2, size, size);
  drawRing(context, toX(across.value), toY(up?.value ?? 0));
}

function draw() {
  const prediction = predicted();
  if (fields.length) drawField(prediction);
  drawRuns();
  const table = element("results", HTMLTableElement);
  table.replaceChildren();
  for (const result of results) {
    for (const kind of result.components) {
      const heading = created("th", { textContent: `${result.name} ${kind}`.trim() });
      table.insertRow().append(heading, created("td", { textContent: reading(prediction, result, kind, 0) }));
    }
  }
  // Browsers limit how often the address may change.
  if (!addressTimer) addressTimer = setTimeout(writeAddress, 400);
}

/** @param {Control} control */
function moved(control) {
  if (control !== clock && !charted.includes(control)) charted = [control, charted[0]].filter(Boolean);
  draw();
}

function fillMenus() {
  if (!fields.length) return;
  const { variable, geometry } = shown();
  const { components } = variable;
  const norms =
    components.length === 1 ? [] : components[5] === "xz" ? ["magnitude", "von Mises"] : ["magnitude"];
  fillMenu(componentMenu, [...norms, ...components]);
  /** @type {HTMLElement} */ (componentMenu.parentElement).hidden = components.length === 1;
  /** @type {HTMLElement} */ (viewMenu.parentElement).hidden = !hasBars(variable);
  if (!hasBars(variable) || !viewMenu.value) viewMenu.value = "value";
  if (!(probe in geometry.numbers[0])) probe = -1;
}

function writeAddress() {
  addressTimer = 0;
  const settings = new URLSearchParams([
    ...allControls.map((own) => [`at.${own === clock ? times?.name : own.slider.name}`, own.text]),
    ...menus.map((menu) => [menu.id, menu.value]),
    ...Object.entries({ ...camera, probe, rescale: Number(rescale.checked) }).map(([key, value]) => [
      key,
      formatted(value, 8),
    ]),
  ]);
  history.replaceState(null, "", `#${settings}`);
}

function readAddress() {
  const settings = new URLSearchParams(location.hash.slice(1));
  const number = (/** @type {string} */ key, /** @type {number} */ usual) =>
    Number.isFinite(Number.parseFloat(settings.get(key) ?? "")) ? Number(settings.get(key)) : usual;
  for (const own of allControls)
    own.text = settings.get(`at.${own === clock ? times?.name : own.slider.name}`) ?? own.text;
  Object.assign(
    camera,
    Object.fromEntries(Object.entries(HOME).map(([key, usual]) => [key, number(key, usual)])),
  );
  probe = number("probe", -1);
  rescale.checked = number("rescale", 0) === 1;
  viewMenu.value = settings.get("view") ?? "value";
  fillMenu(
    variableMenu,
    fields.map((own) => own.name),
    settings.get("variable") ?? "",
  );
  fillMenu(componentMenu, [settings.get("component") ?? ""]);
  fillMenus();
  draw();
}

/** @param {number} right @param {number} down In CSS pixels. @param {boolean} pans */
function drag(right, down, pans) {
  if (pans || shown().geometry.axes.length < 3) {
    camera.x += right / picture.clientWidth;
    camera.y += down / picture.clientWidth;
  } else {
    camera.turn -= 0.4 * right;
    camera.tilt = clamp(camera.tilt + 0.4 * down, -90, 90);
  }
  draw();
}

/** About the picture's middle. @param {number} factor */
function zoom(factor) {
  Object.assign(camera, { zoom: camera.zoom * factor, x: camera.x * factor, y: camera.y * factor });
  draw();
}

/** @param {number} x @param {number} y */
function probeAt(x, y) {
  cursor = [clamp(x, 0, picture.clientWidth - 1), clamp(y, 0, picture.clientHeight - 1)];
  probe = placeAt(cursor[0], cursor[1]);
  draw();
}

function listenToPicture() {
  let last = [0, 0];
  let travelled = 0;
  picture.onpointerdown = (event) => {
    picture.setPointerCapture(event.pointerId);
    [last, travelled] = [[event.clientX, event.clientY], 0];
  };
  picture.onpointermove = (event) => {
    if (!event.isPrimary || !picture.hasPointerCapture(event.pointerId)) return;
    const [right, down] = [event.clientX - last[0], event.clientY - last[1]];
    [last, travelled] = [[event.clientX, event.clientY], travelled + Math.hypot(right, down)];
    if (travelled > 4) drag(right, down, event.shiftKey);
  };
  picture.onpointerup = (event) => travelled > 4 || probeAt(event.offsetX, event.offsetY);
  picture.onwheel = (event) => {
    if (part("camera").hidden) return;
    event.preventDefault();
    zoom(Math.exp(-clamp(event.deltaY, -100, 100) / 500));
  };
  picture.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const step = { ArrowLeft: [-8, 0], ArrowRight: [8, 0], ArrowUp: [0, -8], ArrowDown: [0, 8] }[event.key];
    const factor = { "+": 1.25, "=": 1.25, "-": 0.8 }[event.key];
    const [x, y] = Number.isNaN(cursor[0]) ? [picture.clientWidth / 2, picture.clientHeight / 2] : cursor;
    if (factor) zoom(factor);
    else if (step && event.shiftKey) drag(3 * step[0], 3 * step[1], false);
    else if (step) probeAt(x + step[0], y + step[1]);
    if (factor || step) event.preventDefault();
  };
}

/** A column for each component, and one for its error bar. @param {Prediction} prediction @param {Variable} variable @returns {[string, Float64Array][]} */
function columnsOf(prediction, variable) {
  return variable.components.flatMap((kind) => {
    const name = kind ? `${variable.name}_${kind}` : variable.name;
    /** @type {[string, Float64Array][]} */
    const columns = [[withUnits(name, variable.units), prediction.values(variable, kind)]];
    if (hasBars(variable))
      columns.push([withUnits(`${name}_std`, variable.units), prediction.std(variable, kind)]);
    return columns;
  });
}

function saveField() {
  const [prediction, { variable, geometry }] = [predicted(), shown()];
  const positions = prediction.points(geometry.positions);
  /** @type {[string, Float64Array][]} */
  const axes = geometry.axes.map((axis) => [geometry.names[axis], positions[axis]]);
  const columns = [...axes, ...columnsOf(prediction, variable)];
  const rows = Array.from(geometry.numbers[0], (number, i) => [number, ...columns.map(([, own]) => own[i])]);
  saveCsv(variable.name, [[geometry.place, ...columns.map(([name]) => name)], ...rows]);
}

function saveResults() {
  const columns = results.flatMap((own) => columnsOf(predicted(), own));
  saveCsv("results", [
    [...allControls.map((own) => own.slider.name), ...columns.map(([name]) => name)],
    [
      ...allControls.map((own) => (own.slider.words ? own.text : own.value)),
      ...columns.map(([, own]) => own[0]),
    ],
  ]);
}

part("sliders").append(...allControls.map((own) => own.node));
part("field").hidden = part("save").hidden = part("help").hidden = !fields.length;
part("save-results").hidden = !results.length;
part("training").hidden = part("nearest").hidden = !runs.length;
part("failure").hidden = true;
document.querySelector("main")?.removeAttribute("hidden");
for (const input of [...menus, rescale]) {
  input.onchange = () => {
    if (input === variableMenu) fillMenus();
    draw();
  };
}
part("closer").onclick = () => zoom(1.25);
part("farther").onclick = () => zoom(0.8);
part("reset").onclick = () => {
  Object.assign(camera, HOME);
  draw();
};
part("nearest").onclick = () => {
  goToNearestRun();
  draw();
};
part("save").onclick = saveField;
part("save-results").onclick = saveResults;
listenToPicture();
addEventListener("resize", draw);
addEventListener("hashchange", readAddress);
if (nearestRun().way > contents.gap) goToNearestRun();
readAddress();
