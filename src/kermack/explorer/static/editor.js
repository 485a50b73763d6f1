// The model's text, with colours, line numbers, and its mistakes marked where they are.

import { byId, element } from "./dom.js";

const TOKENS = new RegExp(
  [
    /(?<comment>#.*)/,
    /(?<literal>"[^"]*"|(?<![\p{L}\d_])\d[\d.]*(?:e[-+]?\d+)?)/u,
    /(?<keyword>^\s*(?:param|state|let|time|flow|constraint|history|space|dim|input|control|observe|every|when|stop when)(?=\s)|(?<=\s)(?:at|in|after|up to|to|for|and|or|not)(?=\s)|->)/,
  ]
    .map((part) => part.source)
    .join("|"),
  "gu",
);

const area = byId("text");
const backdrop = byId("backdrop");
let painted = [];

export const text = () => area.value;

export function setText(value) {
  area.value = value;
  mark([]);
}

export function onEdit(listener) {
  area.addEventListener("input", () => {
    paint([]);
    listener();
  });
}

/** `problems` have a line, a column and a length, counted in code points from 1. */
export function mark(problems) {
  paint(problems);
  area.setAttribute("aria-invalid", problems.length > 0);
  byId("mistakes").replaceChildren(...problems.map(listed));
}

function listed(problem) {
  const link = element("button", { onclick: () => select(problem) }, `Line ${problem.line}`);
  return element(
    "li",
    { className: "problem" },
    link,
    [problem.message, problem.hint].filter(Boolean).join("; "),
  );
}

function select(problem) {
  const lines = area.value.split("\n");
  const start = lines.slice(0, problem.line - 1).reduce((sum, line) => sum + line.length + 1, 0);
  const [before, marked] = cut(lines[problem.line - 1] ?? "", problem.column - 1, problem.length);
  area.setSelectionRange(start + before.length, start + before.length + marked.length);
  area.focus({ preventScroll: true });
  backdrop.children[problem.line - 1]?.scrollIntoView({ block: "nearest" });
}

function cut(line, start, length) {
  const points = [...line];
  return [points.slice(0, start), points.slice(start, start + length), points.slice(start + length)].map(
    (part) => part.join(""),
  );
}

/** Only the lines between the first change and the last are made again, so a long model stays quick to type in. */
function paint(problems) {
  const lines = area.value.split("\n");
  const own = lines.map(() => []);
  for (const problem of problems) own[problem.line - 1]?.push(problem);
  const keys = lines.map((line, index) => (own[index].length ? Symbol() : line));
  const most = Math.min(keys.length, painted.length);
  let head = 0;
  let tail = 0;
  while (head < most && keys[head] === painted[head]) head++;
  while (head + tail < most && keys.at(-1 - tail) === painted.at(-1 - tail)) tail++;
  const fresh = document.createDocumentFragment();
  for (let index = head; index < keys.length - tail; index++) fresh.append(lineOf(lines[index], own[index]));
  for (const old of [...backdrop.children].slice(head, painted.length - tail)) old.remove();
  backdrop.insertBefore(fresh, backdrop.children[head] ?? null);
  painted = keys;
}

function lineOf(line, problems) {
  const made = element("div", { className: problems.length ? "line wrong" : "line" });
  let done = 0;
  for (const { column, length } of problems) {
    if (column - 1 < done) continue;
    const [before, marked, rest] = cut(line, column - 1 - done, length);
    made.append(coloured(before), element("mark", {}, marked));
    [line, done] = [rest, column - 1 + length];
  }
  made.append(coloured(line));
  return made;
}

function coloured(source) {
  const parts = document.createDocumentFragment();
  let done = 0;
  for (const match of source.matchAll(TOKENS)) {
    const className = Object.keys(match.groups).find((kind) => match.groups[kind]);
    parts.append(source.slice(done, match.index), element("span", { className }, match[0]));
    done = match.index + match[0].length;
  }
  parts.append(source.slice(done));
  return parts;
}
