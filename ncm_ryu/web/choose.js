// Chooses a plan from a Pareto front by weights (section 4.5 of the paper). It must match `optimizer.search.choose`.

const TOLERANCE = 1e-6;

/** Returns the index of the least weighted sum, with each objective scaled to [0, 1]. The first wins a tie. */
export function choose(points, weights) {
  const heaviest = Math.max(...weights);
  const sums = points.map(() => 0);
  weights.forEach((weight, objective) => {
    const values = points.map((point) => point[objective]);
    const least = Math.min(...values);
    const spread = Math.max(...values) - least;
    if (spread <= TOLERANCE) return;
    values.forEach((value, index) => (sums[index] += ((value - least) / spread) * (weight / heaviest)));
  });
  return sums.indexOf(Math.min(...sums));
}
