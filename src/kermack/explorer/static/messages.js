// Errors and warnings. Where one names an option that the page has, the name is a button that leads to it.

import { byId, element } from "./dom.js";

const FIELDS = { between: "first" };
let shown = "";

/** The warnings go where the view has a place for them, or else beneath it. */
export function show(error, warnings = [], view = "") {
  const place = byId(`${view}-notices`) ?? byId("notices");
  if (!place.contains(byId("warnings"))) place.append(byId("warnings"));
  const key = JSON.stringify([error, warnings]);
  if (key === shown) return; // or a screen reader would repeat it all through a drag
  shown = key;
  const problem = byId("problem");
  problem.hidden = !error;
  problem.classList.toggle("aligned", /\| +\^/.test(error ?? ""));
  problem.replaceChildren(...linked(error ?? ""));
  byId("warnings").hidden = !warnings.length;
  byId("warnings").replaceChildren(...warnings.map((warning) => element("li", {}, ...linked(warning))));
  // Where the file's labels are in lists, those settle the reader's question about --where.
  if (!error?.includes("--where") || !byId("labels").children.length) {
    for (const button of problem.querySelectorAll("button")) reveal(controlFor(button.textContent));
  }
}

function linked(message) {
  return message.split(/(--[a-z][a-z-]*)/).map((piece, index) => {
    const control = index % 2 && controlFor(piece);
    const onclick = () => reveal(control).focus();
    return control
      ? element("button", { className: "option", title: "Go to this option", onclick }, piece)
      : piece;
  });
}

function controlFor(option) {
  const name = option.slice(2).replaceAll("-", "_");
  return document.querySelector(`main [name="${Object.hasOwn(FIELDS, name) ? FIELDS[name] : name}"]`);
}

function reveal(control) {
  for (let node = control; (node = node.parentElement.closest("details"));) node.open = true;
  return control;
}
