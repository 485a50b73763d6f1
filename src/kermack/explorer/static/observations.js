// The rows that pair a column of the data with what it measures in the model. The model's own
// `observe` lines need none.

import { byId, element, setNote } from "./dom.js";

const OTHER = "\n"; // stands for "an expression", and can be no choice's own value
const BEST = "whichever fits best";

let rows = [];
let choices = { column: [], measures: [] };
let stated = []; // the model's `observe` lines
let changed = () => {};

export const fields = () => ({
  observe: rows.map(({ column, measures }) => ({ column: column.value, measures: measures.value })),
});

export function onChange(listener) {
  changed = listener;
}

export function reset() {
  choices.column = [];
  restart();
}

export function state(lines) {
  const alike = Boolean(lines.length) === Boolean(stated.length);
  stated = lines;
  setNote(byId("stated"), lines.join("\n"));
  if (!alike) restart();
}

function restart() {
  for (const row of rows) row.node.remove();
  rows = [];
  if (!stated.length) add();
  showRowOptions();
}

function showRowOptions() {
  byId("noise").hidden = byId("measures-hint").hidden = !rows.length;
}

/** What a fit found for the rows that were left to it, in their order; [] once there is no fit. */
export function showChosen(chosen) {
  const open = rows.filter(({ measures }) => !measures.value);
  for (const { measures } of rows) measures.menu.options[0].text = BEST;
  for (const [index, found] of chosen.entries()) open[index].measures.menu.options[0].text = `${BEST}: ${found}`;
}

/** Says whether any row had to take another value, since its own is no longer on offer. */
export function offer(side, values) {
  choices[side] = values;
  return rows.map((row) => row[side].offer(values)).includes(true);
}

/** A menu, whose last entry opens a box for an expression. Its first may be `open`, which has no value. */
class Choice {
  constructor(name, example, values, open) {
    this.open = open;
    this.menu = element("select");
    this.box = element("input", {
      type: "text",
      placeholder: example,
      hidden: true,
      onchange: () => changed(),
    });
    this.box.setAttribute("aria-label", `${name}, as an expression`);
    this.nodes = [element("label", { className: "inline" }, name, this.menu), this.box];
    this.menu.onchange = () => {
      this.box.hidden = this.menu.value !== OTHER;
      if (this.box.hidden || this.value) changed();
    };
    this.offer(values);
  }

  get value() {
    return this.menu.value === OTHER ? this.box.value : this.menu.value;
  }

  offer(values) {
    const before = this.menu.value;
    if (JSON.stringify(values) === JSON.stringify(this.values)) return false;
    this.values = values;
    const options = values.map((value) => new Option(value, value));
    if (this.open || !values.length) options.unshift(new Option(this.open, ""));
    this.menu.replaceChildren(...options, new Option("an expression…", OTHER));
    if (before === OTHER || values.includes(before)) this.menu.value = before;
    return this.menu.value !== before;
  }
}

function add() {
  const column = new Choice("Column", "diff(confirmed)", choices.column);
  const measures = new Choice("measures", "0.5 * new(infection)", choices.measures, BEST);
  const row = {
    column,
    measures,
    node: element("div", { className: "tools" }, ...column.nodes, ...measures.nodes),
  };
  const unused = choices.column.find((name) => rows.every((other) => other.column.value !== name));
  if (unused) column.menu.value = unused;
  if (rows.length || stated.length) row.node.append(element("button", { onclick: () => remove(row) }, "Remove"));
  rows.push(row);
  byId("observed").append(row.node);
  showRowOptions();
  return row;
}

function remove(row) {
  rows = rows.filter((other) => other !== row);
  row.node.remove();
  showRowOptions();
  byId("observe-more").focus();
  changed();
}

byId("observe-more").onclick = () => {
  add().column.menu.focus();
  changed();
};
