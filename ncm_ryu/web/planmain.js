// The entry point of the page of `ncm plan --web`: connects the network, the request, the search and the map.

import { download } from "./api.js";
import { byId, setText } from "./dom.js";
import { Draft } from "./draft.js";
import { counted, sentence } from "./format.js";
import { LinkEditor } from "./linkeditor.js";
import { MapPanel } from "./mappanel.js";
import { Opener } from "./opener.js";
import { PlanSearch } from "./plansearch.js";
import { RequestForm } from "./request.js";
import { setProtection } from "./protection.js";

let draft = null;
/** The draft's reference when it was last saved, as text. */
let saved = "";

const form = new RequestForm(plan, plan, "node");
form.focusesErrors = false; // The page searches while the user types.
const search = new PlanSearch(redraw);
const editor = new LinkEditor(() => plan(true), redraw);
const mapPanel = new MapPanel(
  (id) => form.pick(id),
  (id) => editor.select(id),
);
const hasUnsavedChanges = () => draft?.isChanged && saved !== JSON.stringify(draft.reference);
const opener = new Opener(open, () => !hasUnsavedChanges() || confirm("Drop your changes to this network's links?"));

function open(opened) {
  const { request } = opened;
  draft = new Draft(opened);
  document.title = `${opened.name} · ncm-ryu`;
  const counts = [counted(opened.nodes.length, "node"), counted(draft.duplexLinks.size, "link")];
  setText(byId("counts"), [opened.name, ...counts].join(" · "));
  [form.source, form.receivers] = [request.source, new Set(request.receivers)];
  byId("filter").value = "";
  byId("rate-kind").value = request.mbps ? "mbps" : "rate";
  byId("mbps").value = request.mbps ?? "max";
  byId("rate").value = request.rate ?? "";
  byId("unit_mbps").value = request.unit_mbps ?? "";
  byId("unit_mbps").placeholder = opened.unit_mbps;
  setProtection(request);
  form.clearErrors();
  search.reset(opened.name, request.weights);
  editor.open(draft);
  mapPanel.fit();
  plan();
}

/** Searches if the request is whole, and else says what it lacks. */
function plan(afterLinkChange = false) {
  if (!draft) return;
  const { request, checks } = form.readShared();
  if (!request.source) search.clear("Click the source.");
  else if (!request.receivers.length) search.clear("Click the receivers.");
  else if (!form.passes(checks)) search.clear("Correct the request.");
  else search.run({ ...draft.reference, ...request }, afterLinkChange);
}

function redraw() {
  if (!draft) return;
  const [{ network }, { layout }, { source, receivers }] = [draft, draft.opened, form];
  form.show(network);
  search.show();
  mapPanel.show({ network, layout, source, receivers, picking: true, selected: editor.selected, ...search.scene() });
}

function showTrouble(error) {
  byId("trouble").hidden = !error;
  setText(byId("trouble"), error ? sentence(error.message) : "");
}

byId("save-network").addEventListener("click", () => {
  const { reference } = draft;
  showTrouble(null);
  download(`${draft.opened.name}-edited.json`, "network.json", reference).then(
    () => (saved = JSON.stringify(reference)),
    showTrouble,
  );
});
byId("request-box").addEventListener("toggle", redraw);
addEventListener("beforeunload", (event) => hasUnsavedChanges() && event.preventDefault());
opener.start().catch(showTrouble);
