// The sliders and menus, and the files that the page saves.

import { shareOf } from "./charts.js";
import { argmin } from "./model.js";

/** @import {Slider} from "./data.js" */

/** @template {HTMLElement} T @param {string} id @param {new () => T} kind */
export function element(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`The page lacks its ${id}.`);
  return found;
}

/** @template {keyof HTMLElementTagNameMap} K @param {K} tag @param {Partial<HTMLElementTagNameMap[K]>} properties */
export function created(tag, properties) {
  const node = document.createElement(tag);
  Object.assign(node, properties);
  return node;
}

/** Keeps the choice, if it is still there. @param {HTMLSelectElement} menu @param {string[]} words */
export function fillMenu(menu, words, chosen = menu.value) {
  menu.replaceChildren(...words.map((word) => new Option(word, word, false, word === chosen)));
}

/** @param {Slider} slider */
export const axisOf = ({ name, low, high, isLog, words }) => ({
  label: name,
  range: [low, high],
  isLog,
  words,
});

const STEPS = 200;

/** A slider with a box for its number, or a menu for a category. Time has a button that plays it. */
export class Control {
  /** @param {Slider} slider @param {(control: Control) => void} changed */
  constructor(slider, changed) {
    const { name, low, high, isLog, isTime, words, levels } = slider;
    this.slider = slider;
    this.levels = levels ?? (words && [...words.keys()]);
    this.value = low;
    this.menu = created("select", { ariaLabel: name, hidden: !words });
    this.box = created("input", { type: "number", step: "any", ariaLabel: name, hidden: Boolean(words) });
    const last = this.levels ? this.levels.length - 1 : STEPS;
    this.range = created("input", {
      type: "range",
      max: `${last}`,
      ariaLabel: name,
      hidden: Boolean(words) && !isTime,
    });
    this.range.disabled = low === high || last === 0;
    const play = created("button", { textContent: "Play", hidden: !isTime });
    this.node = created("div", { className: "slider" });
    this.node.append(created("span", { textContent: name }), play, this.menu, this.box, this.range);
    fillMenu(this.menu, words ?? []);

    const take = (/** @type {number} */ value) => {
      this.set(value);
      changed(this);
    };
    const at = (/** @type {number} */ step) => {
      if (this.levels) return this.levels[step];
      if (step === 0 || step === STEPS) return step ? high : low;
      const value = isLog ? low * (high / low) ** (step / STEPS) : low + ((high - low) * step) / STEPS;
      // No more digits than tell one step from the next.
      const spacing = (isLog ? value * Math.log(high / low) : high - low) / STEPS;
      const unit = 10 ** Math.floor(Math.log10(spacing / 2));
      return Number((Math.round(value / unit) * unit).toPrecision(14));
    };
    this.range.oninput = () => take(at(this.range.valueAsNumber));
    this.box.onchange = () => take(this.box.valueAsNumber);
    this.menu.onchange = () => take(this.menu.selectedIndex);
    let timer = 0;
    play.onclick = () => {
      clearInterval(timer);
      const advance = () => take(at((this.range.valueAsNumber + 1) % (last + 1)));
      timer = timer ? 0 : setInterval(advance, Math.min(Math.max(5000 / last, 30), 250));
      play.textContent = timer ? "Pause" : "Play";
    };
    this.set(isTime || words ? low : at(Math.floor(last / 2)));
  }

  /** Takes any number, or the nearest of the levels. @param {number} value */
  set(value) {
    const wanted = Number.isFinite(value) ? value : this.value;
    const level = argmin((this.levels ?? []).map((own) => Math.abs(own - wanted)));
    this.value = this.levels ? this.levels[level] : wanted;
    this.range.valueAsNumber = this.levels
      ? level
      : Math.min(Math.max(this.share(wanted) || 0, 0), 1) * STEPS;
    this.range.ariaValueText = this.text;
    this.box.value = `${Number(this.value.toPrecision(8))}`;
    this.menu.selectedIndex = level;
  }

  /** Where a value lies along the slider. A category's words lie a whole length apart. @param {number} value */
  share(value) {
    return this.slider.words ? value : shareOf(axisOf(this.slider), value);
  }

  get text() {
    return this.slider.words?.[this.value] ?? `${this.value}`;
  }

  set text(text) {
    const word = this.slider.words?.indexOf(text);
    this.set(word === undefined ? Number.parseFloat(text) : word < 0 ? Number.NaN : word);
  }
}

/** @param {string} name @param {(string | number)[][]} rows */
export function saveCsv(name, rows) {
  const cell = (/** @type {string | number} */ value) => {
    if (typeof value === "number") return Number.isNaN(value) ? "" : `${Number(value.toPrecision(12))}`;
    // A spreadsheet would run a name that starts like a formula.
    return `"${/^['\s]*[-=+@]/.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
  };
  const file = new Blob(
    rows.map((row) => `${row.map(cell).join(",")}\n`),
    { type: "text/csv" },
  );
  const href = URL.createObjectURL(file);
  created("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
