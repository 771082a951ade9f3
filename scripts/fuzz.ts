// Usage: npm run fuzz -- SECONDS [FIRST_SEED [TARGET_PATTERN]]
// Fuzzes each target for that long. Inputs that fault or are slow are kept in .cache/fuzz.
import { mkdirSync, writeFileSync } from "node:fs";
import { fuzzOnce } from "../test/hardening/fuzzer";
import { TARGETS } from "../test/hardening/targets";
import { CACHE } from "../test/support/paths";

const SLOW_CPU_SECONDS = 1;
const [seconds = "10", firstSeed = "1000", pattern = ""] = process.argv.slice(2);
const cpuSeconds = (): number => Object.values(process.cpuUsage()).reduce((a, b) => a + b) / 1e6;
const faults = new Set<string>();

function report(name: string, seed: number, input: Buffer, fault: string): void {
  const kind = fault.replace(/\d+/g, "");
  if (faults.has(kind)) return;
  faults.add(kind);
  mkdirSync(`${CACHE}/fuzz`, { recursive: true });
  const path = `${CACHE}/fuzz/${name.replace(/\W+/g, "-")}-${seed}`;
  writeFileSync(path, input);
  console.log(`${path}\n${fault}`);
}

for (const [name, prepare] of Object.entries(TARGETS)) {
  if (!new RegExp(pattern).test(name)) continue;
  const target = prepare();
  let seed = Number(firstSeed);
  for (let now = cpuSeconds(), end = now + Number(seconds); now < end; seed++) {
    const { input, outcomes } = fuzzOnce(target, seed);
    for (const outcome of outcomes) {
      if (outcome instanceof Error)
        report(name, seed, input, `${outcome.stack}`.split("\n", 4).join("\n"));
    }
    const started = now;
    now = cpuSeconds();
    if (now - started > SLOW_CPU_SECONDS)
      report(name, seed, input, `slow on input ${seed} of ${name}`);
  }
  console.log(`${name}: ${seed - Number(firstSeed)} inputs`);
}
console.log(`${faults.size} kinds of fault`);
process.exitCode = faults.size > 0 ? 1 : 0;
