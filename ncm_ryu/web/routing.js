// Works out what a plan puts on each link. A routing is one plan, or several time-shared trees that run together.

import { linkId } from "./network.js";

// Okabe and Ito's colours, less yellow, which is too faint, and vermilion, which marks failures.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000"];
const DASHES = ["solid", "dotted", "dashed"];

/** Returns a coding vector as a formula such as "a ⊕ 2b", like `optimizer.coding.code.describe_mix` but with spaces. */
export function mixName(vector) {
  const name = (index) => (vector.length <= 26 ? String.fromCharCode(97 + index) : `x${index + 1}`);
  const terms = vector.map((factor, index) => factor && `${factor > 1 ? factor : ""}${name(index)}`);
  return terms.filter(Boolean).join(" ⊕ ") || "0";
}

/**
 * Returns the routing of these plans: a flow for each link used, a colour for each stream, and the totals. `unitMbps`
 * is the rate on each link of a single plan; time-shared trees carry their own rates.
 */
export function readRouting(plans, rate, unitMbps) {
  const shared = plans.length > 1;
  const flows = plans.flatMap((plan, number) => {
    const carried = new Map(plan.vectors.map(({ link, vector }) => [linkId(...link), mixName(vector)]));
    const feeders = new Map(
      plan.mixes.map((mix) => [linkId(...mix.link), mix.feeders.map((link) => carried.get(linkId(...link)))]),
    );
    const last = new Map();
    for (const [node, paths] of Object.entries(plan.paths)) {
      for (const path of paths) last.set(linkId(...path.at(-1)), node);
    }
    return [...carried].map(([link, mix]) => {
      const stream = shared ? `tree ${number + 1}` : mix;
      return { link, stream, coding: feeders.has(link), feeders: feeders.get(link), delivers: last.get(link) };
    });
  });
  const names = [...new Set(flows.map((flow) => flow.stream))];
  names.sort((a, b) => a.length - b.length || a.localeCompare(b));
  const look = (index) => ({
    colour: COLOURS[index % COLOURS.length],
    dash: DASHES[Math.floor(index / COLOURS.length) % DASHES.length],
  });
  const sum = (value) => plans.reduce((total, plan) => total + value(plan), 0);
  const sortedPaths = (plan) => Object.values(plan.paths).flat().map(String).sort();
  return {
    flows,
    streams: new Map(names.map((name, index) => [name, look(index)])),
    paths: plans.length === 1 ? plans[0].paths : undefined,
    signature: JSON.stringify(plans.map(sortedPaths)),
    cost: sum((plan) => plan.link_cost),
    coding: sum((plan) => plan.coding_links),
    delayMs: Math.max(0, ...plans.map((plan) => plan.delay_ms)),
    rateMbps: shared ? sum((plan) => plan.mbps) : rate * unitMbps,
  };
}

export const isBroken = (routing, network) => routing.flows.some(({ link }) => !network.links.get(link)?.up);
