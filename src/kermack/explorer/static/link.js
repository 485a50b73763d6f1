// An address that restores the model, its sliders and its settings. All is after the #, which a browser
// sends to no server.

const LONGEST = 500_000; // characters; browsers drop an address of 2 million
const PAUSE = 300; // Safari refuses more than 100 changes of address in 30 seconds
const SET = "set.";
const CUT_SHORT = "This link was cut short, so its model was not opened. Ask for the whole of it.";
export const TOO_LONG = "This model is too long for a link. Download it, and share the file.";

let timer;

/** `state` is {model or text, params, fields, tab}. Gives null if that is too long. */
export function address({ model, text, params, fields, tab }) {
  const pairs = [
    ["model", model],
    ["length", text?.length], // first, with the text last, so that any cut shows
    ...Object.entries(params).map(([name, value]) => [SET + name, value]),
    ...Object.entries(fields).map(([name, value]) => [name, [value].flat().join("\n").trim()]),
    ["tab", tab],
    ["text", text],
  ];
  const fragment = String(new URLSearchParams(pairs.filter(([, value]) => value)));
  return fragment.length > LONGEST ? null : `${location.origin}${location.pathname}#${fragment}`;
}

/** Puts the `state()` in the address bar. Its `own` part is kept for a reload, and is in no link. */
export function keep(state) {
  clearTimeout(timer);
  timer = setTimeout(() => {
    const now = state();
    if (now) history.replaceState(now.own, "", address(now) ?? location.pathname);
  }, PAUSE);
}

/** What the address holds, in the form that `address` takes; or {error}. */
export function read() {
  clearTimeout(timer);
  const pairs = [...new URLSearchParams(location.hash.slice(1))];
  const { model, length, tab, text, ...fields } = Object.fromEntries(pairs);
  if (length && Number(length) !== text?.length) return { error: CUT_SHORT };
  if (history.state?.edited) return { own: history.state }; // a reload, which drops edits to the text
  const set = pairs.filter(([key]) => key.startsWith(SET));
  const params = Object.fromEntries(set.map(([key, value]) => [key.slice(SET.length), value]));
  return { model, text, params, fields, tab, own: history.state };
}
