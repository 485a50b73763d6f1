// A slider and a box for each parameter. What the user has moved goes to the model as --set would.

import { byId, element, setNote } from "./dom.js";
import { plainNumber } from "./format.js";

const DAY = 86_400_000;
const LISTED = 8;
const OPEN_UP_TO = 4; // elements of a stratified parameter that are shown without being asked for

// For each scale: a value's position on the track, the text for a position, and the track's [min, max, step].
const SCALES = {
  linear: {
    position: Number,
    text: (position, { low, high }) => plainNumber(Math.min(high, Math.max(low, position)), 12),
    track: ({ low, high, step }) => [
      Math.floor(low / step + 1e-9) * step,
      Math.ceil(high / step - 1e-9) * step,
      step,
    ],
  },
  log: {
    position: (value) => Math.log10(Math.max(value, 1e-300)),
    text: (position, { low, high }) => plainNumber(Math.min(high, Math.max(low, 10 ** position)), 3),
    track: ({ low, high }) => [
      Math.floor(50 * Math.log10(low)) / 50,
      Math.ceil(50 * Math.log10(high)) / 50,
      0.02,
    ],
  },
  date: {
    position: (value) => (/^\d{4}-/.test(value) ? Date.parse(value) / DAY : NaN),
    text: (position) => new Date(position * DAY).toISOString().slice(0, 10),
    track: ({ low, high }) => [low, high, 1],
  },
};

let rows = new Map();
let moved = new Map();
let changed = () => {};

export const params = () => Object.fromEntries(moved);

export function onMove(listener) {
  changed = listener;
  byId("reset").onclick = () => {
    moveTo({});
    changed();
  };
}

/** Every other slider goes back to the model's value. A fit may also set what has no slider. */
export function moveTo(texts) {
  moved = new Map(Object.entries(texts));
  for (const [name, row] of rows) show(row, moved.get(name) ?? row.about.value);
  showOthers();
}

export const standAt = (texts) =>
  moved.size === Object.keys(texts).length && [...moved].every(([name, text]) => texts[name] === text);

function showOthers() {
  const others = [...moved].filter(([name]) => !rows.has(name)).map((pair) => pair.join(" = "));
  const more = others.length > LISTED ? ` and ${others.length - LISTED} more` : "";
  setNote(byId("also-set"), others.length ? `Also set: ${others.slice(0, LISTED).join(", ")}${more}.` : "");
}

/** A slider stays where it was put, unless the text now gives its parameter another value. */
export function build(sliders, without) {
  const kept = sliders.filter(({ name, value }) => moved.has(name) && rows.get(name)?.about.value === value);
  moved = new Map(kept.map(({ name }) => [name, moved.get(name)]));
  rows = new Map(sliders.map((about, index) => [about.name, rowOf(about, `slider-${index}`)]));
  const groups = new Map();
  for (const row of rows.values()) {
    show(row, moved.get(row.about.name) ?? row.about.value);
    groups.set(row.about.group, [...(groups.get(row.about.group) ?? []), row]);
  }
  const scalars = (groups.get(null) ?? []).map((row) => row.node);
  groups.delete(null);
  byId("sliders").replaceChildren(...scalars, ...[...groups].map(groupOf));
  showOthers();
  const none = sliders.length ? "" : "Each 'param' line of the model gets a slider here.";
  setNote(
    byId("without"),
    without.length ? `No slider, for too many values or an infinite one: ${without.join(", ")}.` : none,
  );
}

/** Parameters that depend on a moved one follow it, and a slider follows the expression in its box. */
export function follow(values) {
  for (const [name, row] of rows) {
    const value = Object.hasOwn(values, name) ? values[name] : null;
    if (value === null) continue;
    if (!moved.has(name) && document.activeElement !== row.box) show(row, value);
    else if (Number.isNaN(SCALES[row.about.scale].position(moved.get(name)))) place(row, value);
  }
}

function put(row, text) {
  if (text) moved.set(row.about.name, text);
  else moved.delete(row.about.name);
  show(row, text || row.about.value);
}

function show(row, value) {
  row.box.value = typeof value === "number" ? plainNumber(value) : value;
  place(row, value);
  row.track.setAttribute("aria-valuetext", row.box.value);
  row.node.classList.toggle("moved", moved.has(row.about.name));
}

/** A track without bounds grows to hold its value, as an estimate may lie far from the model's. */
function place({ about, track }, value) {
  const position = SCALES[about.scale].position(value);
  if (!Number.isFinite(position)) return;
  if (about.scale === "linear" && !about.bounded && (position < about.low || position > about.high)) {
    about.low = Math.min(about.low, 2 * position);
    about.high = Math.max(about.high, 2 * position);
    Object.assign(track, ends(about));
  }
  track.value = position;
}

function ends(about) {
  const [min, max, step] = SCALES[about.scale].track(about).map((number) => Number(number.toPrecision(12)));
  return { min, max, step };
}

function rowOf(about, id) {
  const scale = SCALES[about.scale];
  const track = element("input", { type: "range", id, ...ends(about) });
  const box = element("input", { type: "text", spellcheck: false });
  box.setAttribute("aria-label", `Value of ${about.name}`);
  const label = element(
    "label",
    { htmlFor: id, title: about.description },
    about.name,
    " ",
    meaning(about.group ? "" : about.description),
  );
  const row = { about, track, box, node: element("div", { className: "slider" }, label, track, box) };
  const set = (text) => {
    put(row, text);
    changed();
  };
  track.oninput = () => set(scale.text(track.valueAsNumber, about));
  box.onchange = () => set(box.value.trim());
  return row;
}

function groupOf([name, members]) {
  const summary = element("summary", {}, `${name} `, meaning(members[0].about.description));
  const open = members.length <= OPEN_UP_TO || members.some((row) => moved.has(row.about.name));
  return element("details", { open }, summary, ...members.map((row) => row.node));
}

const meaning = (description) => element("span", { className: "quiet" }, description);
