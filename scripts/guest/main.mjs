import { statSync } from "node:fs";
import { testFiles } from "../testing/files.mjs";
import { summarize } from "../testing/summary.mjs";
import { GUESTS } from "./kernels.mjs";
import { runInGuest } from "./machine.mjs";
import { prepareGuestTests, runGuestTests } from "./tests.mjs";

const USAGE = `Usage: npm run guest -- KERNEL [FILE...] [-t PATTERN]   run tests in a guest
       npm run guest -- KERNEL -c SCRIPT                run a bash script there
       KERNEL := { ${GUESTS.join(" | ")} }`;

const [kernel, ...words] = process.argv.slice(2);
if (!GUESTS.includes(kernel)) {
  console.error(USAGE);
  process.exit(2);
}
await import("../build.mjs");

if (words[0] === "-c") {
  process.exitCode = await runInGuest(kernel, words.slice(1).join(" "), console.log);
} else {
  const pattern = words.includes("-t") ? words.splice(words.indexOf("-t"), 2)[1] : undefined;
  const isFile = (word) => statSync(word, { throwIfNoEntry: false })?.isFile();
  const files =
    words.length === 0
      ? testFiles(kernel)
      : words.flatMap((word) => (isFile(word) ? word : testFiles(kernel, [word])));
  if (files.length === 0) {
    console.error(`No test file matches ${words.join(" ")}\n${USAGE}`);
    process.exit(2);
  }
  prepareGuestTests(files);
  process.exitCode = summarize([await runGuestTests(kernel, files, pattern)]) ? 0 : 1;
}
