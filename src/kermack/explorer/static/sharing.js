// The command that repeats the view, and its downloads.

import { byId, element, setNote } from "./dom.js";
import { ask } from "./server.js";

const REPORTED = ["curves", "map", "fit", "forecast", "scenarios"];
const PNG_SCALE = 2;

let shown = null;
let fitKey;
let failed = () => {};

export function onFailure(listener) {
  failed = listener;
}

/** `view` is {name, form, report, command, picture, note}, or null while there is nothing to repeat. `report`
 * is what its report needs besides. `fit` is the key of the page's fit, if it has one. */
export function show(view, fit) {
  [shown, fitKey] = [view, fit];
  byId("save-fit").disabled = !fit;
  byId("command").textContent = view?.command ?? "";
  setNote(byId("command-note"), view?.note ?? "");
  for (const id of ["save-table", "save-png", "save-svg", "copy"]) byId(id).disabled = !view;
  byId("save-report").disabled = !REPORTED.includes(view?.name);
}

export function save(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function saveFromServer(form) {
  const file = await ask("download", form);
  save(file.name, file.content);
}

async function saveFigure({ name, picture }, kind) {
  const src = await picture();
  if (!src) throw new Error("there is no figure to download");
  if (kind === "svg" && src.startsWith("data:image/svg")) return save(`${name}.svg`, content(src));
  const image = element("img", { src });
  await image.decode();
  const canvas = element("canvas", { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => save(`${name}.png`, blob));
}

function content(address) {
  const start = address.indexOf(",") + 1;
  const body = address.slice(start);
  if (!address.slice(0, start).endsWith("base64,")) return decodeURIComponent(body);
  return Uint8Array.from(atob(body), (byte) => byte.charCodeAt(0));
}

export async function copy(button, text) {
  await navigator.clipboard.writeText(text);
  button.dataset.label ??= button.textContent;
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = button.dataset.label), 1500);
}

const ACTIONS = {
  "save-table": ({ name, form }) => saveFromServer({ ...form, view: name }),
  "save-fit": () => saveFromServer({ fit: fitKey, save: true }),
  "save-report": ({ name, form, report }) => saveFromServer({ ...form, ...report, view: name, report: true }),
  "save-png": (view) => saveFigure(view, "png"),
  "save-svg": (view) => saveFigure(view, "svg"),
  copy: ({ command }) => copy(byId("copy"), command),
};
for (const [id, action] of Object.entries(ACTIONS)) {
  byId(id).onclick = () => action(shown).catch((error) => failed(error.message));
}
show(null);
