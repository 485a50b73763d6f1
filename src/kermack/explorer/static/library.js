// The menu of models. Each keeps its edits while the page is open.

import { byId } from "./dom.js";
import * as editor from "./editor.js";

const LINKED = "\nlinked"; // can be no file's name

const menu = byId("models");
const models = new Map();
let open = null;
let first;

/** What tells the server which model this is. One that came in a link may read no file. */
export const identity = () => (open.name === LINKED ? { name: "shared", linked: true } : { name: open.name });

export function fill(rows, chosen, onOpen) {
  for (const row of rows) add(row, row.title ? `${row.title} (${row.name})` : row.name);
  first = chosen;
  menu.onchange = () => {
    choose(menu.value);
    onOpen();
  };
  editor.onEdit(() => (open.text = editor.text()));
}

function add(row, label) {
  if (!models.has(row.name)) menu.add(new Option(label, row.name));
  models.set(row.name, { ...row, original: row.text, saved: row.text });
}

function choose(name) {
  menu.value = name;
  open = models.get(name);
  editor.setText(open.text);
}

/** For a link: a built-in model's name, or else the text. `own` lets a reload find its place in the menu. */
export function shared() {
  const edited = open.text !== open.original;
  const own = open.name === LINKED ? null : { name: open.name, edited };
  return own && !edited && !open.own ? { model: open.name, own } : { text: open.text, own };
}

/** Opens what an address holds. Says whether it could; if not, the first model is opened. A reload takes
 * the model as the server now has it. */
export function restore({ model, text, own }) {
  let name = model ?? first;
  if (models.has(own?.name)) {
    name = own.name;
  } else if (text) {
    name = [...models.values()].find((each) => each.text === text)?.name ?? LINKED;
    if (name === LINKED) add({ name, text }, "The model of the link");
  }
  choose(models.has(name) ? name : first);
  return models.has(name);
}

export function markSaved() {
  open.saved = open.text;
}

addEventListener("beforeunload", (event) => {
  if ([...models.values()].some((model) => model.text !== model.saved)) event.preventDefault();
});
