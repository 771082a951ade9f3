export const LOG_PATH = 1;
export const LOG_STEPS = 2;
export const LOG_STATISTICS = 4;

const TAIL_CHARACTERS = 64 * 1024;
const STATISTICS =
  /^(processed \d+ insns|verification time|stack depth (max )?[\d+]+$|subprog \d+ \()/;
/** Newer kernels follow their complaint with a report of many lines, which starts so. */
const REPORT_TITLE = "Verification failed: ";
const INSTRUCTION = /^(\d+): \([\da-f]{2}\) /;
/** What the verifier prints between instructions when nothing is wrong. */
const COMMENTARY =
  /^(;| (R\d|frame\d)|\d+: |from \d+ to |calle[er]:|returning from|to caller|last_idx|regs=|parent |mark_precise|(cur|old) state:|[Ff]unc#\d|Validating )/;

/** The last lines of a log, which may be hundreds of megabytes long. */
function tailOf(log: string): string[] {
  return log.slice(-TAIL_CHARACTERS).split("\n").filter(Boolean);
}

/** The end of a log, in two parts: the path up to the verifier's complaint, and what follows that. */
export function logEnding(log: string): { path: string[]; epilogue: string[] } {
  const lines = tailOf(log);
  const report = lines.findLastIndex((line) => line.startsWith(REPORT_TITLE));
  const end = report >= 0 ? report : lines.findLastIndex((line) => !STATISTICS.test(line)) + 1;
  return { path: lines.slice(0, end), epilogue: lines.slice(end) };
}

/** All that the verifier objected after the last instruction that it looked at. */
export function complaintOf(log: string): string {
  const { path } = logEnding(log);
  const rest = path.slice(path.findLastIndex((line) => INSTRUCTION.test(line)) + 1);
  return (
    rest
      .filter((line) => !COMMENTARY.test(line))
      // Some complaints lack their newline, and so run into the statistics.
      .map((line) => line.replace(/verification time \d+ usec$/, "").trim())
      .join("; ")
  );
}

/** The instructions from the start to the complaint, in a log of level 1. */
export function pathOf(log: string): number[] {
  return Array.from(log.matchAll(new RegExp(INSTRUCTION, "gm")), ([, index]) => Number(index));
}

/** The functions that a log shows to be called, by instruction. */
export function calleesOf(log: string): Map<number, string> {
  return new Map(
    Array.from(log.matchAll(/^(\d+): \(85\) call (\w+)#/gm), ([, index, name]) => [
      Number(index),
      name as string,
    ]),
  );
}

/** How often the verifier came to each instruction, in a log of level 2. A path that it cut short as safe counts too. */
export function visitsOf(log: string): Map<number, number> {
  const visit =
    /^(?:from \d+ to )?(\d+)(?: \(speculative execution\))?: (?:\([\da-f]{2}\) |safe$)/gm;
  const visits = new Map<number, number>();
  // Newer kernels first list the program, in the same notation. The walk starts with a state.
  const walk = log.slice(Math.max(log.search(/^\d+: R\d/m), 0));
  for (const [, digits] of walk.matchAll(visit)) {
    const index = Number(digits);
    visits.set(index, (visits.get(index) ?? 0) + 1);
  }
  return visits;
}

export interface VerifierStatistics {
  readonly instructions: number;
  readonly totalStates: number;
  readonly peakStates: number;
  /** Only in a log of level 4. */
  readonly microseconds: number | undefined;
}

function statisticsText(log: string): string {
  return tailOf(log)
    .filter((line) => STATISTICS.test(line))
    .join("\n");
}

export function verifierStatistics(log: string): VerifierStatistics | undefined {
  const tail = statisticsText(log);
  const number = (pattern: RegExp): number | undefined => {
    const digits = pattern.exec(tail)?.[1];
    return digits === undefined ? undefined : Number(digits);
  };
  const instructions = number(/^processed (\d+) insns/m);
  if (instructions === undefined) return undefined;
  return {
    instructions,
    totalStates: number(/total_states (\d+)/) ?? 0,
    peakStates: number(/peak_states (\d+)/) ?? 0,
    microseconds: number(/^verification time (\d+) usec/m),
  };
}

/** The bytes of stack of each function that the verifier kept, in a log of level 4. Only newer kernels name them. */
export function framesOf(log: string): { name?: string | undefined; bytes: number }[] {
  const tail = statisticsText(log);
  const sum = /^stack depth ([\d+]+)$/m.exec(tail)?.[1];
  if (sum) return sum.split("+").map((bytes) => ({ bytes: Number(bytes) }));
  return Array.from(
    tail.matchAll(/^subprog \d+ \((.*?)\) .* stack (\d+)$/gm),
    ([, name, bytes]) => ({ name, bytes: Number(bytes) }),
  );
}
