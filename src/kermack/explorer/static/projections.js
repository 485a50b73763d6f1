// The forecast and the scenarios: each is a command's tables and figure, for the options in its panel.

import { byId, onFieldChange, readFields, showSections } from "./dom.js";

function view(name) {
  const image = byId(`${name}-picture`);
  const text = byId(`${name}-text`);
  return {
    fields: () => readFields(byId(name)),
    picture: () => image.src,
    onChange: (listener) => onFieldChange(byId(name), listener),
    show({ result }) {
      image.src = result.picture;
      image.hidden = false;
      showSections(text, result.sections);
    },
    clear() {
      image.hidden = true;
      text.replaceChildren();
    },
  };
}

export const forecast = view("forecast");
export const scenarios = view("scenarios");

/** A first scenario, so that the table is there to be seen and the spelling to be copied. */
export function example(sliders) {
  const name = sliders.find(({ scale, value }) => scale !== "date" && value)?.name;
  return name ? `lower: ${name} = 0.8 * ${name}` : "";
}
