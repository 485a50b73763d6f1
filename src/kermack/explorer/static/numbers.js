// R0, the peak and the final size.

import { byId, element } from "./dom.js";
import { plainNumber, readable } from "./format.js";

const ABOUT = {
  R0: ({ R0, doubts }) =>
    doubts.length
      ? `cases from each case${doubts.map((doubt) => `. Warning: ${doubt}`).join("")}`
      : `cases from each case at first: ${R0 > 1 + 1e-9 ? "an outbreak can grow" : "too few to start an outbreak"}`,
  peak: ({ infected, peak_time, peak_date, end, unit, space, random }) =>
    `${space ? "mean of " : ""}${infected.replaceAll(", ", " + ")} ${peak_date ? `on ${peak_date}` : `at t = ${readable(peak_time)} ${unit}`}` +
    (random ? " in this random run" : "") +
    (peak_time === end ? ", where the run ends" : ""),
  final_size: ({ cases, final_size, first_cases, population, end, space, random }) =>
    `${space ? "mean of " : ""}${cases} by t\u00a0=\u00a0${readable(end)}${random ? " in this random run" : ""}` +
    `, without the first cases${shares(final_size, first_cases, population)}`,
};

/** Textbooks count the first cases, so their share is given too where it differs. */
function shares(size, first, population) {
  if (!population || size + first > population * (1 + 1e-6)) return "";
  const [without, all] = [size, size + first].map((count) => plainNumber((100 * count) / population, 3));
  return `: ${without}% of the population` + (all === without ? "" : `, or ${all}% with them`);
}

let latest = null;
let pinned = null;
let awaited = false; // the pinned run's numbers have still to arrive

export function show({ result, error }) {
  latest = result ?? (error ? { undefined: { R0: error, peak: error, final_size: error } } : null);
  if (awaited) [pinned, awaited] = [latest, false];
  redraw();
}

export function pin(on) {
  pinned = on ? latest : null;
  awaited = on && byId("numbers").getAttribute("aria-busy") === "true";
  redraw();
}

function redraw() {
  for (const [key, about] of Object.entries(ABOUT)) {
    const [, value, note] = byId(`number-${key}`).children;
    const number = latest?.[key] ?? null;
    const before = pinned?.[key] ?? null;
    value.replaceChildren(
      readable(number),
      ...(before === null ? [] : [" ", element("span", {}, `pinned ${readable(before)}`)]),
    );
    const reason = latest?.undefined[key]?.replace(/ \(.*--.*\)$/, "");
    note.textContent = number === null ? (reason ? `not given: ${reason}` : "") : about(latest);
  }
}
