// Each script costs Node about as much as 6 kB of cached code, and most parts are smaller than that.
// So parts that mostly load together share a script. Each still runs only when it is asked for.

/** The start of the tool, and the commands whose own work is too short to hide their loading. */
const QUICK_ENTRIES = [
  "main",
  "commands/prog/show",
  "commands/map/lookup",
  "commands/prog/loadall",
  "commands/btf/dump",
  "commands/gen/object",
  "commands/feature/probe",
].map((path) => `#src/cli/${path}`);

function reachedFrom(parts, entry) {
  const reached = new Set([entry]);
  for (const name of reached) for (const next of parts.get(name).imports) reached.add(next);
  return reached;
}

/** Gives the scripts: the names of each one's parts, and source that is an array of those. */
export function packParts(parts) {
  const [start, ...commands] = QUICK_ENTRIES.map((entry) => reachedFrom(parts, entry));
  const packs = new Map();
  for (const name of parts.keys()) {
    const users = commands.flatMap((reached, index) => (reached.has(name) ? index : []));
    const key = start.has(name) ? "start" : users.join() || name;
    packs.set(key, [...(packs.get(key) ?? []), name]);
  }
  return Array.from(packs.values(), (names) => ({
    names,
    source: `[${names.map((name) => parts.get(name).source)}]\n`,
  }));
}
