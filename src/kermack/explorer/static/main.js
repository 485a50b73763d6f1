// Joins the parts: a change asks for a run, and the run's reply asks for whatever else is in view.

import { Channel } from "./channel.js";
import * as curves from "./curves.js";
import * as data from "./data.js";
import { byId, onFieldChange, readFields, setFields, setNote } from "./dom.js";
import * as editor from "./editor.js";
import * as fit from "./fit.js";
import * as flows from "./flows.js";
import { plainNumber } from "./format.js";
import * as library from "./library.js";
import * as link from "./link.js";
import * as map from "./map.js";
import * as messages from "./messages.js";
import * as numbers from "./numbers.js";
import * as observations from "./observations.js";
import * as plane from "./plane.js";
import { example, forecast, scenarios } from "./projections.js";
import { ask } from "./server.js";
import * as sharing from "./sharing.js";
import * as sliders from "./sliders.js";
import * as tabs from "./tabs.js";

const TYPING_PAUSE = 250;
const VIEWS = { curves, map, plane, flows, data, fit, forecast, scenarios };

const settings = byId("settings");
const setting = (name) => settings.querySelector(`[name=${name}]`);
const outcomes = {}; // the last of each view
let model = null; // the last text without mistakes: {name, linked, text, file, edited}
let restored = {}; // what an address holds, until its model has been checked
let file = "model.epi";
let typing;

const channels = {
  model: new Channel("model", byId("editing"), checked),
  curves: new Channel("curves", byId("curves"), solved),
  numbers: new Channel("numbers", byId("numbers"), numbers.show),
  map: new Channel("map", byId("map"), (outcome) => deliver("map", outcome)),
  plane: new Channel("plane", byId("plane"), (outcome) => deliver("plane", outcome)),
  flows: new Channel("flows", byId("flows"), (outcome) => deliver("flows", outcome)),
  forecast: new Channel("forecast", byId("forecast"), (outcome) => deliver("forecast", outcome)),
  scenarios: new Channel("scenarios", byId("scenarios"), (outcome) => deliver("scenarios", outcome)),
};
const reading = new Channel("data", byId("data"), (outcome) => deliver("data", outcome));

const atFit = () => Boolean(fit.current()) && sliders.standAt(fit.current().params);

/** The model, its sliders and its settings: all that a new fit starts from. */
const stated = () => ({
  name: model?.name,
  linked: model?.linked,
  text: model?.text,
  params: sliders.params(),
  ...readFields(settings),
});
const dataForm = () => ({ ...stated(), ...data.fields() });

/** Every other view also rests on the fit, if there is one, and shares its date for t = 0. */
const form = (view) => ({
  ...stated(),
  origin: setting("origin").value || fit.current()?.origin,
  fit: fit.current()?.fit,
  at_fit: atFit(),
  ...view?.fields?.(),
});

function opened(state = {}) {
  for (const channel of Object.values(channels)) channel.cancel();
  model = null;
  restored = state;
  sliders.build([], []);
  setFields(settings, state.fields);
  setNote(byId("link-problem"), state.error ?? "");
  dropFit();
  check();
}

function openAddress() {
  const state = link.read();
  const found = library.restore(state);
  opened(found ? state : { error: `This link names a model that is not here: ${state.model}.` });
}

/** What a link restores. */
function shared() {
  if (!model) return null;
  const { params, origin } = form();
  const tab = ["curves", "data", "forecast"].includes(tabs.active) ? null : tabs.active;
  const fields = { ...readFields(settings), origin, ...(outcomes.scenarios && scenarios.fields()) };
  return { ...library.shared(), params, fields, tab };
}

function check() {
  channels.model.send({ ...library.identity(), text: editor.text() });
}

function checked({ form: { name, linked, text }, result, error }) {
  if (text !== editor.text()) return;
  const wrong = Boolean(error || result.problems.length);
  editor.mark(error ? [{ line: 1, column: 1, length: 0, message: error }] : result.problems);
  byId("outdated").hidden = !wrong;
  byId("results").classList.toggle("outdated", wrong);
  file = result?.file ?? file;
  if (wrong) return;
  const afresh = model === null;
  model = { name, linked, text, file, edited: result.edited };
  document.title = `${result.title || name} – Kermack`;
  for (const channel of Object.values(channels)) channel.cancel();
  sliders.build(result.sliders, result.without);
  plane.offer(result.states, afresh);
  observations.offer("measures", result.observables);
  observations.state(result.fitting.observed);
  fit.offer(result.sliders, result.fitting, afresh);
  tabs.offer("map", result.space);
  if (afresh) {
    sliders.moveTo(restored.params ?? {});
    setFields(byId("scenarios"), { scenario: example(result.sliders), ...restored.fields });
    if (tabs.has(restored.tab)) tabs.select(restored.tab);
    else if (result.fit) tabs.select("data");
  }
  reread();
  if (result.fit && !data.ready()) fit.send({ fit: result.fit });
  solve();
}

function solve() {
  if (model) channels.curves.send(form());
  showBasis();
  link.keep(shared);
}

/** Says whether the numbers and the scenarios are those of the fit. */
function showBasis() {
  const agree = atFit();
  byId("basis").hidden = !fit.current();
  byId("adopt").hidden = agree;
  byId("basis").firstChild.textContent = agree
    ? "These numbers and the sliders are at the fit’s estimates."
    : "These numbers are the sliders’, which have left the fit.";
  byId("baseline").textContent = agree
    ? "The baseline is the fit, with its uncertainty."
    : "The baseline is the model at its sliders.";
  setting("origin").placeholder = fit.current()?.origin ?? "year-month-day";
}

function solved(outcome) {
  deliver("curves", outcome);
  if (outcome.result) {
    sliders.follow(outcome.result.parameters);
    setting("until").placeholder = plainNumber(outcome.result.end);
    channels.numbers.send(outcome.form);
  } else {
    channels.numbers.cancel();
    numbers.show({});
  }
  if (tabs.active !== "curves") refresh();
}

/** Asks again for the view that is open. */
function refresh() {
  if (model) channels[tabs.active]?.send(form(VIEWS[tabs.active]));
}

function dropFit() {
  fit.discard();
  forgetFitted();
}

/** Whatever rested on the last fit. */
function forgetFitted() {
  for (const name of ["forecast", "scenarios"]) {
    channels[name].cancel();
    VIEWS[name].clear();
    delete outcomes[name];
  }
  delete outcomes.fit;
}

function reread() {
  dropFit();
  if (data.ready()) reading.send(dataForm());
}

/** The other views lose a fit's origin with the fit. */
function dataChanged() {
  const fitted = fit.current();
  reread();
  if (fitted) solve();
}

/** The sliders go to a new fit's estimates. For a saved one, those that an address has set stay. */
function fitted(outcome) {
  const restoring = outcome.form.fit && Object.keys(sliders.params()).length;
  forgetFitted();
  deliver("fit", outcome);
  if (outcome.result && !restoring) adopt();
  else solve();
  fit.bringIntoView();
}

function adopt() {
  const { params, solver } = fit.current();
  for (const [name, value] of Object.entries(solver)) setting(name).value = value;
  sliders.moveTo(params);
  solve();
}

function deliver(name, outcome) {
  outcomes[name] = outcome;
  const panel = byId(name === "fit" ? "data" : name);
  panel.classList.toggle("failed", Boolean(outcome.error));
  if (outcome.result && (!panel.hidden || panel.id === "data")) VIEWS[name].show(outcome);
  describe();
}

/** The open view's error, warnings, command and downloads. */
function describe() {
  const name = tabs.active === "data" && outcomes.fit ? "fit" : tabs.active;
  const { form, result, error = result?.problem } = outcomes[name] ?? {};
  const key = fit.current()?.fit;
  messages.show(error, result?.warnings, name);
  if (error || !result) return sharing.show(null, key);
  const command =
    result.command + (name === "curves" && byId("log").checked ? " --log --plot curves.png" : "");
  const onFit = name === "forecast" || (name === "scenarios" && form.at_fit);
  const view = { name, form, command, picture: VIEWS[name].picture, note: commandNote(name, form, onFit) };
  if (name === "fit") view.form = { fit: key };
  if (name === "fit" || onFit) view.report = wholeReport();
  sharing.show(view, key);
}

function commandNote(name, form, onFit) {
  if (onFit) return outcomes.fit?.form.fit ? "" : "First download the saved fit.";
  if (name === "fit" && form.fit) return "";
  const notes = [
    model?.edited &&
      name !== "data" &&
      `First download the model, as ${model.file}, beside any files that it reads.`,
    tabs.active === "data" && "It looks for the data file in the working folder.",
  ];
  return notes.filter(Boolean).join(" ");
}

/** A fit's report also has the forecast and the scenarios that have been made from it. */
function wholeReport() {
  const parts = ["forecast", "scenarios"].filter(
    (name) => outcomes[name]?.result && (name === "forecast" || outcomes[name].form.at_fit),
  );
  return Object.assign({}, ...parts.map((name) => outcomes[name].form), { parts });
}

function arriving() {
  reading.cancel();
  dropFit();
  delete outcomes.data;
  tabs.select("data");
  solve();
}

editor.onEdit(() => {
  clearTimeout(typing);
  typing = setTimeout(check, TYPING_PAUSE);
});
sliders.onMove(solve);
onFieldChange(settings, ({ target }) => {
  if (target.name === "origin") reread();
  solve();
});
tabs.onChange(() => {
  describe();
  refresh();
  link.keep(shared);
});
map.onChange(refresh);
plane.onChange(refresh);
forecast.onChange(refresh);
scenarios.onChange(() => {
  refresh();
  link.keep(shared);
});
byId("compare").onclick = refresh;
byId("adopt").onclick = adopt;
data.listen({ onChange: dataChanged, arriving, failed: (error) => deliver("data", { error }) });
fit.listen({ form: dataForm, deliver: fitted });
sharing.onFailure((error) => messages.show(error));
byId("log").addEventListener("change", describe);
byId("save-model").onclick = () => {
  sharing.save(file, editor.text());
  library.markSaved();
};
byId("copy-link").onclick = ({ target }) => {
  if (!model) return;
  const address = link.address(shared());
  if (address) sharing.copy(target, address).catch((error) => messages.show(error.message));
  else messages.show(link.TOO_LONG);
};

try {
  const { models, chosen, methods } = await ask("start", {});
  setting("method").append(...methods.map((method) => new Option(method)));
  library.fill(models, chosen, opened);
  openAddress();
  addEventListener("hashchange", openAddress);
} catch (error) {
  messages.show(error.message);
}
