// Each script costs Node about as much as 6 kB of cached code, and most parts are smaller than that.
// So parts that mostly load together share a script. Each still runs only when it is asked for.

const START = "#src/cli/main";

/** Commands whose own work is too short to hide their loading. */
const QUICK_COMMANDS = [
  "prog/show",
  "map/lookup",
  "prog/dump",
  "prog/load",
  "prog/loadall",
  "btf/dump",
  "gen/object",
  "feature/probe",
].map((path) => `#src/cli/commands/${path}`);

function reachedFrom(parts, entry) {
  const reached = new Set([entry]);
  for (const name of reached) for (const next of parts.get(name).imports) reached.add(next);
  return reached;
}

/**
 * Gives the scripts: the names of each one's parts, and source that is an array of those. A quick
 * command has a script to itself, with copies of all that it needs. Those come last, so that the
 * first script with a name is the one to read for it.
 */
export function packParts(parts) {
  const start = reachedFrom(parts, START);
  const quick = QUICK_COMMANDS.map((entry) =>
    [...reachedFrom(parts, entry)].filter((name) => !start.has(name)),
  );
  const shared = new Map();
  for (const name of parts.keys()) {
    if (start.has(name) || QUICK_COMMANDS.includes(name)) continue;
    const users = quick.flatMap((reached, index) => (reached.includes(name) ? index : []));
    const key = users.join() || name;
    shared.set(key, [...(shared.get(key) ?? []), name]);
  }
  return [[...start], ...shared.values(), ...quick].map((names) => ({
    names,
    source: `[${names.map((name) => parts.get(name).source)}]\n`,
  }));
}
