// Builds and updates elements. Strings always become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const badge = (text, kind = "") => html("span", { class: `badge ${kind}` }, text);

export const tableRow = ([head, ...cells], attributes = {}) =>
  html("tr", attributes, html("th", { scope: "row" }, head), ...cells.map((cell) => html("td", {}, cell)));

/** Sets an element's text only if it differs, because a screen reader would announce the same text again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

/**
 * Replaces the element's children with `children(data)`, but only if `data` has changed since the last call. A focused
 * input keeps the focus if an input with its value is still there.
 */
export function fill(element, data, children) {
  const signature = JSON.stringify(data);
  if (shown.get(element) === signature) return;
  shown.set(element, signature);
  const focused = element.contains(document.activeElement) ? document.activeElement.value : null;
  element.replaceChildren(...children(data));
  [...element.querySelectorAll("input")].find((input) => input.value === focused)?.focus({ preventScroll: true });
}
