import { DIFFERENCES } from "./differences";
import { reference } from "./reference";
import { words } from "./sandbox";

export function maskDifferences(args, text) {
  const line = words(args).join(" ");
  return DIFFERENCES.filter(
    ({ applies, command }) => command.test(line) && applies(reference()),
  ).reduce((masked, { mask }) => mask(masked), text);
}

/**
 * Runs the same arguments through bpftool and then tsbpf, and gives what a script sees of each.
 *
 * - `reset`: a shell script or function that undoes bpftool's run, for a command that changes things.
 * - `ids`: keeps only these records of a listing, since other programs are loaded meanwhile.
 * - `select`: any other choice of the part of standard output to look at.
 */
export function observeBoth(sandbox, args, { reset, ids, select, ...options } = {}) {
  const seen = ({ status, stdout, stderr }) => {
    const chosen = ids ? onlyRecords(stdout, ids) : (select?.(stdout) ?? stdout);
    const errors = (stderr.match(/^Error: .*\n/gm) ?? []).join("");
    return { status, stdout: maskDifferences(args, chosen), errors: maskDifferences(args, errors) };
  };
  const expected = seen(sandbox.bpftool(args, options));
  if (typeof reset === "string") sandbox.sh(reset);
  else reset?.();
  const result = sandbox.tsbpf(args, options);
  return { expected, actual: seen(result), result };
}

/** The records with these ids, each byte for byte, from a plain or JSON listing. */
export function onlyRecords(listing, ids) {
  const records = listing.startsWith("[") ? jsonElements(listing) : listing.split(/^(?=\d+: )/m);
  const kept = records.filter((record) => ids.includes(Number(/\d+/.exec(record)?.[0])));
  if (kept.length !== ids.length) throw new Error(`not all of ids ${ids} are in:\n${listing}`);
  return kept.join("");
}

function jsonElements(array) {
  JSON.parse(array);
  const elements = [];
  let depth = 0;
  let start = 0;
  for (const { 0: token, index } of array.matchAll(/"(?:\\.|[^"\\])*"|[{}]/g)) {
    if (token === "{" && depth++ === 0) start = index;
    if (token === "}" && --depth === 0) elements.push(array.slice(start, index + 1));
  }
  return elements;
}
