// Puts each node's label where it hides no node and no other label, and leaves out those that fit nowhere.

const CELL = 3;
const GAP = 3;
const LONGEST = 22;
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
];

export function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : name;
}

/**
 * Returns each label's offset from its node, by id. Earlier `nodes` choose first, and prefer their `free` direction. On
 * a `crowded` map a label on another side would seem to belong to a neighbour, so it may only move further out.
 */
export function labelOffsets(nodes, { places, size, width, height }, font, crowded) {
  const taken = new Set([...places.values()].flatMap(({ x, y }) => cells(x, y, size / 2, size / 2)));
  const offsets = new Map();
  for (const node of nodes) {
    const { x, y, free } = places.get(node.id);
    const [halfWidth, halfHeight] = [0.35 * font * shortened(node.name).length, 0.55 * font];
    const alignment = ([right, down]) => right * Math.cos(free) + down * Math.sin(free);
    const sides = SIDES.toSorted((a, b) => alignment(b) - alignment(a));
    const tries = crowded
      ? [
          [...sides[0], 1],
          [...sides[0], 3.2],
        ]
      : sides.map((side) => [...side, 1]);
    for (const [right, down, rows] of tries) {
      const idealX = x + right * (size / 2 + GAP + halfWidth);
      const atX = Math.max(halfWidth, Math.min(width - halfWidth, idealX));
      const atY = y + down * (size / 2 + GAP + rows * halfHeight);
      const needed = cells(atX, atY, halfWidth, halfHeight);
      if (atY < halfHeight || atY > height - halfHeight || needed.some((cell) => taken.has(cell))) continue;
      for (const cell of needed) taken.add(cell);
      offsets.set(node.id, { dx: atX - x, dy: atY - y });
      break;
    }
  }
  return offsets;
}

/** Returns the numbers of the grid cells that a rectangle covers, for detecting overlaps. */
function cells(x, y, halfWidth, halfHeight) {
  const span = (middle, half) => [Math.round((middle - half) / CELL), Math.round((middle + half) / CELL)];
  const [[left, right], [top, bottom]] = [span(x, halfWidth), span(y, halfHeight)];
  const found = [];
  for (let column = left; column < right; column++) {
    for (let row = top; row < bottom; row++) found.push(column * 8192 + row);
  }
  return found;
}
