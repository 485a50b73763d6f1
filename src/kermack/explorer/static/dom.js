// Building the page. Strings become text nodes, so nothing that a user wrote is ever read as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves a menu alone if it has these choices already, since refilling closes it. */
export function fillMenu(menu, choices, chosen) {
  const present = [...menu.options].map((option) => option.value);
  if (JSON.stringify(present) !== JSON.stringify(choices)) {
    menu.replaceChildren(...choices.map((choice) => new Option(choice, choice)));
  }
  menu.value = chosen;
}

export function setNote(note, text) {
  note.textContent = text;
  note.hidden = !text;
}

/** The named controls in `parent`. A text area gives its lines. */
export function readFields(parent) {
  const read = (control) => {
    if (control.type === "checkbox") return control.checked;
    return control.type === "textarea" ? control.value.split("\n") : control.value;
  };
  return Object.fromEntries([...parent.querySelectorAll("[name]")].map((each) => [each.name, read(each)]));
}

/** Enter applies a text area's lines, as it does a box's text. */
export function onFieldChange(parent, listener) {
  parent.onchange = listener;
  parent.oninput = (event) => {
    if (event.inputType === "insertLineBreak") listener(event);
  };
}

/** Those that `values` does not name are emptied. */
export function setFields(parent, values = {}) {
  for (const control of parent.querySelectorAll("[name]")) {
    if (control.type === "checkbox") control.checked = Boolean(values[control.name]);
    else control.value = values[control.name] ?? "";
  }
}

/** A command's paragraphs and tables. */
export function showSections(parent, sections) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const table = ({ title, head, rows }) =>
    element(
      "table",
      {},
      element("caption", {}, title),
      element("thead", {}, row("th", head)),
      element("tbody", {}, ...rows.map((cells) => row("td", cells))),
    );
  parent.replaceChildren(
    ...sections.map((part) => (typeof part === "string" ? element("pre", {}, part) : table(part))),
  );
}
