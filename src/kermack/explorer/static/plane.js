// The phase plane, where a click starts a trajectory.

import { COLOURS, axis, draw, label, snapshot } from "./charts.js";
import { byId, fillMenu } from "./dom.js";
import { plainNumber } from "./format.js";

const MAX_POINTS = 20;
const ARROW_PIXELS = 11;
const KINDS = {
  true: ["stable equilibrium", "#000"],
  false: ["unstable equilibrium", "#fff"],
  null: ["neutral equilibrium", "#aaa"],
};

const chart = byId("plane-chart");
const menus = [byId("plane-x"), byId("plane-y")];
let points = [];
let latest = null;
let changed = () => {};

export const picture = () => snapshot(chart);
export const fields = () => ({ x: menus[0].value, y: menus[1].value, points });

export function onChange(listener) {
  changed = listener;
}

export function offer(states, afresh) {
  if (!afresh && menus.every((menu) => states.includes(menu.value))) {
    for (const menu of menus) fillMenu(menu, states, menu.value);
    return;
  }
  const infectious = states.find((name, index) => index > 0 && ["I", "sum(I)"].includes(name));
  fillMenu(menus[0], states, states[0]);
  fillMenu(menus[1], states, infectious ?? states[1] ?? states[0]);
  points = [];
}

export function show({ result }) {
  latest = result;
  const [x, y] = result.axes;
  const traces = [
    ...directions(result),
    ...nullclines(result),
    ...result.trajectories.flatMap(trajectory),
    ...equilibria(result),
  ];
  draw(chart, traces, {
    xaxis: axis(x, { range: [...result.ranges[0]], fixedrange: true, showgrid: !result.arrows }),
    yaxis: axis(y, { range: [...result.ranges[1]], fixedrange: true, showgrid: !result.arrows }),
    hovermode: "closest",
    hoverdistance: 4,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
  });
  chart.classList.toggle("clickable", !result.no_starts);
  byId("plane-hint").textContent = result.no_starts ?? "Click anywhere to start a trajectory.";
  byId("plane-form").hidden = Boolean(result.no_starts);
  byId("start-x-name").textContent = x;
  byId("start-y-name").textContent = y;
}

function trajectory([x, y], index) {
  const color = index ? COLOURS[2] : COLOURS[0];
  const name = index ? "from your starts" : "from the model’s start";
  return [
    {
      x,
      y,
      name,
      legendgroup: name,
      showlegend: index < 2,
      mode: "lines",
      line: { color, width: 2.5, simplify: false },
    },
    {
      x: [x[0]],
      y: [y[0]],
      name,
      legendgroup: name,
      showlegend: false,
      mode: "markers",
      marker: { color, size: 8 },
    },
  ];
}

function directions({ arrows, ranges }) {
  if (!arrows) return [];
  const [x, y, dx, dy] = arrows;
  // Each arrow points away from an unseen point just behind it, so it stays true when the graph is resized.
  const [width, height] = ranges.map(([low, high]) => high - low);
  const sizes = x.map((_, at) => 100 * Math.hypot(dx[at] / width, dy[at] / height));
  const moving = [...sizes.keys()].filter((at) => sizes[at] > 0);
  const pairs = (place, rate) => moving.flatMap((at) => [place[at] - rate[at] / sizes[at], place[at]]);
  const size = moving.flatMap(() => [0, ARROW_PIXELS]);
  const marker = { symbol: "arrow", angleref: "previous", size, color: "#c3ccd5", opacity: 1 };
  return [
    { x: pairs(x, dx), y: pairs(y, dy), mode: "markers", marker, hoverinfo: "skip", showlegend: false },
  ];
}

function nullclines({ nullclines, axes }) {
  const lines = [
    { color: COLOURS[1], dash: "dash" },
    { color: COLOURS[4], dash: "dashdot" },
  ];
  return nullclines
    .map(([x, y], index) => ({
      x,
      y,
      name: `${label(axes[index])}′ = 0`,
      mode: "lines",
      line: lines[index],
      hoverinfo: "skip",
    }))
    .filter((trace) => trace.x.length);
}

function equilibria({ equilibria }) {
  return equilibria.map(({ at: [x, y], stable, dimension }, index) => {
    const [kind, color] = KINDS[stable];
    const name = dimension ? "one of a set of equilibria" : kind;
    const first =
      equilibria.findIndex((other) => other.stable === stable && other.dimension === dimension) === index;
    return {
      x: [x],
      y: [y],
      name,
      showlegend: first,
      mode: "markers",
      marker: { size: 11, color, line: { color: "#000", width: 1.5 } },
    };
  });
}

function setPoints(chosen) {
  points = chosen;
  changed();
}

const start = (x, y) => setPoints([...points, { x, y }].slice(-MAX_POINTS));

// Plotly reports clicks on points only, and this wants any place in the graph.
chart.addEventListener("pointerdown", (event) => {
  const area = chart.querySelector(".nsewdrag");
  if (event.target !== area || event.button || latest.no_starts) return;
  const box = area.getBoundingClientRect();
  const shares = [(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height];
  const values = latest.ranges.map(([low, high], index) => low + shares[index] * (high - low));
  start(...values.map((value) => plainNumber(latest.signed ? value : Math.max(value, 0), 4)));
});
byId("plane-form").onsubmit = (event) => {
  event.preventDefault();
  start(byId("start-x").value, byId("start-y").value);
};
byId("plane-clear").onclick = () => setPoints([]);
for (const menu of menus) menu.onchange = () => setPoints([]);
