// Wires the page's parts together.

import { offerToDelete } from "./deletion.js";
import { byId } from "./dom.js";
import { logChanges } from "./events.js";
import { showHeader, showLinks, showSessions, showStatus } from "./overview.js";
import { Planner } from "./planner.js";
import { Stage } from "./mappanel.js";
import { Watcher } from "./poller.js";

const watcher = new Watcher((view, earlier) => {
  logChanges(view, earlier);
  if (planner.sessionId && planner.sessionId !== view.status?.id) planner.close();
  redraw();
});
const planner = new Planner(watcher, redraw);
const stage = new Stage((id) => planner.pickNode(id));

function redraw() {
  const { view } = watcher;
  const { network, layout, status } = view;
  showHeader(view);
  if (!network) return;
  byId("new").disabled = !network.hosts.size;
  showSessions(view.sessions, watcher.wanted);
  showStatus(status, network);
  planner.show();
  const scene = { network, layout, ...watchedScene(status), ...planner.scene() };
  stage.show(scene);
  showLinks(scene);
}

function watchedScene(status) {
  if (!status) return { live: true, title: "Network" };
  return {
    live: true,
    title: `Session ${status.id}, ${status.state}`,
    kind: status.state,
    note: "no link is in use",
    routing: status.routing,
    source: status.source_host,
    receivers: new Set(status.deliveries.map((delivery) => delivery.receiver)),
  };
}

function closePlanner() {
  const opener = byId(planner.sessionId ? "change" : "new");
  planner.close();
  opener.focus();
}

byId("sessions").addEventListener("change", ({ target }) => {
  watcher.watch(Number(target.value));
  planner.close();
});
byId("new").addEventListener("click", () => planner.open(null));
byId("change").addEventListener("click", () => planner.open(watcher.view.status));
byId("close").addEventListener("click", closePlanner);
byId("planner").addEventListener(
  "keydown",
  ({ key, target }) => key === "Escape" && target.id !== "filter" && closePlanner(),
);
byId("delete").addEventListener("click", () =>
  offerToDelete(watcher.view.status, () => {
    byId("new").focus();
    watcher.watch(null);
  }),
);
byId("link-list").addEventListener("toggle", redraw);
watcher.refresh();
