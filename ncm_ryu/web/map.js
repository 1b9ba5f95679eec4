// A Cytoscape map of the network. It updates only the elements that changed, and keeps the operator's zoom and pan.

import { byId } from "./dom.js";
import { elements } from "./elements.js";
import { arrange } from "./geometry.js";
import { mapStyle } from "./mapstyle.js";
import cytoscape from "./vendor/cytoscape-3.35.1.min.js";

export class NetworkMap {
  #container;
  #picksLinks;
  #cy;
  #scene = null;
  #drawn = new Map();
  #drawnStep = 1;
  #styled = "";

  /** `onPick` is called with the id of a node that is clicked, and `onPickLink`, if given, with a duplex link's. */
  constructor(container, onPick, onPickLink) {
    [this.#container, this.#picksLinks] = [container, Boolean(onPickLink)];
    const options = {
      minZoom: 0.5,
      maxZoom: 12,
      autoungrabify: true,
      autounselectify: true,
      boxSelectionEnabled: false,
    };
    const cy = (this.#cy = cytoscape({ container, ...options }));
    cy.on("tap", "node", (event) => onPick(event.target.id()));
    cy.on("tap", "edge", (event) => onPickLink?.(event.target.data("duplex")));
    cy.on("mouseover", "node, edge", (event) => this.#showTip(event));
    cy.on("mouseout viewport", () => this.#hideTip());
    cy.on("zoom", () => this.#step() !== this.#drawnStep && this.#draw());
    container.addEventListener("mouseleave", () => this.#hideTip());
    new ResizeObserver(() => {
      cy.resize();
      this.#draw();
    }).observe(container);
  }

  /** Draws a scene: the argument of `elements`, with the controller's `layout` added. */
  show(scene) {
    this.#scene = scene;
    this.#draw();
  }

  zoomBy(factor) {
    const renderedPosition = { x: this.#cy.width() / 2, y: this.#cy.height() / 2 };
    this.#cy.zoom({ level: this.#cy.zoom() * factor, renderedPosition });
  }

  panBy(x, y) {
    this.#cy.panBy({ x, y });
  }

  fit() {
    this.#cy.viewport({ zoom: 1, pan: { x: 0, y: 0 } });
  }

  /** Keeps this map's zoom and pan equal to those of `other`. */
  follow(other) {
    const view = (cy) => ({ zoom: cy.zoom(), pan: { ...cy.pan() } });
    other.#cy.on("viewport", () => {
      if (JSON.stringify(view(other.#cy)) !== JSON.stringify(view(this.#cy))) this.#cy.viewport(view(other.#cy));
    });
  }

  /** Returns the zoom rounded down to a power of 1.5. Labels are resized only at these steps, as restyling is slow. */
  #step() {
    return 1.5 ** Math.max(0, Math.floor(Math.log(this.#cy.zoom()) / Math.log(1.5) + 1e-9));
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.#container;
    if (!this.#scene || !width || !height) return;
    const step = (this.#drawnStep = this.#step());
    const arrangement = arrange(this.#scene.network, this.#scene.layout, width, height);
    const desired = elements(this.#scene, arrangement, step);
    if (this.#styled !== `${arrangement.size} ${step}`) {
      this.#styled = `${arrangement.size} ${step}`;
      this.#cy.style(mapStyle(arrangement.size, step));
    }
    this.#cy.batch(() => this.#reconcile(new Map(desired.map((element) => [element.data.id, element]))));
  }

  /** Adds, changes and removes Cytoscape's elements until they equal `desired`. */
  #reconcile(desired) {
    const ends = ({ data }) => `${data.source} ${data.target}`;
    for (const [id, old] of this.#drawn) {
      if (!desired.has(id) || ends(old) !== ends(desired.get(id))) this.#cy.getElementById(id).remove();
    }
    const added = [];
    for (const [id, element] of desired) {
      const [old, shown] = [this.#drawn.get(id), this.#cy.getElementById(id)];
      const differs = (part) => JSON.stringify(old[part]) !== JSON.stringify(element[part]);
      if (shown.empty()) {
        added.push(structuredClone({ ...element, tip: undefined })); // Cytoscape keeps and changes what it is given.
        continue;
      }
      if (differs("data")) shown.data(element.data);
      if (differs("classes")) shown.classes(element.classes);
      if (differs("position")) shown.position({ ...element.position });
    }
    if (added.length) this.#cy.add(added);
    this.#drawn = desired;
  }

  #showTip({ target, originalEvent: { clientX, clientY } }) {
    const tip = byId("tip");
    tip.textContent = this.#drawn.get(target.id()).tip();
    tip.hidden = false;
    tip.style.left = `${Math.min(clientX + 14, innerWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.min(clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
    this.#container.classList.toggle("pointing", target.isNode() ? Boolean(this.#scene.picking) : this.#picksLinks);
  }

  #hideTip() {
    byId("tip").hidden = true;
    this.#container.classList.remove("pointing");
  }
}
