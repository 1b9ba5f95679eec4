// The event log: describes what has changed between two polls of the controller.

import { byId, html } from "./dom.js";
import { isBroken } from "./routing.js";
import { counted, figure } from "./format.js";

const MAX_EVENTS = 100;
const MAX_NETWORK_EVENTS_PER_POLL = 4;

export function logChanges(view, earlier) {
  if (!earlier.network) return;
  const changes = networkChanges(view.network, earlier.network);
  const rest = changes.splice(MAX_NETWORK_EVENTS_PER_POLL).length;
  if (rest) changes.push([`And ${counted(rest, "more change")} in the network`]);
  for (const [text, bad] of [...changes, ...sessionChanges(view, earlier)]) log(text, bad);
}

function log(text, bad) {
  const time = html("time", {}, new Date().toLocaleTimeString("en-GB"));
  const list = byId("events");
  list.prepend(html("li", bad ? { class: "bad" } : {}, time, html("span", {}, text)));
  list.children[MAX_EVENTS]?.remove();
  byId("no-events").hidden = true;
}

/** Returns a `[text, isBad]` pair for each change of a node or link. `sessionChanges` does the same for sessions. */
function networkChanges(now, before) {
  const changes = [];
  for (const { id, kind, name, up, relay } of now.nodes.values()) {
    const old = before.nodes.get(id);
    const subject = `${kind === "host" ? "Host" : "Switch"} ${name}`;
    if (!old) changes.push([`${subject} appeared`]);
    else if (old.up !== up) changes.push([`${subject} is ${up ? "back" : "gone"}`, !up]);
    else if (old.relay !== relay) changes.push([`${subject} ${relay ? "has a" : "lost its"} relay`, !relay]);
  }
  for (const { id, ends, links, up } of now.duplexLinks.values()) {
    if (!links.length || (before.duplexLinks.get(id)?.up ?? up) === up) continue;
    const names = ends.map((end) => now.nodes.get(end).name);
    changes.push([`Link ${names.join(" – ")} is ${up ? "up again" : "down"}`, !up]);
  }
  return changes;
}

function sessionChanges(view, earlier) {
  const changes = [];
  const [now, before] = [view.status, earlier.status];
  if (now && now.id === before?.id && now.routing.signature !== before.routing.signature && now.routing.flows.length) {
    const verb = isBroken(before.routing, view.network) ? "was repaired" : "moved to another plan";
    changes.push([`Session ${now.id} ${verb}: cost ${figure(now.routing.cost)}, ${figure(now.routing.delayMs)} ms`]);
  }
  // Automatic sessions come and go by the hundred, so only their faults are counted.
  const degraded = ({ automatic }) => automatic.filter(({ state }) => state === "degraded").length;
  const count = degraded(view);
  if (count !== degraded(earlier)) {
    changes.push([`${counted(count, "automatic session is", "automatic sessions are")} degraded`, count > 0]);
  }
  const requested = ({ sessions }) => sessions.filter(({ automatic }) => !automatic);
  const states = new Map(requested(earlier).map(({ id, state }) => [id, state]));
  for (const { id, state } of requested(view)) {
    if (!states.has(id)) changes.push([`Session ${id} was created`]);
    else if (states.get(id) !== state) changes.push([`Session ${id} is ${state}`, state === "degraded"]);
    states.delete(id);
  }
  return [...changes, ...[...states.keys()].map((id) => [`Session ${id} was deleted`])];
}
