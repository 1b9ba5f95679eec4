// The middle panel: the map, the traditional multicast tree beside it, their captions and the legend.

import { badge, byId, fill, html, setText } from "./dom.js";
import { naturalAspect } from "./geometry.js";
import { NetworkMap } from "./map.js";
import { counted, outline } from "./format.js";

const STREAMS_IN_LEGEND = 7;
const ZOOM_STEP = 1.5;
const PAN_STEP = 60;

export class MapPanel {
  #map;
  #treeMap;

  constructor(onPick, onPickLink) {
    const map = (this.#map = new NetworkMap(byId("map"), onPick, onPickLink));
    this.#treeMap = new NetworkMap(byId("tree-map"), onPick, onPickLink);
    this.#treeMap.follow(map);
    map.follow(this.#treeMap);
    const keys = {
      "+": () => map.zoomBy(ZOOM_STEP),
      "=": () => map.zoomBy(ZOOM_STEP),
      "-": () => map.zoomBy(1 / ZOOM_STEP),
      0: () => map.fit(),
      ArrowLeft: () => map.panBy(PAN_STEP, 0),
      ArrowRight: () => map.panBy(-PAN_STEP, 0),
      ArrowUp: () => map.panBy(0, PAN_STEP),
      ArrowDown: () => map.panBy(0, -PAN_STEP),
    };
    byId("zoom-in").addEventListener("click", keys["+"]);
    byId("zoom-out").addEventListener("click", keys["-"]);
    byId("zoom-fit").addEventListener("click", keys[0]);
    byId("map").addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    });
  }

  fit() {
    this.#map.fit();
  }

  /**
   * Draws a scene. Besides what the map needs, it has a `title`, its badge's `kind`, and maybe a `note` and a `tree`.
   */
  show(scene) {
    const { tree } = scene;
    const maps = byId("maps");
    const misfit = (aspect) => Math.abs(Math.log(aspect / naturalAspect(scene.layout)));
    const aspect = maps.clientWidth / maps.clientHeight;
    maps.classList.toggle("paired", Boolean(tree));
    maps.classList.toggle("stacked", Boolean(tree) && 1.3 * misfit(2 * aspect) < misfit(aspect / 2));
    byId("tree-figure").hidden = !tree;
    caption(byId("caption"), scene.title, scene.kind, scene.routing, scene.note);
    this.#map.show(scene);
    if (tree) {
      caption(byId("tree-caption"), "Traditional tree", "", tree, "no tree has room for a unit flow");
      this.#treeMap.show({ ...scene, routing: tree, live: false });
    }
    showLegend(scene.routing);
    const noSwitches = ![...scene.network.nodes.values()].some((node) => node.kind === "switch");
    showEmpty(noSwitches && NO_SWITCH);
  }
}

const NO_SWITCH = {
  title: "No switch has connected yet",
  text: "Point each Open vSwitch bridge at the controller's OpenFlow port, and it will appear here.",
  command: "ovs-vsctl set-controller BRIDGE tcp:127.0.0.1:6653",
};

function showEmpty(state) {
  const [title, text, command] = byId("empty").children;
  byId("empty").hidden = !state;
  byId("zoom").hidden = Boolean(state);
  if (!state) return;
  setText(title, state.title);
  setText(text, state.text);
  setText(command, state.command);
}

function caption(element, title, kind, routing, note = "") {
  const text = routing?.flows.length ? outline(routing) : note;
  fill(element, [title, kind, text], () => [badge(title, kind), text]);
}

function showLegend(routing) {
  fill(byId("legend-streams"), [...(routing?.streams ?? [])], (streams) => {
    const keys = streams.slice(0, STREAMS_IN_LEGEND).map(([name, { colour, dash }]) => {
      const key = html("i", { class: "key line" });
      Object.assign(key.style, { borderTopColor: colour, borderTopStyle: dash });
      return html("li", {}, key, name);
    });
    const rest = streams.length - keys.length;
    const title = streams.length ? [html("li", {}, "Streams:")] : [];
    return [...title, ...keys, ...(rest ? [html("li", {}, `and ${counted(rest, "other")}`)] : [])];
  });
}
