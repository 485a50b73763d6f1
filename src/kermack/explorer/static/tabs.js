// The row of tabs, which the arrow keys move along.

import { byId } from "./dom.js";

const tabs = [...byId("tabs").querySelectorAll("[role=tab]")];
const panelOf = (tab) => tab.getAttribute("aria-controls");
let changed = () => {};

export let active = "curves";

export function onChange(listener) {
  changed = listener;
}

export function select(name) {
  active = name;
  for (const tab of tabs) {
    const chosen = panelOf(tab) === name;
    tab.setAttribute("aria-selected", chosen);
    tab.tabIndex = chosen ? 0 : -1;
    byId(panelOf(tab)).hidden = !chosen;
  }
  changed();
}

export const has = (name) => tabs.some((tab) => panelOf(tab) === name && !tab.hidden);

export function offer(name, offered) {
  byId(`tab-${name}`).hidden = !offered;
  if (!offered && active === name) select("curves");
}

byId("tabs").onkeydown = (event) => {
  const shown = tabs.filter((tab) => !tab.hidden);
  const here = shown.indexOf(event.target);
  const there = { ArrowLeft: here - 1, ArrowRight: (here + 1) % shown.length, Home: 0, End: -1 }[event.key];
  if (there === undefined) return;
  event.preventDefault();
  shown.at(there).focus();
  select(panelOf(shown.at(there)));
};
for (const tab of tabs) tab.onclick = () => select(panelOf(tab));
select(active);
