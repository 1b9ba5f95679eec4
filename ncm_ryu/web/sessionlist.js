// The list of multicast sessions. There can be thousands, so it shows only the first that match its filter.

import { badge, byId, fill, html, setText } from "./dom.js";
import { counted, figure, mbps } from "./format.js";

const FEW_SESSIONS = 4;
const MOST_ROWS = 50;

export function showSessions(sessions, watchedId) {
  const words = byId("session-filter").value.toLowerCase().split(" ").filter(Boolean);
  const matching = sessions.filter((session) => matches(session, words));
  const shown = matching.filter((session, index) => index < MOST_ROWS || session.id === watchedId);
  const list = byId("sessions");
  const rows = shown.map(({ id, automatic, source, group, state, served }) => {
    return { id, automatic, source, group, state, hosts: served.length };
  });
  fill(list, rows, () => rows.map(row));
  // The rates change all the time. They are set in place, as a row that is replaced during a click would miss it.
  shown.forEach((session, index) => {
    const label = list.children[index];
    label.control.checked = session.id === watchedId;
    if (session.automatic) setText(label.querySelector(".rate"), `${mbps(session.measured_mbps)} Mbit/s`);
  });
  byId("session-filter").hidden = sessions.length <= FEW_SESSIONS && !words.length;
  byId("no-sessions").hidden = sessions.length > 0;
  byId("session-count").hidden = shown.length === sessions.length;
  const advice = shown.length < matching.length ? " Filter to find the others." : "";
  setText(byId("session-count"), `Showing ${figure(shown.length)} of ${figure(sessions.length)}.${advice}`);
}

function matches({ id, automatic, source, group, state, served }, words) {
  if (!words.length) return true;
  const text = [id, automatic ? "automatic" : "requested", source, group, state, ...served].join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}

function row({ id, automatic, source, group, state, hosts }) {
  const name = html(
    "span",
    { class: "name", title: `${source} to ${group}` },
    `${id}: ${group}`,
    html("small", {}, `${source} → ${counted(hosts, "host")}`),
    automatic ? html("small", {}, badge("automatic"), " ", html("span", { class: "rate" })) : "",
  );
  return html("label", {}, html("input", { type: "radio", name: "session", value: id }), name, badge(state, state));
}
