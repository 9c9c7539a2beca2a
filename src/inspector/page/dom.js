// Builds elements. Strings always become text nodes, so no input is ever read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(Infinity)) {
    if (child || child === 0) element.append(child);
  }
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const $ = (id) => document.getElementById(id);

/** The names whose values are true. */
export const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");

/** Roughly how wide a text is drawn. */
export const widthOf = (text, size) =>
  [...text].reduce((sum, c) => sum + (c.codePointAt(0) < 0x1100 ? 0.6 : 1), 0) * size;

export const signed = (number) =>
  Math.abs(number) < 0.005 ? "0.00" : (number > 0 ? "+" : "−") + Math.abs(number).toFixed(2);

export const percent = (share) =>
  share >= 0.995 ? "100%" : share < 0.005 ? "<1%" : `${Math.round(share * 100)}%`;

export const card = (id, title, note, ...body) =>
  html("section", { id, class: "card" }, html("h2", {}, title, html("small", {}, note)), body);

/** A drawing that scrolls sideways if it must. */
export const canvas = (width, height, label, ...shapes) =>
  html("div", { class: "scroll", tabindex: 0 },
    svg("svg", { width, height, lang: "ja", role: "group", "aria-label": label }, shapes));

/** The characters of `text`, with those that `other` lacks wrapped in `tag`. */
export function marked(text, other, tag) {
  const [a, b] = [[...text], [...other]];
  if (a.length * b.length > 1e6) return text;
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      common[i][j] = a[i] === b[j]
        ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  const runs = [];
  for (let i = 0, j = 0; i < a.length; i++) {
    while (j < b.length && a[i] !== b[j] && common[i][j + 1] >= common[i + 1][j]) j++;
    const shared = a[i] === b[j];
    if (shared) j++;
    if (runs.at(-1)?.shared === shared) runs.at(-1).text += a[i];
    else runs.push({ shared, text: a[i] });
  }
  return runs.map((run) => (run.shared ? run.text : html(tag, {}, run.text)));
}
