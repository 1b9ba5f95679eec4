// Shows a front as a plot and a table, with the three weights that choose from it.

import { choose } from "./choose.js";
import { badge, byId, fill, html, setText, tableRow } from "./dom.js";
import { plot } from "./plot.js";
import { figure } from "./format.js";

/** A slider's position for a weight of 1. */
const MIDDLE = 50;
const sliders = [0, 1, 2].map((objective) => byId(`weight-${objective}`));

export class FrontPanel {
  /** As the controller takes them. They keep their last usable values while all three sliders are at 0. */
  weights = [1, 1, 1];
  #routings = [];

  /** `onPick` gets the index of a plan that is clicked, or that moved weights choose. */
  constructor(onPick) {
    byId("weights").addEventListener("input", () => {
      const weights = sliders.map((slider) => slider.value / MIDDLE);
      const usable = weights.some(Boolean);
      setText(byId("weights-error"), usable ? "" : "At least one weight must be above 0.");
      if (usable) this.weights = weights;
      onPick(this.favourite(this.#routings));
    });
    for (const id of ["plot", "plans"]) {
      byId(id).addEventListener("click", ({ target }) => {
        const clicked = target.closest("[data-plan]");
        if (clicked) onPick(Number(clicked.dataset.plan));
      });
    }
  }

  reset(weights = [1, 1, 1]) {
    this.weights = weights;
    const scale = Math.min(MIDDLE, (2 * MIDDLE) / Math.max(...weights));
    sliders.forEach((slider, objective) => (slider.value = weights[objective] * scale));
    setText(byId("weights-error"), "");
  }

  favourite(routings) {
    return choose(
      routings.map((each) => [each.cost, each.coding, each.delayMs]),
      this.weights,
    );
  }

  /** `running` is the installed plan's index, or -1. */
  show(routings, picked, running) {
    this.#routings = routings;
    for (const slider of sliders) setText(slider.nextElementSibling, slider.value);
    const points = routings.map((each) => [each.cost, each.coding, each.delayMs]);
    const favourite = this.favourite(routings);
    const note = (index) =>
      index === running ? badge("running", "active") : index === favourite ? badge("best fit") : "";
    fill(byId("plot"), [points, picked, running], () => plot(routings, picked, running));
    fill(byId("plans").tBodies[0], [points, favourite, running], () =>
      points.map((point, index) => {
        const [cost, coding, delay] = point.map((value) => figure(value));
        const name = `Plan ${index}: cost ${cost}, ${coding} coding links, ${delay} ms`;
        const radio = html("input", { type: "radio", name: "plan", value: index, "aria-label": name });
        return tableRow([html("label", {}, radio, `${index}`), cost, coding, delay, note(index)], {
          "data-plan": index,
        });
      }),
    );
    byId("plans")
      .querySelectorAll("input")
      .forEach((radio, index) => {
        if (index === picked && !radio.checked) radio.closest("tr").scrollIntoView({ block: "nearest" });
        radio.checked = index === picked;
      });
  }
}
