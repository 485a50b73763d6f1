// A dropped file: sending it, saying how to read it, and showing what was read.

import { COLOURS, axis, draw, label, snapshot } from "./charts.js";
import { byId, onFieldChange, readFields, setFields } from "./dom.js";
import * as labels from "./labels.js";
import * as observations from "./observations.js";
import { upload } from "./server.js";

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "cross"];

const chart = byId("data-chart");
let key = null;
let sending = null;
let changed = () => {};

export const picture = () => snapshot(chart);
export const ready = () => key !== null;
export const fields = () => ({
  upload: key,
  ...readFields(byId("reading")),
  ...labels.fields(),
  ...observations.fields(),
});

/** `arriving` is told of each new file, and `failed` of one that could not be sent. */
export function listen({ onChange, arriving, failed }) {
  changed = onChange;
  observations.onChange(onChange);
  labels.onChange(onChange);
  onFieldChange(byId("reading"), onChange);
  const take = (file) => {
    if (!file) return;
    arriving();
    send(file, failed);
  };
  byId("file").onchange = ({ target }) => {
    take(target.files[0]);
    target.value = ""; // so that the same file can be chosen again, once it is mended
  };
  for (const kind of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", kind === "dragover");
      if (kind === "drop") take(event.dataTransfer.files[0]);
    });
  }
}

async function send(file, failed) {
  sending?.abort();
  const { signal } = (sending = new AbortController());
  key = null;
  byId("loaded").hidden = byId("fit-tools").hidden = chart.hidden = true;
  byId("file-name").textContent = `Reading ${file.name}…`;
  try {
    key = await upload(file, { signal });
  } catch (error) {
    if (signal.aborted) return;
    byId("file-name").textContent = "Drop a data file here";
    return failed(`${file.name}: ${error.message}`);
  }
  byId("file-name").textContent = file.name;
  setFields(byId("reading"));
  byId("reading").open = false;
  labels.reset();
  observations.reset();
  changed();
}

export function show({ result }) {
  byId("loaded").hidden = byId("fit-tools").hidden = false;
  byId("header").replaceChildren(...result.header.map((name) => new Option(name, name)));
  byId("understood").textContent = result.understood ?? "";
  chart.hidden = Boolean(result.problem);
  if (labels.offer(result.labels)) return changed();
  if (result.problem && !result.labels.length) byId("reading").open = true;
  if (result.columns && observations.offer("column", result.columns)) return changed();
  if (result.problem) return;
  const traces = result.values.map(([name, y], index) => ({
    x: result.time,
    y,
    name: label(name),
    mode: "markers",
    marker: {
      color: COLOURS[index % COLOURS.length],
      symbol: SYMBOLS[index % SYMBOLS.length],
      size: y.length > 200 ? 4 : 7,
    },
  }));
  const title = result.values.length === 1 ? result.values[0][0] : "value";
  draw(chart, traces, {
    xaxis: axis(result.time_name, { type: result.dated ? "date" : "linear" }),
    yaxis: axis(title),
  });
}
