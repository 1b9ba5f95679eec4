// The "Why?" box, which says why each host is or is not getting a group.

import { call } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { figure, mbps, sentence } from "./format.js";

const HOSTS_NAMED = 8;

/** The reasons for these causes name neither the source nor its multicast session. */
const SILENT_ON_SOURCE = ["no_path", "no_relay"];

let questions = 0;

/** Asks the controller about the group in the box, or about `selectedGroup` if the box is empty. */
export async function explainGroup(selectedGroup = "") {
  const group = byId("why-group").value.trim() || selectedGroup;
  const host = byId("why-host").value.trim();
  const question = ++questions;
  let [lines, problem] = [[], ""];
  try {
    // Anything else could make another path of the URL.
    if (!/^[\da-f][\da-f:.]*$/i.test(group)) throw new Error("Type a multicast address, such as 239.1.1.1 or ff15::1");
    lines = answerLines(await call("GET", `groups/${group}${host && `?${new URLSearchParams({ host })}`}`));
  } catch (error) {
    problem = sentence(error.message);
  }
  if (question !== questions) return;
  setText(byId("why-error"), problem);
  byId("why-answer").replaceChildren(...lines);
}

/** Returns the summary, a line for each sender, and each reason once with its hosts. Faults come first. */
function answerLines({ summary, senders, hosts }) {
  const rank = ({ cause }) => (cause === "no_join" ? 2 : cause === "receiving" ? 1 : 0);
  const reasons = new Map();
  for (const verdict of hosts.toSorted((a, b) => rank(a) - rank(b))) {
    const ambiguous = senders.length > 1 && SILENT_ON_SOURCE.includes(verdict.cause);
    const reason = verdict.reason + (ambiguous ? ` The source is ${verdict.source}.` : "");
    if (!reasons.has(reason)) reasons.set(reason, { kind: ["bad", "good", ""][rank(verdict)], names: new Set() });
    reasons.get(reason).names.add(verdict.host);
  }
  const activity = (sender) => (sender.sending ? `sends ${mbps(sender.measured_mbps)} Mbit/s` : "is silent");
  return [
    html("li", {}, `At ${new Date().toLocaleTimeString("en-GB")}: ${summary}`),
    ...[...reasons].map(([text, { kind, names }]) => html("li", { class: kind }, html("b", {}, named(names)), text)),
    ...senders.map((sender) => html("li", {}, `${sender.source} ${activity(sender)}.`)),
  ];
}

function named(hosts) {
  const names = [...hosts].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const rest = names.length > HOSTS_NAMED ? ` and ${figure(names.length - HOSTS_NAMED)} more` : "";
  return `${names.length > 1 ? "Each of " : ""}${names.slice(0, HOSTS_NAMED).join(", ")}${rest}`;
}
