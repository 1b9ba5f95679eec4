// Plots a Pareto front as delay against cost. A darker point has more coding links.

import { svg } from "./dom.js";
import { figure, outline } from "./format.js";

const BOX = { left: 42, right: 300, top: 20, bottom: 130 };
const INSET = 10;
/** Up to this many points are large enough to have their coding links written in them. */
const FEW = 15;

/** Returns the plot's SVG elements. Each point has its plan's index in `data-plan`. */
export function plot(routings, picked, running) {
  const x = axis(
    routings.map((each) => each.cost),
    BOX.left + INSET,
    BOX.right - INSET,
  );
  const y = axis(
    routings.map((each) => each.delayMs),
    BOX.bottom - INSET,
    BOX.top + INSET,
  );
  const text = (words, atX, atY, anchor = "middle") =>
    svg("text", { x: atX, y: atY + 3, "text-anchor": anchor }, words);
  const codings = routings.map((each) => each.coding);
  const [fewest, most] = [Math.min(...codings), Math.max(...codings)];
  const darkness = (coding) => (coding - fewest) / (most - fewest || 1);
  const shade = (coding) => `hsl(205 75% ${92 - 70 * darkness(coding)}%)`;
  const dot = (cx, cy, r, coding, kind = "") => [
    svg("circle", { cx, cy, r, fill: shade(coding), class: kind }),
    ...(r > 5 ? [svg("g", darkness(coding) > 0.65 ? { class: "light" } : {}, text(String(coding), cx, cy))] : []),
  ];
  const points = routings.map((routing, index) => {
    const [cx, cy] = [x.at(routing.cost), y.at(routing.delayMs)];
    const title = svg("title", {}, `Plan ${index}: ${outline(routing)}`);
    const radius = routings.length <= FEW || index === picked || index === running ? 6.5 : 3.2;
    const ring = index === picked ? [svg("circle", { cx, cy, r: 10, class: "picked" })] : [];
    const marks = dot(cx, cy, radius, routing.coding, index === running ? "running" : "");
    return svg("g", { class: "point", "data-plan": index }, title, ...ring, ...marks);
  });
  const rank = (index) => (index === picked ? 2 : index === running ? 1 : 0);
  return [
    ...x.ticks.flatMap((tick) => [
      svg("line", { x1: x.at(tick), x2: x.at(tick), y1: BOX.top, y2: BOX.bottom }),
      text(figure(tick, 3), x.at(tick), BOX.bottom + 8),
    ]),
    ...y.ticks.flatMap((tick) => [
      svg("line", { x1: BOX.left, x2: BOX.right, y1: y.at(tick), y2: y.at(tick) }),
      text(figure(tick, 3), BOX.left - 4, y.at(tick), "end"),
    ]),
    text("delay, ms", 6, 10, "start"),
    text("coding links", BOX.right - (most > fewest ? 44 : 17), 10, "end"),
    ...dot(BOX.right - 6, 10, 6.5, most),
    ...(most > fewest ? [text("to", BOX.right - 19.5, 10), ...dot(BOX.right - 33, 10, 6.5, fewest)] : []),
    text("link cost", (BOX.left + BOX.right) / 2, BOX.bottom + 21),
    ...[...points.keys()].sort((a, b) => rank(a) - rank(b)).map((index) => points[index]),
  ];
}

/** Returns a few round `ticks`, and a function `at` that maps the values' range to the pixels `from` to `to`. */
function axis(values, from, to) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low < 1e-6) return { at: () => (from + to) / 2, ticks: [low] };
  const decade = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((each) => (high - low) / each <= 5) ?? 10 * decade;
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
  return { at: (value) => from + ((value - low) / (high - low)) * (to - from), ticks };
}
