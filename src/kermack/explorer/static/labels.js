// A list for each column of labels, such as the regions of a long file. A pick is a --where.

import { byId, element } from "./dom.js";

const inOrder = new Intl.Collator("en", { numeric: true }).compare;

let picks = new Map();
let shown = "";
let changed = () => {};

export const fields = () => ({ picks: [...picks].map(([column, label]) => ({ column, label })) });

export function onChange(listener) {
  changed = listener;
}

export function reset() {
  picks = new Map();
  offer([]);
}

/** Says whether a pick had to go, since its label is no longer on offer. */
export function offer(lists) {
  const offered = new Map(lists.map(({ column, labels }) => [column, labels]));
  const before = picks.size;
  picks = new Map([...picks].filter(([column, label]) => offered.get(column)?.includes(label)));
  if (JSON.stringify(lists) !== shown) {
    shown = JSON.stringify(lists);
    const focused = byId("labels").querySelector(":focus")?.title;
    byId("labels").replaceChildren(...lists.map(listOf));
    [...byId("labels").querySelectorAll("select")].find((menu) => menu.title === focused)?.focus();
  }
  return picks.size < before;
}

function listOf({ column, labels }) {
  const sorted = labels.toSorted(inOrder);
  const options = sorted.map((label) => new Option(label || "(empty)", label));
  const menu = element("select", { title: column }, new Option(`all ${labels.length}`), ...options);
  menu.selectedIndex = 1 + sorted.indexOf(picks.get(column));
  menu.onchange = () => {
    if (menu.selectedIndex) picks.set(column, sorted[menu.selectedIndex - 1]);
    else picks.delete(column);
    changed();
  };
  return element("label", { className: "inline" }, column, menu);
}
