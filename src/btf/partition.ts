/**
 * Splits classes of nodes until any two nodes of one class have their edges, position by position,
 * lead into the same classes. Cycles are no obstacle, and only a node whose neighbour has just
 * moved is looked at again. `classes` gives each node's class, counted from 0, and is changed.
 * `spend` hears of all the work, and may throw to end it.
 */
export function refinePartition(
  classes: number[],
  edges: readonly (readonly number[])[],
  spend: (steps: number) => void,
): void {
  const sizes: number[] = [];
  const sources: number[][] = classes.map(() => []);
  edges.forEach((targets, node) => {
    const own = classes[node] as number;
    sizes[own] = (sizes[own] ?? 0) + 1;
    for (const target of targets) sources[target]?.push(node);
  });

  let suspects = classes.map((_, node) => node);
  for (let moved = true; moved; ) {
    const next = new Set<number>();
    spend(suspects.reduce((steps, node) => steps + 1 + (edges[node] as number[]).length, 0));
    for (const [former, groups] of groupByNeighbours(suspects, classes, edges, sizes)) {
      const leaving = [...groups.values()].sort((a, b) => a.length - b.length);
      // The class stays with the nodes that were not suspect, or else with the largest group.
      if (leaving.reduce((sum, group) => sum + group.length, 0) === sizes[former]) leaving.pop();
      for (const group of leaving) {
        sizes[former] = (sizes[former] as number) - group.length;
        const fresh = sizes.push(group.length) - 1;
        for (const node of group) {
          classes[node] = fresh;
          for (const source of sources[node] as number[]) next.add(source);
        }
      }
    }
    suspects = [...next];
    moved = next.size > 0;
  }
}

function groupByNeighbours(
  nodes: readonly number[],
  classes: readonly number[],
  edges: readonly (readonly number[])[],
  sizes: readonly number[],
): Map<number, Map<string, number[]>> {
  const byClass = new Map<number, Map<string, number[]>>();
  for (const node of nodes.filter((it) => sizes[classes[it] as number] !== 1)) {
    const own = classes[node] as number;
    const groups = byClass.get(own) ?? new Map<string, number[]>();
    byClass.set(own, groups);
    const key = (edges[node] as number[]).map((target) => classes[target]).join();
    const group = groups.get(key);
    if (group) group.push(node);
    else groups.set(key, [node]);
  }
  return byClass;
}
