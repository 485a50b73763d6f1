// The outputs over time, and a pinned run behind them.

import { COLOURS, DASHES, axis, draw, label, snapshot } from "./charts.js";
import { byId, setNote, showSections } from "./dom.js";
import * as numbers from "./numbers.js";

const chart = byId("curves-chart");
const log = byId("log");
let latest = null;
let pinned = null;

export const picture = () => snapshot(chart);

export function show({ form, result }) {
  latest = { ...result, form };
  showSections(byId("curves-text"), result.sections);
  redraw();
}

function redraw() {
  if (!latest) return;
  const comparable = pinned && pinned.dated === latest.dated && (latest.dated || pinned.unit === latest.unit);
  const behind = comparable ? pinned.values : [];
  const style = styles([...latest.values, ...behind].map(([name]) => name));
  const line = (run, [name, y]) => ({
    x: run.t,
    y,
    mode: "lines",
    name: label(name),
    line: { ...style(name), width: 2.5, simplify: false },
  });
  const ghost = (curve) => ({
    ...line(pinned, curve),
    name: `${label(curve[0])}, pinned`,
    line: { color: style(curve[0]).color, width: 7, simplify: false },
    opacity: 0.25,
  });
  const title = latest.values.length === 1 ? latest.values[0][0] : "value";
  draw(chart, [...latest.values.map((curve) => line(latest, curve)), ...behind.map(ghost)], {
    xaxis: latest.dated ? axis("date", { type: "date" }) : axis(`time (${latest.unit})`, { type: "linear" }),
    yaxis: axis(title + latest.period + (latest.means ? " (mean over the grid)" : ""), {
      type: log.checked ? "log" : "linear",
      rangemode: "tozero",
    }),
    hovermode: latest.values.length + behind.length > 12 ? "closest" : "x unified",
    uirevision: JSON.stringify([
      latest.form.name,
      latest.dated,
      latest.end,
      log.checked,
      latest.values.map(([name]) => name),
    ]),
  });
  setNote(
    byId("pinned"),
    pinned ? `Pinned: ${about(pinned.form)}${comparable ? "" : " (not drawn: its time axis differs)"}` : "",
  );
}

/** A colour for each state, and a dash for each of its strata; one stratified output alone gets the colours. */
function styles(names) {
  const stem = (name) => name.match(/^[^[(]+(?=\[[^\]]*\]$)/)?.[0] ?? name;
  const distinct = [...new Set(names)];
  const stems = [...new Set(distinct.map(stem))];
  return (name) => {
    const stratum = distinct.filter((other) => stem(other) === stem(name)).indexOf(name);
    const [colour, dash] = stems.length === 1 ? [stratum, 0] : [stems.indexOf(stem(name)), stratum];
    return {
      color: COLOURS[colour % COLOURS.length],
      dash: DASHES[(dash + Math.floor(colour / COLOURS.length)) % DASHES.length],
    };
  };
}

function about({ name, params, method, step, seed }) {
  const settings = [...Object.entries(params), ...Object.entries({ method, step, seed })].filter(
    ([, value]) => value,
  );
  return [name, ...settings.map((pair) => pair.join(" = "))].join(", ");
}

function pin(run) {
  pinned = run;
  byId("unpin").hidden = !run;
  numbers.pin(Boolean(run));
  redraw();
}

byId("pin").onclick = () => pin(latest);
byId("unpin").onclick = () => {
  pin(null);
  byId("pin").focus();
};
log.onchange = redraw;
