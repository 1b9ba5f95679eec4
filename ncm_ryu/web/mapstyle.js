// The style of the map's elements. The legend in mappanel.css must be kept in step with it.

const INK = "#1b2733";
const EDGE = "#7d8a97";
const FAILED = "#d55e00";
/** Switches that are smaller than this, in pixels, are so crowded that a plan is drawn over them. */
const CROWDED_SIZE = 6;

/**
 * Returns the font size for switches of diameter `size`. Text grows less than the map, so zooming in fits more labels.
 */
export const fontSize = (size, zoom) => Math.max(9.5, Math.min(12, 0.6 * size * zoom)) / zoom;

export function mapStyle(size, zoom) {
  const font = fontSize(size, zoom);
  const stroke = Math.max(2, 0.14 * size);
  const text = { label: "data(label)", "font-family": "system-ui, sans-serif", "font-size": font, color: INK };
  const backed = { "text-background-color": "#fff", "text-background-shape": "round-rectangle" };
  const rules = {
    node: {
      ...text,
      ...backed,
      "text-valign": "center",
      width: size,
      height: size,
      "background-color": "#fff",
      "border-color": EDGE,
      "border-width": 1,
      "overlay-opacity": 0,
      "z-index-compare": size * zoom < CROWDED_SIZE ? "manual" : "auto",
    },
    "node.aside": { "text-margin-x": "data(dx)", "text-margin-y": "data(dy)", "text-background-opacity": 0.85 },
    "node.switch.relay": { "border-color": INK, "border-width": Math.max(1.6, 0.09 * size) },
    "node.host": {
      shape: "round-rectangle",
      width: 0.55 * size + 4,
      height: 0.55 * size + 4,
      "background-color": "#e4e8ec",
    },
    "node.receiver, node.source": {
      "background-color": INK,
      "border-color": INK,
      "font-weight": "bold",
      "z-index": 4,
    },
    "node.switch.receiver": { width: Math.max(size, 9), height: Math.max(size, 9) },
    "node.source": { shape: "diamond", width: 0.7 * size + 7, height: 0.7 * size + 7 },
    "node.down": { "background-color": "#fde3d3", "border-color": FAILED, "border-style": "dashed", "border-width": 2 },
    edge: {
      ...text,
      ...backed,
      "font-size": 0.92 * font,
      "text-background-opacity": 0.9,
      "text-background-padding": 1.5 / zoom,
      "text-wrap": "wrap",
      "curve-style": "unbundled-bezier",
      "edge-distances": "node-position",
      "control-point-distances": "data(distances)",
      "control-point-weights": "data(weights)",
      "arrow-scale": Math.max(0.4, size / 28),
      "overlay-opacity": 0,
      ...coloured("#b4bec8"),
      width: Math.max(1, stroke / 2.6),
    },
    "edge.forward": { "target-arrow-shape": "triangle" },
    "edge.backward": { "source-arrow-shape": "triangle" },
    "edge.lossy": { "underlay-color": FAILED, "underlay-opacity": 0.22, "underlay-padding": 1.7 * stroke },
    "edge.selected": { "underlay-color": "#f0e442", "underlay-opacity": 0.7, "underlay-padding": 2.4 * stroke },
    "edge.used": { ...coloured(INK), width: stroke / 1.6 },
    "edge.flow": { ...coloured("data(colour)"), "line-style": "data(dash)", width: stroke, "z-index": 1 },
    "edge.labelled": { "z-index": 2 },
    "edge.coding": {
      width: 1.3 * stroke,
      "font-size": 0.92 * font,
      "font-weight": "bold",
      "text-background-opacity": 1,
      "text-background-padding": Math.max(1.5, 0.11 * size) / zoom,
      "text-border-color": "data(colour)",
      "text-border-opacity": 1,
      "text-border-width": 2 / zoom,
    },
    "edge.broken": { opacity: 0.25 },
    "edge.down": {
      ...coloured(FAILED),
      color: FAILED,
      "font-size": 1.6 * font,
      "font-weight": "bold",
      "line-style": "dashed",
      width: 0.8 * stroke,
      "z-index": 3,
    },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}

const coloured = (colour) => ({ "line-color": colour, "source-arrow-color": colour, "target-arrow-color": colour });
