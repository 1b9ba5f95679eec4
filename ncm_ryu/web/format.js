// Figures and plans in words.

export const figure = (value, digits = 2) => value.toLocaleString("en", { maximumFractionDigits: digits });

export const mbps = (value) => value.toFixed(value < 1 ? 2 : value < 100 ? 1 : 0);

export function counted(count, one, many = `${one}s`) {
  return `${figure(count)} ${count === 1 ? one : many}`;
}

/** The controller's messages have no full stop. They may start with a name, whose case must stay. */
export function sentence(text) {
  const opening = /^(?:the|an?|no|it|must|receiver|multicast|switch|host|relay) /;
  return text.replace(opening, (word) => word[0].toUpperCase() + word.slice(1)).replace(/[^.!?]$/, "$&.");
}

export const linkName = ({ source, target, key }) => `${source} → ${target}${key ? ` #${key}` : ""}`;

export function outline({ cost, coding, delayMs, rateMbps }) {
  const parts = [`${figure(rateMbps)} Mbit/s`, `cost ${figure(cost)}`, `${figure(delayMs)} ms`];
  return [...parts, counted(coding, "coding link")].map((part) => part.replaceAll(" ", "\u00a0")).join(" · ");
}
