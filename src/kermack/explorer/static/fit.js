// Fitting: what to estimate, the progress, and the result.

import { Channel } from "./channel.js";
import { byId, element, readFields, setNote, showSections } from "./dom.js";
import * as observations from "./observations.js";

const USUALLY_FREE = 2;

const boxes = byId("free").querySelector("div");
const setup = byId("setup");
const status = byId("fit-status");
let channel;
let latest = null;

export const picture = () => byId("fit-picture").src;

/** The fit that the page shows, or null. */
export const current = () => latest;

/** `form` gives the model and the data, and `deliver` gets each outcome. */
export function listen({ form, deliver }) {
  const finished = (outcome) => {
    running(false, "");
    if (outcome.error) discard();
    deliver(outcome);
  };
  channel = new Channel("fit", byId("fitting"), finished, showProgress);
  byId("fit").onclick = () => send({ ...form(), ...readFields(byId("fitting")), free: free() });
  byId("cancel").onclick = () => {
    channel.cancel();
    running(false, "Cancelled.");
  };
}

/** Asks for a new fit, or with {fit: key} for a saved one. */
export function send(form) {
  channel.cancel();
  running(true, "Starting…");
  channel.send(form);
}

const free = () => [...boxes.querySelectorAll(":checked")].map((box) => box.value);
const control = (name) => byId("fitting").querySelector(`[name=${name}]`);

/** `usual` is what the model suggests: {free, map, filter}, and whether it has `priors` and `chance`. */
export function offer(sliders, usual, afresh) {
  const chosen = afresh ? usuallyFree(sliders, usual.free) : free();
  const box = (value) => element("input", { type: "checkbox", value, checked: chosen.includes(value) });
  boxes.replaceChildren(
    ...sliders.map(({ name }) => element("label", { className: "inline" }, box(name), name)),
  );
  byId("priors").hidden = !usual.priors;
  byId("chance").hidden = !usual.chance;
  if (afresh || !usual.priors) control("map").checked = Boolean(usual.map);
  if (afresh || !usual.chance) control("filter").value = usual.filter ?? "";
}

function usuallyFree(sliders, named) {
  const likely = named
    ? sliders.filter(({ name, group }) => named.includes(group ?? name))
    : sliders
        .filter(({ group, usually_known }) => !group && !usually_known)
        .sort((one, other) => other.bounded - one.bounded)
        .slice(0, USUALLY_FREE);
  return likely.map(({ name }) => name);
}

export function show({ form, result }) {
  latest = result;
  byId("fit-picture").src = result.picture;
  showSections(byId("fit-text"), result.sections);
  showSections(byId("fit-more"), result.more);
  observations.showChosen(result.chosen);
  const file = form.fit ? result.file : byId("file-name").textContent;
  setNote(setup.firstElementChild, `${file}: ${result.statements.join("; ")}`);
  byId("fitted").hidden = false;
  status.textContent = "Done.";
}

/** Folds the options away if the estimates, the warnings and the figure need their room. */
export async function bringIntoView() {
  const image = byId("fit-picture");
  await image.decode().catch(() => {});
  if (!latest || byId("data").hidden) return;
  const top = byId("results").getBoundingClientRect().top;
  const first = byId("fit-text").firstElementChild;
  const bottom = Math.max(...[first, image].map((part) => part.getBoundingClientRect().bottom));
  if (bottom + scrollY > innerHeight) setup.open = false;
  if (top < 0) scrollTo(0, 0);
}

/** A fit to other data, or of another model, is no longer what the page describes. */
export function discard() {
  const busy = !byId("cancel").hidden;
  channel.cancel();
  running(false, busy ? "Stopped, since the model or the data changed." : "");
  latest = null;
  observations.showChosen([]);
  byId("fitted").hidden = setup.firstElementChild.hidden = setup.open = true;
}

function running(on, message) {
  const [shown, hidden] = on ? ["cancel", "fit"] : ["fit", "cancel"];
  const focused = document.activeElement === byId(hidden);
  byId(shown).hidden = false;
  if (focused) byId(shown).focus();
  byId(hidden).hidden = true;
  byId("progress").hidden = !on;
  byId("progress").removeAttribute("value");
  status.textContent = message;
}

function showProgress({ label, done, total, seconds }) {
  if (total) byId("progress").value = done / total;
  const count = label && !total ? `${label} ${Math.round(done).toLocaleString("en")}` : (label ?? "working");
  status.textContent = `${count}, ${Math.floor(seconds)} s`;
}
